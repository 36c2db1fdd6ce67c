"""Rows rescaled to equal leverage, with zero rows dropped and repeated ones merged."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pr_numba.arrays import Array, gaussian
from pr_numba.runtime.memory import fits

if TYPE_CHECKING:
    from pr_numba.sensing.base import Sensing
    from pr_numba.sensing.dense.matrix import Dense

_ROUNDS = 12


class Balance(NamedTuple):
    sensing: Sensing
    # The original rows, with the copies of a row together; and where each set of copies begins.
    order: Array
    firsts: Array
    scales: Array

    def amplitudes(self, y: Array) -> Array:
        """The balanced rows' amplitudes, with NaN where a negative y marks them missing."""
        y = y[:, self.order]
        counts = np.add.reduceat(y >= 0, self.firsts, axis=1, dtype=np.float64)
        sums = np.add.reduceat(np.maximum(y, 0.0), self.firsts, axis=1)
        return sums * self.scales / np.where(counts > 0, counts, np.nan)


def is_uneven(sizes: Array, d: int) -> bool:
    """Whether rows' squared norms vary clearly more than a Gaussian matrix's do."""
    spread = len(sizes) * float(sizes @ sizes) / float(sizes.sum()) ** 2 - 1
    return spread > 0.1 + 4 / d or not sizes.all()


def distinct_rows(dense: Dense) -> tuple[Array, Array]:
    """`order` and `firsts` of a `Balance`. Copies have the same size under a random signal."""
    probe = gaussian(np.random.default_rng(0xC0B1), (1, dense.shape[1]), dense.signal_dtype)
    size = np.abs(dense.forward(probe / np.sqrt(dense.column_power))[0])
    order = np.argsort(size, kind="stable")
    order = order[dense.row_power[order] > 0]
    size = size[order]
    return order, np.flatnonzero(np.diff(size, prepend=-1.0) > 1e-13 * size)


def balance_rows(dense: Dense) -> Balance | None:
    """Scale by leverage until it is even, since each scaling changes it. None if there is no need.

    This is Forster's (2002) radial isotropic position, roughly reached.
    """
    n, d = dense.shape
    order, firsts = distinct_rows(dense)
    if len(firsts) <= d or not fits(4 * dense.matrix.nbytes):
        return None
    if len(firsts) == n and not is_uneven(dense.rough_leverages(), d):
        return None
    rows = dense.matrix[order[firsts]]
    scales = dense.row_power[order[firsts]] ** -0.5
    for _ in range(_ROUNDS):
        used, even = scales, dense.derive(rows * scales[:, None].astype(rows.real.dtype))
        leverages = even.rough_leverages()
        if leverages.max() < 1.5 * leverages.min():
            break
        scales = scales * np.sqrt(leverages.mean() / leverages)
    return Balance(even, order, firsts, used)


def equal_norms(sensing: Sensing, take: Callable[[Array, Array], Sensing]) -> Balance | None:
    """Rows of norm one, for a matrix whose leverages cost too much to find again and again."""
    assert sensing.row_power is not None
    used = sensing.row_power > 0
    if not sensing.has_uneven_rows or used.sum() <= sensing.shape[1]:
        return None
    scales = sensing.row_power[used] ** -0.5
    return Balance(take(used, scales), np.flatnonzero(used), np.arange(len(scales)), scales)
