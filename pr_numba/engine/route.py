"""The forms in which a stage reads the matrix."""

from typing import NamedTuple

import numpy as np

from pr_numba.arrays import Array
from pr_numba.kernels.passes import FEW_SIGNALS
from pr_numba.runtime.memory import fits
from pr_numba.sensing.base import ROUGH, SINGLE, Sensing, derived
from pr_numba.sensing.conditioning import column_scaling, factored, mean_square
from pr_numba.sensing.dense.matrix import Dense
from pr_numba.sensing.rebased import Rebased
from pr_numba.sensing.whitening.factor import Factor
from pr_numba.sensing.whitening.simple import Diagonal, Whitener

# From this many entries, a published method gains more by single precision than its copy costs.
_LARGE = 1 << 20


class Route(NamedTuple):
    """The matrix, the copy with fewer digits that passes read, and the preconditioner."""

    exact: Sensing
    rounded: Sensing
    whitener: Whitener

    @property
    def rounding(self) -> float:
        """The relative error of a pass, which whitening magnifies; zero if there is no copy."""
        return (
            0.0 if self.rounded is self.exact else self.rounded.pass_rounding * _gain(self.whitener)
        )

    def to_signal(self, u: Array) -> Array:
        return self.exact.to_signal(u) if isinstance(self.exact, Rebased) else u

    def from_signal(self, x: Array) -> Array:
        return self.exact.from_signal(x) if isinstance(self.exact, Rebased) else x

    def within(self, error: float, signals: int) -> "Route":
        return self._replace(rounded=self.exact.rounded(error / _gain(self.whitener), signals))


def _gain(whitener: Whitener) -> float:
    return (
        (whitener.inflation / len(whitener.lower)) ** 0.5 if isinstance(whitener, Factor) else 1.0
    )


def full_precision(sensing: Sensing, signals: int = 1) -> Route:
    return Route(sensing, sensing, sensing.preconditioner())


def faithful(sensing: Sensing, whitens: bool, may_round: bool) -> Route:
    """For a published method, whose iterates must be its paper's to within single precision."""
    is_large = may_round and sensing.shape[0] * sensing.shape[1] >= _LARGE
    if not whitens:
        scaling = Diagonal(np.full(sensing.shape[1], mean_square(sensing)))
        return Route(sensing, sensing.rounded(SINGLE) if is_large else sensing, scaling)
    copy = factored(sensing) if is_large else sensing
    return Route(sensing, copy, copy.whitener())


def unfactored(sensing: Sensing, signals: int) -> Route:
    """Only for a matrix that `is_plain`."""
    return Route(sensing, sensing.rounded(ROUGH, signals), column_scaling(sensing))


def preconditioned(sensing: Sensing, signals: int = 1) -> Route:
    return Route(sensing, sensing, factored(sensing).preconditioner()).within(ROUGH, signals)


def whitened(sensing: Sensing, signals: int) -> Route:
    """`preconditioned` for a few signals. Many share the cost of forming the whitened matrix."""
    if signals > FEW_SIGNALS and isinstance(sensing, Dense) and (copy := whitened_copy(sensing)):
        factor = factored(sensing).whitener()
        exact = Rebased(sensing, factor.inverse.conj().T, factor.lower.conj().T)
        return Route(exact, copy, exact.whitener())
    return preconditioned(sensing, signals)


@derived
def whitened_copy(dense: Dense) -> Dense | None:
    if not fits(3 * dense.matrix.nbytes):
        return None
    return dense.of_rows(factored(dense).whitened()).rounded(ROUGH, FEW_SIGNALS + 1)
