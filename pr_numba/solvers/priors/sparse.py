"""Bernoulli-Gaussian: most entries are zero, and the share that is not is learnt."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from pr_numba.arrays import Array

_FIRST_SHARE, _LEARNING_RATE = 0.02, 0.2
_TOP_COLUMNS = 10


class Sparse:
    is_real = False

    def __init__(self, power: Array, d: int, guess: Array | None) -> None:
        """`power` is the mean of |x|² over the entries, as a column with a row for each signal."""
        self._power, self._share = power, np.full_like(power, max(_FIRST_SHARE, 1 / d))
        if guess is not None:  # A third of the share for Gaussian entries would be this large.
            sizes = np.abs(guess) ** 2
            self._share = np.minimum(
                3
                * sizes.mean(axis=1, keepdims=True) ** 2
                / np.mean(sizes**2, axis=1, keepdims=True),
                0.9,
            )

    def denoise(self, r: Array, variance: Array, live: Array) -> tuple[Array, Array]:
        """Each entry's posterior mean and variance, given `r = x + noise`."""
        share, half = self._share[live], 1.0 if r.dtype.kind == "c" else 0.5
        slab = self._power[live] / share
        shrink, sizes = slab / (slab + variance), np.abs(r) ** 2
        is_active = expit(
            np.log(share / (1 - share))
            + half * (sizes * shrink / variance - np.log1p(slab / variance))
        )
        learnt = share + _LEARNING_RATE * (is_active.mean(axis=1, keepdims=True) - share)
        self._share[live] = np.clip(learnt, 0.5 / r.shape[1], 0.999)
        return is_active * shrink * r, is_active * shrink * (
            variance + (1 - is_active) * shrink * sizes
        )

    @staticmethod
    def starts(A: Array, y: Array, dtype: np.dtype) -> Iterator[Array]:
        """The spectral vector of the likeliest columns; then each column alone, in that order."""
        t = y**2 / np.mean(y**2, axis=1, keepdims=True)
        weights, squares = (t - 1) / (t + 1) * (y >= 0), np.abs(A) ** 2
        order = np.argsort(-weights @ (squares / squares.mean(axis=0) - 1), axis=1)
        x = np.zeros((len(y), A.shape[1]), dtype)
        for signal, columns in enumerate(order[:, :_TOP_COLUMNS]):
            part = A[:, columns]
            matrix = part.conj().T @ (weights[signal, :, None] * part)
            x[signal, columns] = np.linalg.eigh(matrix if dtype.kind == "c" else matrix.real)[1][
                :, -1
            ]
        yield x
        for columns in order.T:
            yield (np.arange(A.shape[1]) == columns[:, None]).astype(dtype)
