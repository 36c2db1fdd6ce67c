"""Rows rescaled to equal leverage, with zero rows dropped and repeated ones merged."""

from typing import NamedTuple

import numpy as np

from pr_numba.arrays import Array, gaussian
from pr_numba.kernels.rules import MISSING
from pr_numba.runtime.memory import fits
from pr_numba.sensing.base import Sensing, derived
from pr_numba.sensing.conditioning import factored
from pr_numba.sensing.dense.matrix import Dense

_ROUNDS = 12


class Balance(NamedTuple):
    sensing: Sensing
    # The original rows, with the copies of a row together; and where each set of copies begins.
    order: Array
    firsts: Array
    scales: Array

    def amplitudes(self, y: Array) -> Array:
        """The balanced rows' amplitudes, with NaN where no copy has a value or a bound."""
        y = y[:, self.order]
        counts = np.add.reduceat(y >= 0, self.firsts, axis=1, dtype=np.float64)
        sums = np.add.reduceat(np.maximum(y, 0.0), self.firsts, axis=1)
        bounds = np.minimum.reduceat(np.where(y == MISSING, np.inf, y), self.firsts, axis=1)
        means = np.where(
            counts > 0, sums / np.maximum(counts, 1), np.where(bounds < 0, bounds, np.nan)
        )
        return means * self.scales


def _is_uneven(sizes: Array, d: int) -> bool:
    """Whether rows' squared norms vary clearly more than a Gaussian matrix's do."""
    spread = len(sizes) * float(sizes @ sizes) / float(sizes.sum()) ** 2 - 1
    return spread > 0.1 + 4 / d or int(np.count_nonzero(sizes)) < len(sizes)


@derived
def has_uneven_rows(sensing: Sensing) -> bool:
    return sensing.row_power is not None and _is_uneven(sensing.row_power, sensing.shape[1])


def _distinct_rows(dense: Dense) -> tuple[Array, Array]:
    """`order` and `firsts` of a `Balance`. Copies have the same size under a random signal."""
    probe = gaussian(np.random.default_rng(0xC0B1), (1, dense.shape[1]), dense.signal_dtype)
    size = np.abs(dense.forward(probe / np.sqrt(dense.column_power))[0])
    order = np.argsort(size, kind="stable")
    order = order[dense.row_power[order] > 0]
    size = size[order]
    return order, np.flatnonzero(np.diff(size, prepend=-1.0) > 1e-13 * size)


@derived
def distinct_share(sensing: Sensing) -> float:
    """The share of the rows that are neither zero nor a copy of another, as far as is known."""
    if not isinstance(sensing, Dense):
        return 1.0
    norms = sensing.row_power.copy()
    norms.sort()
    may_repeat = norms[0] == 0 or np.count_nonzero(norms[1:] == norms[:-1])
    return len(_distinct_rows(sensing)[1]) / sensing.shape[0] if may_repeat else 1.0


@derived
def balanced(sensing: Sensing) -> Balance | None:
    """None if there is no need, or no way."""
    return _equal_leverages(sensing) if isinstance(sensing, Dense) else _equal_norms(sensing)


def _equal_leverages(dense: Dense) -> Balance | None:
    """Scale by leverage until it is even, since each scaling changes it.

    This is Forster's (2002) radial isotropic position, roughly reached.
    """
    n, d = dense.shape
    order, firsts = _distinct_rows(dense)
    if len(firsts) <= d or not fits(4 * dense.matrix.nbytes):
        return None
    if len(firsts) == n and not _is_uneven(factored(dense).leverages(), d):
        return None
    rows = dense.matrix[order[firsts]]
    scales = dense.row_power[order[firsts]] ** -0.5
    for _ in range(_ROUNDS):
        used, even = scales, dense.of_rows(rows * scales[:, None].astype(rows.real.dtype))
        leverages = factored(even).leverages()
        if leverages.max() < 1.5 * leverages.min():
            break
        scales = scales * np.sqrt(leverages.mean() / leverages)
    return Balance(even, order, firsts, used)


def _equal_norms(sensing: Sensing) -> Balance | None:
    """Rows of norm one, for a matrix whose leverages cost too much to find again and again."""
    if sensing.row_power is None or not has_uneven_rows(sensing):
        return None
    if (used := sensing.row_power > 0).sum() <= sensing.shape[1]:
        return None
    scales = sensing.row_power[used] ** -0.5
    return Balance(sensing.take(used, scales), np.flatnonzero(used), np.arange(len(scales)), scales)
