"""Methods that move the signal after every row, and so cannot share the fused pass."""

import numpy as np

from pr_numba.arrays import Array
from pr_numba.runtime.jit import kernel


@kernel
def project_in_turn(matrix: Array, y: Array, norms_sq: Array, order: Array, x: Array) -> float:
    """Move x, in place, to fit each row in this order. Returns the mean square misfit met."""
    misfit = 0.0
    for i in order:
        row, z = matrix[i], matrix[i, 0] * x[0] * 0.0
        for j in range(len(x)):
            z += row[j] * x[j]
        size = abs(z)
        misfit += (y[i] - size) ** 2
        if size > 0.0:
            weight = z * ((y[i] - size) / (size * norms_sq[i]))
            for j in range(len(x)):
                move = weight * np.conj(row[j])
                if isinstance(x[j], complex):
                    x[j] += move
                else:
                    x[j] += move.real
    return misfit / len(order)
