"""Matrices of 16-bit integers, which memory serves twice as fast as single precision.

A real entry is an int16. A complex one is an int32 that holds its two parts.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from pr_numba.arrays import Array
from pr_numba.runtime.jit import kernel

LARGEST = 32767


@kernel
def pack(parts: Array, factor: float, out: Array) -> int:
    """Round `parts * factor` into `out`, and return how many values were too large for it."""
    too_large = 0
    for i in range(len(parts)):
        value = np.rint(parts[i] * factor)
        fits = abs(value) <= LARGEST
        out[i] = np.int16(np.int32(value if fits else 0.0))
        too_large += not fits
    return too_large


def working_vector(matrix: Array, length: int) -> Array:
    """An empty vector of the type in which a pass over this matrix computes."""
    raise NotImplementedError("only compiled code can call this")


@overload(working_vector)
def _working_vector(matrix: Any, length: Any) -> Any:
    unpacked = {types.int16: types.float32, types.int32: types.complex64}
    dtype = unpacked.get(matrix.dtype, matrix.dtype)

    def empty(matrix: Any, length: Any) -> Any:
        return np.empty(length, dtype)

    return empty
