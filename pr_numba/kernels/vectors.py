"""Small kernels on signals, for which NumPy's overhead would outweigh a small solve's work."""

from typing import Any, NamedTuple

import numpy as np

from pr_numba.arrays import Array
from pr_numba.kernels.passes import (
    NO_ROWS,
    NO_TABLE,
    NO_VECTOR,
    CompiledPass,
    Operands,
    Stored,
    kernel_address,
)
from pr_numba.runtime.jit import inline, inner_kernel, kernel, portable


@inline
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@kernel
def add_to(x: Array, move: Array, live: Array) -> None:
    for k in live:
        for j in range(x.shape[1]):
            x[k, j] += move[k, j]


@kernel
def scale(x: Array, factor: float, live: Array) -> None:
    for k in live:
        for j in range(x.shape[1]):
            x[k, j] *= factor


@inline
def uniform(key: int, place: int) -> float:
    """A number in [0, 1), by the mixing function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits: Any = np.uint64(key) + np.uint64(place + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel
def fill_with_noise(table: Array, key: int) -> None:
    """Of mean zero and variance one. Making a NumPy generator takes a tenth of a small solve."""
    for k in range(table.shape[0]):
        for j in range(table.shape[1]):
            table[k, j] = (uniform(key, k * table.shape[1] + j) - 0.5) * 12**0.5


@inner_kernel
def _diagonal(
    stored: Stored,
    operands: Operands,
    rows: Any,
    x: Array,
    live: Array,
    out: Array,
    means: Array,
    room: Array,
) -> None:
    for k in live:
        for j in range(x.shape[1]):
            out[k, j] = x[k, j] * stored.units[j]


_NO_OPERANDS = Operands(0, True, True, False, NO_ROWS, NO_TABLE, NO_TABLE, 1.0)


def scaling_pass(factors: Array, count: int) -> CompiledPass:
    """A diagonal matrix with the type of any other pass, so that a loop compiles once."""
    stored, means = Stored(0, 0, 1, 1, units=factors), np.zeros((count, 1))
    return CompiledPass(
        kernel_address(_diagonal), stored, _NO_OPERANDS, NO_VECTOR, means, np.empty(count), (0, 0)
    )


class OrderStatistic(NamedTuple):
    """Finds the value of this rank, from the smallest, among the real parts of each row."""

    values: Array
    rank: int
    room: Array

    @portable
    def select(self, out: Array, live: Array) -> None:
        _select(self.values, self.rank, self.room, out, live)


@inline
def _partition(values: Array, low: int, high: int, pivot: float, takes_equal: bool) -> int:
    """Lomuto's scheme, with no branch to mispredict."""
    for i in range(low, high):
        value = values[i]
        values[i], values[low] = values[low], value
        low += (value < pivot) | (takes_equal & (value == pivot))
    return low


@kernel
def _select(values: Array, rank: int, room: Array, out: Array, live: Array) -> None:
    stride = values.shape[1] // len(room)
    for k in live:
        for i in range(len(room)):
            room[i] = values[k, stride * i] if values[k, stride * i] < np.inf else np.inf
        low, high = 0, len(room)
        while low <= rank:
            out[k] = pivot = room[low + int(uniform(high, low) * (high - low))]
            below = _partition(room, low, high, pivot, False)
            if rank < below:
                high = below
            else:
                low = below if below > low else _partition(room, low, high, pivot, True)
