"""Whether a matrix needs a factor, and the cheapest one that will do."""

import math
from typing import Any

import numpy as np

from pr_numba.arrays import REAL, real_view
from pr_numba.kernels.vectors import fill_with_noise
from pr_numba.sensing import lanczos
from pr_numba.sensing.base import ROUGH, SINGLE, Sensing, derived
from pr_numba.sensing.dense.matrix import Dense
from pr_numba.sensing.whitening.simple import Diagonal

# The chance that `is_plain` misses a null space of one dimension. It is smaller where passes are
# cheap.
_MISS_CHANCE, _MISS_CHANCE_IF_SMALL, _SMALL = 1e-2, 1e-4, 400
_SLOWEST_RATE, _EDGE_SLACK = 0.7, 1.5


@derived
def mean_square(sensing: Sensing) -> float:
    return float(sensing.column_power.sum()) / sensing.shape[1]


@derived
def column_scaling(sensing: Sensing) -> Diagonal:
    return Diagonal(sensing.column_power)


def factored(sensing: Sensing) -> Any:
    """The single-precision copy if that whitens well, or else the matrix; ready for use."""
    single = sensing.rounded(SINGLE)
    best = sensing if isinstance(single, Dense) and single.cholesky() is None else single
    best.preconditioner()
    return best


@derived
def is_plain(sensing: Sensing) -> bool:
    """Whether, with its columns scaled, the matrix is about as well conditioned as a Gaussian.

    The best polynomial p in the Gram matrix with p(0) = 1 shrinks a random vector at a rate that
    the spectrum sets, down to its part in the null space. What is left of it is the vector's power
    over the sum of the squares of the Lanczos polynomials at zero.
    """
    (n, d), scaling = sensing.shape, column_scaling(sensing)
    chance = _MISS_CHANCE_IF_SMALL if d < _SMALL else _MISS_CHANCE
    goal = 2 * chance**2 if sensing.signal_dtype == REAL else chance
    rate = min(1.15 * d / n + 0.01, _SLOWEST_RATE)
    most = math.ceil(math.log(goal / (16 * d)) / math.log(rate))
    probe = np.empty((1, d), sensing.signal_dtype)
    fill_with_noise(real_view(probe), 0x5EED)
    process = lanczos.begin(sensing, scaling, None, scaling.colour(probe), most)
    known = min(math.ceil(math.log(goal / d) / math.log(min(d / n, rate))), most, 12)
    process.extend(0, known)
    diagonal, beside = process.krylov.diagonal[0], process.krylov.beside[0]
    power, earlier, value, total = beside.item(0) ** 2, 0.0, 1.0, 1.0
    for step in range(1, most + 1):
        if step > known:
            process.extend(step, step)
        new = -(diagonal.item(step - 1) * value + beside.item(step - 1) * earlier)
        earlier, value = value, new / (beside.item(step) or 1e-100)
        total += value * value
        if not goal < power / total <= 16 * d * rate**step:
            break
    # A few eigenvalues far from the rest, as from a part common to all rows, cost only a few steps.
    edge = _EDGE_SLACK * (1 + (d / n) ** 0.5) ** 2
    return power / total <= goal and max(diagonal[:step].tolist()) < edge


def require_full_rank(sensing: Sensing, signals: int = 1) -> None:
    """For methods that never factor the matrix, and should not have to pay for it."""
    if not sensing.whitening_cost or not is_plain(sensing.rounded(ROUGH, signals)):
        factored(sensing)
