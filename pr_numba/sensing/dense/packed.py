"""A 16-bit copy of a dense matrix, for passes that are bound by memory and need few digits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pr_numba.arrays import Array, read_only, real_view, spans
from pr_numba.kernels.packing import LARGEST, pack
from pr_numba.runtime.blas import share_out, thread_count
from pr_numba.runtime.memory import fits

# The largest entry that can be held, in root mean squares.
_RANGE = 7.0
# The relative error that rounding leaves in a product.
ROUNDING = _RANGE / LARGEST / 12**0.5
# One scale serves all the columns, so a weak column would keep fewer digits.
_WEAKEST_COLUMN = 0.5
# Fewer stay in cache in single precision, where unpacking costs more than it saves.
_FEWEST_VALUES = 3_500_000


class Packed(NamedTuple):
    """The matrix is about `entries * step`."""

    entries: Array
    step: float


def packed(matrix: Array, column_power: Array) -> Packed | None:
    """None where it would not pay or not fit, or where the entries differ too much in size."""
    parts, power = real_view(matrix).ravel(), float(column_power.mean())
    if parts.size < _FEWEST_VALUES or column_power.min() < _WEAKEST_COLUMN * power:
        return None
    if not fits(3 * parts.size):
        return None
    is_complex = matrix.dtype.kind == "c"
    step = _RANGE / LARGEST * (power / (1 + is_complex)) ** 0.5
    entries = np.empty(matrix.shape, np.int32 if is_complex else np.int16)
    flat = entries.ravel().view(np.int16)

    def fill(pieces: Sequence[slice]) -> bool:
        return not any(pack(parts[piece], 1 / step, flat[piece]) for piece in pieces)

    threads = thread_count(20 * parts.size)
    pieces = spans(parts.size, min(1 << 22, -(-parts.size // threads)))
    return Packed(read_only(entries), step) if all(share_out(fill, pieces, threads)) else None
