"""The vector arithmetic between passes, compiled because small solves feel NumPy's overhead.

Complex vectors come as real views: only real parts of inner products are needed.
"""

import math

from pr_numba.arrays import Array
from pr_numba.runtime.jit import kernel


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


# What `conjugate_step` keeps for each signal: rows of `vectors`, and entries of `scalars`.
TO_TRIAL, GRADIENT, WHITENED, DIRECTION = range(4)
LENGTH, LAST_RESIDUAL = range(2)


@kernel
def conjugate_step(
    gradient: Array, whitened: Array, residual: Array, vectors: Array, scalars: Array, move: Array
) -> None:
    """Conjugate gradients at one pass an iteration: write the `move` to the next trial point.

    The pass at a trial point gives the curvature along the line to it. The minimum on that line,
    and the gradient there, follow by interpolation, exactly so where the loss is quadratic. A
    LENGTH of zero asks for a plain whitened step from the trial point, and so does a doubtful line.
    """
    for k in range(gradient.shape[0]):
        slope = curvature = energy = 0.0
        for j in range(gradient.shape[1]):
            slope += vectors[k, GRADIENT, j] * vectors[k, TO_TRIAL, j]
            curvature += (vectors[k, GRADIENT, j] - gradient[k, j]) * vectors[k, TO_TRIAL, j]
            energy += vectors[k, GRADIENT, j] * vectors[k, WHITENED, j]
        is_sound = scalars[k, LENGTH] > 0.0 and slope > 0.0 and curvature > 0.1 * slope
        is_sound = is_sound and residual[k] < 1.2 * scalars[k, LAST_RESIDUAL]
        share = min(slope / curvature, 3.0) if is_sound else 1.0
        turn = 0.0
        for j in range(gradient.shape[1]):
            change = share * (gradient[k, j] - vectors[k, GRADIENT, j])
            vectors[k, GRADIENT, j] += change
            vectors[k, WHITENED, j] += share * (whitened[k, j] - vectors[k, WHITENED, j])
            if not is_sound:  # Assigned, since the sums above would keep an old rounding error.
                vectors[k, GRADIENT, j], vectors[k, WHITENED, j] = gradient[k, j], whitened[k, j]
            turn += vectors[k, WHITENED, j] * change
        momentum = min(max(turn / energy, 0.0), 1.5) if is_sound else 0.0  # Polak-Ribière.
        length = min(max(share * scalars[k, LENGTH], 0.1), 6.0) if is_sound else 1.0
        scalars[k, LENGTH], scalars[k, LAST_RESIDUAL] = length, residual[k]
        for j in range(gradient.shape[1]):
            vectors[k, DIRECTION, j] = vectors[k, WHITENED, j] + momentum * vectors[k, DIRECTION, j]
            ahead = length * vectors[k, DIRECTION, j]
            move[k, j] = (share - 1.0) * vectors[k, TO_TRIAL, j] + ahead
            vectors[k, TO_TRIAL, j] = ahead


# What `next_message` keeps for each signal: rows of `vectors`, and entries of `scalars`.
BELIEF, MESSAGE = range(2)
POWER, NOISE = range(2)


@kernel
def next_message(
    pull: Array,
    means: Array,
    prior: Array,
    model: tuple[float, float],
    vectors: Array,
    scalars: Array,
    params: Array,
) -> None:
    """The signal's half of message passing: overwrite the whitened `pull` with the next estimate.

    `model` is d / n and VAMP's damping, or zero for GAMP. `params` are those of the POSTERIOR
    rule, and are left ready for the next pass.
    """
    aspect, damping = model
    for k in range(pull.shape[0]):
        variance, new = params[k, 3], params[k, 4] if damping else 1.0
        a = min(max(means[k, 1] / variance, 1e-9), 0.98)
        noise = scalars[k, NOISE]
        noise += new * (variance * (a if damping else 1.0) / (1.0 - a) - noise)
        spread = noise / scalars[k, POWER]
        b = 0.0
        for j in range(pull.shape[1]):
            b += prior[j] / (prior[j] + spread)
        b *= aspect / pull.shape[1]
        weight = 1.0 / (1.0 - b) if damping else 1.0
        # The gain 1 / (1 - a) overshoots along the belief itself, and the norm would oscillate.
        stretch = new * means[k, 3] / scalars[k, POWER]
        scale = max(1.0 + stretch, 0.3) / max(1.0 + stretch / (1.0 - a), 0.3)
        for j in range(pull.shape[1]):
            message = vectors[k, MESSAGE, j]
            message += new * (vectors[k, BELIEF, j] + pull[k, j] / (1.0 - a) - message)
            message *= scale
            pull[k, j] = message * prior[j] / (prior[j] + spread)
            vectors[k, MESSAGE, j] = message
            vectors[k, BELIEF, j] = weight * (pull[k, j] - b * message) if damping else pull[k, j]
        scalars[k, NOISE] = noise
        params[k, 0], params[k, 1], params[k, 2] = scale * new / (1.0 - a), weight, b * weight
        # Never surer than the last belief's own misfit allows, which is what copes with noise.
        params[k, 3] = max(noise * b * weight, means[k, 2] * scalars[k, POWER], 1e-30)
        params[k, 4], params[k, 5] = damping, scale
