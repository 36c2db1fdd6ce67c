"""The Lanczos process on `C⁻¹ Aᴴ diag(weights) A`, for many signals at once.

ARPACK would take one signal at a time, and cannot be stopped after a few steps. The process ends
long before its basis loses its orthogonality, so three terms are enough.
"""

import math
from typing import NamedTuple

import numpy as np

from pr_numba.arrays import Array, real_view
from pr_numba.kernels import rules
from pr_numba.kernels.passes import NO_TABLE, CompiledPass, Pass
from pr_numba.kernels.vectors import dot
from pr_numba.runtime.halting import is_called_off
from pr_numba.runtime.jit import inline, kernel, of_fixed_types, portable
from pr_numba.sensing.base import Sensing
from pr_numba.sensing.whitening.simple import Whitener

_MOST_STEPS, _CHECK_EVERY = 80, 5
# The residual of the Ritz pair, over the gap to the next value, bounds the vector's error.
_ANGLE = 0.02


class Krylov(NamedTuple):
    """A basis, (step, signal, unknown), and its images under C; and the tridiagonal matrix."""

    basis: Array
    images: Array
    diagonal: Array
    beside: Array  # Entry j couples vectors j − 1 and j; entry 0 is the first vector's length.


class Lanczos(NamedTuple):
    product: Pass
    whitener: Pass
    krylov: Krylov
    live: Array

    @portable
    def add_vectors(self, first: int, last: int) -> None:
        basis, images = self.krylov.basis, self.krylov.images
        for step in range(first, last + 1):
            if step:
                self.product.run(basis[step - 1], images[step], self.live)
                _orthogonalise(self.krylov, step)
            self.whitener.run(images[step], basis[step], self.live)
            _normalise(self.krylov, step)

    def extend(self, first: int, last: int) -> None:
        """Find these vectors, which completes the first `last` rows of the tridiagonal matrix."""
        if type(self.product) is type(self.whitener) is CompiledPass:
            _add_vectors(self, first, last)
        else:
            self.add_vectors(first, last)


@of_fixed_types
@kernel
def _add_vectors(process: Lanczos, first: int, last: int) -> None:
    process.add_vectors(first, last)


@kernel
def _orthogonalise(krylov: Krylov, step: int) -> None:
    for k in range(krylov.basis.shape[1]):
        new, last, earlier = (
            krylov.images[step, k],
            krylov.images[step - 1, k],
            krylov.images[max(step - 2, 0), k],
        )
        krylov.diagonal[k, step - 1] = along = dot(krylov.basis[step - 1, k], new)
        beside = krylov.beside[k, step - 1] if step > 1 else 0.0
        for j in range(len(new)):
            new[j] -= along * last[j] + beside * earlier[j]


@kernel
def _normalise(krylov: Krylov, step: int) -> None:
    for k in range(krylov.basis.shape[1]):
        vector, image = krylov.basis[step, k], krylov.images[step, k]
        energy = dot(vector, image)
        # Less is an exhausted Krylov space.
        krylov.beside[k, step] = length = math.sqrt(energy) if energy > 1e-24 else 0.0
        scale = 1.0 / length if length else 0.0
        for j in range(len(vector)):
            vector[j] *= scale
            image[j] *= scale


def begin(
    sensing: Sensing, whitener: Whitener, weights: Array | None, image: Array, most: int
) -> Lanczos:
    """From the vectors `C⁻¹ image`, with room for `most` steps."""
    count, rule = len(image), rules.gram if weights is None else rules.weighted_gram
    vectors = np.empty((2, most + 1, count, sensing.unknowns))
    vectors[1, 0], matrix = real_view(image), np.zeros((2, count, most + 1))
    product = sensing.bind(rule, sensing.hold(NO_TABLE if weights is None else weights), count)
    krylov = Krylov(vectors[0], vectors[1], matrix[0], matrix[1])
    return Lanczos(product, whitener.bind(count, sensing.signal_dtype), krylov, np.arange(count))


def top_eigenvectors(
    sensing: Sensing,
    whitener: Whitener,
    weights: Array,
    image: Array,
    count: int,
    steps: int | None,
) -> Array:
    """The top `count` as (count, k, d), of whitened norm one, after `steps` or at convergence."""
    most = max(count, min(steps or _MOST_STEPS, sensing.shape[1]))
    process, size = begin(sensing, whitener, weights, image, most), 0
    # The Ritz values and the residuals of their vectors, from the top.
    values, residuals = np.empty((2, count + 1, len(image)))
    top, room = np.empty((count, len(image), sensing.unknowns)), np.empty((2, most))
    at_once = most if steps and isinstance(process.product, CompiledPass) else _CHECK_EVERY
    while True:
        first, size = size + 1 if size else 0, min(size + at_once, most)
        process.extend(first, size)
        is_over = size == most or is_called_off()
        if is_over or not steps:
            _ritz_pairs(process.krylov, size, values[: count + (not is_over)], residuals, top, room)
            if is_over or (residuals[-2] <= _ANGLE * (values[-2] - values[-1])).all():
                return top.view(sensing.signal_dtype)


@inline
def _ritz_value(diagonal: Array, beside: Array, size: int, place: int) -> float:
    """From above, by bisection: the negative pivots of `σ − T` count the values over σ."""
    high = 1e-30
    for i in range(size):
        high = max(high, abs(diagonal[i]) + 2.0 * beside[i + 1])
    low = -high
    for _ in range(24):
        middle, pivot, above = 0.5 * (low + high), 1.0, 0
        for i in range(size):
            pivot = middle - diagonal[i] - (beside[i] * beside[i] / pivot if i else 0.0)
            pivot = pivot if pivot else 1e-300
            above += pivot < 0.0
        low, high = (middle, high) if above > place else (low, middle)
    return high


@kernel
def _ritz_pairs(
    krylov: Krylov, size: int, values: Array, residuals: Array, top: Array, room: Array
) -> None:
    """LAPACK takes longer over each signal's small matrix than a pass does."""
    pivots, mixture = room[0, :size], room[1, :size]
    for k in range(top.shape[1]):
        diagonal, beside = krylov.diagonal[k], krylov.beside[k]
        for place in range(len(values)):
            values[place, k] = value = _ritz_value(diagonal, beside, size, place)
            if place == len(top):
                break
            for i in range(size):
                pivot = value - diagonal[i] - (beside[i] * beside[i] / pivots[i - 1] if i else 0.0)
                pivots[i], mixture[i] = pivot if abs(pivot) > 1e-30 else 1e-30, i == 0
            for _ in range(2):  # Inverse iteration.
                for i in range(1, size):
                    mixture[i] += beside[i] / pivots[i - 1] * mixture[i - 1]
                after = 0.0
                for i in range(size - 1, -1, -1):
                    mixture[i] = after = (mixture[i] + beside[i + 1] * after) / pivots[i]
            residuals[place, k] = (
                beside[size] * abs(mixture[size - 1]) / math.sqrt(dot(mixture, mixture))
            )
            vector, energy = top[place, k], 0.0
            for i in range(size):
                for j in range(len(vector)):
                    vector[j] = mixture[i] * krylov.basis[i, k, j] + (vector[j] if i else 0.0)
            for i in range(size):
                energy += mixture[i] * dot(vector, krylov.images[i, k])
            # With equal weights on all rows, no direction is better than the random first one.
            scale = 1.0 / math.sqrt(energy) if 0.0 < energy < np.inf else 0.0
            for j in range(len(vector)):
                vector[j] = vector[j] * scale if scale else krylov.basis[0, k, j]
