"""Half-Gaussian: every entry is real, and none is negative."""

from collections.abc import Iterator

import numpy as np
from scipy.special import erfcx

from pr_numba.arrays import Array


class NonNegative:
    is_real = True

    def __init__(self, power: Array, d: int, guess: Array | None) -> None:
        self._power = power

    def denoise(self, r: Array, variance: Array, live: Array) -> tuple[Array, Array]:
        """The mean and variance of a Gaussian that is cut off at zero."""
        shrink = self._power[live] / (self._power[live] + variance)
        deviation = np.sqrt(shrink * variance)
        t = np.maximum(shrink * r / deviation, -1e3)  # Further out, the sums below would cancel.
        hazard = (2 / np.pi) ** 0.5 / erfcx(-t / 2**0.5)
        return deviation * (t + hazard), deviation**2 * np.maximum(1 - hazard * (t + hazard), 0.0)

    @staticmethod
    def starts(A: Array, y: Array, dtype: np.dtype) -> Iterator[Array]:
        """A constant, and then constants that are more and more disturbed."""
        rng, shape = np.random.default_rng(0xF1A7), (len(y), A.shape[1])
        yield np.ones(shape)
        while True:
            yield np.abs(1 + rng.uniform(0.3, 1.5) * rng.standard_normal(shape))
