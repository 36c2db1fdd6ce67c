"""One read of a dense matrix that gives its norms, and its entries rounded to 16 bits."""

from typing import NamedTuple

import numpy as np

from pr_numba.arrays import Array, real_view, spans
from pr_numba.kernels.packed import LANES, LARGEST, MOST_UNKNOWNS, measure_rows
from pr_numba.kernels.room import aligned
from pr_numba.runtime.memory import fits
from pr_numba.runtime.threads import share_out, threads_for

# With fewer, padding the rows would cost more than packing saves for one signal.
FEWEST_COLUMNS = 16
_NO_PAIRS = np.empty((0, 0), np.int32)


class Survey(NamedTuple):
    row_power: Array
    column_power: Array
    # Row i is about its integers times `units[i]`. `pairs` is empty if they were not made.
    pairs: Array
    units: Array

    @property
    def rounding(self) -> float:
        """The relative error of a product, for a signal in the weakest column."""
        if not self.pairs.size:
            return np.inf
        power = float(self.units @ self.units) / (6 * len(self.units) * self.column_power.min())
        return (power * len(self.pairs) / len(self.units)) ** 0.5


def survey(matrix: Array, largest: int = LARGEST, *, packs: bool = True) -> Survey:
    """Each row's largest entry becomes the integer `largest`."""
    (n, d), floats = matrix.shape, real_view(matrix)
    parts = floats.shape[1] // d
    step, pairs = 2 // parts, _NO_PAIRS
    pays = largest < LARGEST or d >= FEWEST_COLUMNS
    if packs and pays and d * parts <= MOST_UNKNOWNS and fits(3 * floats.size):
        pairs = aligned((-(-n // step), -(-d // LANES) * LANES), np.int32)
    row_power, units = np.empty(n), np.empty(n)

    def measure(rows: slice) -> Array:
        columns, own = np.zeros(parts * d), pairs[rows.start // step :]
        measure_rows(floats[rows], parts, largest, row_power[rows], columns, units[rows], own)
        return columns

    if (threads := threads_for(flops=20 * floats.size)) == 1:
        columns = measure(slice(0, n))
    else:
        shares = spans(n, 2 * -(-n // (2 * threads)))
        columns = np.sum(share_out(lambda hand: measure(hand[0]), shares, threads), axis=0)
    return Survey(
        row_power, (columns if parts == 1 else columns[::2] + columns[1::2]) / n, pairs, units
    )
