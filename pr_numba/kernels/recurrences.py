"""The vector arithmetic between passes, compiled because small solves feel NumPy's overhead.

Complex vectors come as real views: only real parts of inner products are needed.
"""

import math

from pr_numba.arrays import Array
from pr_numba.kernels.jit import kernel


@kernel
def lanczos_subtract(
    step: int, product: Array, basis: Array, images: Array, tridiagonal: Array
) -> None:
    """Take the last two Lanczos vectors out of `product`, and record the diagonal entry."""
    for k in range(product.shape[0]):
        diagonal = 0.0
        for j in range(product.shape[1]):
            diagonal += basis[k, step, j] * product[k, j]
        tridiagonal[k, step, step] = diagonal
        earlier = max(step - 1, 0)
        below = tridiagonal[k, step, earlier] if step else 0.0
        for j in range(product.shape[1]):
            product[k, j] -= diagonal * images[k, step, j] + below * images[k, earlier, j]


@kernel
def lanczos_append(
    step: int, vector: Array, image: Array, basis: Array, images: Array, tridiagonal: Array
) -> None:
    """Store the next Lanczos vector and its image under C, and record the off-diagonal entry."""
    for k in range(vector.shape[0]):
        energy = 0.0
        for j in range(vector.shape[1]):
            energy += vector[k, j] * image[k, j]
        size = math.sqrt(energy) if energy > 1e-24 else 0.0  # Less is an exhausted Krylov space.
        scale = 1.0 / size if size else 0.0
        if step:
            tridiagonal[k, step, step - 1] = size
        for j in range(vector.shape[1]):
            basis[k, step, j] = vector[k, j] * scale
            images[k, step, j] = image[k, j] * scale
