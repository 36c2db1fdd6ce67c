"""The array type used in annotations, and small helpers for stacks of row vectors."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
REAL, COMPLEX = np.dtype(np.float64), np.dtype(np.complex128)


def real_view(a: Array) -> Array:
    """A complex array as interleaved real and imaginary parts; a real one as it is."""
    return a.view(a.real.dtype) if a.dtype.kind == "c" else a


def read_only(a: Array) -> Array:
    """A view that cannot be written. Numba would otherwise compile for both kinds of array."""
    view = a.view(np.ndarray)
    view.flags.writeable = False
    return view


def row_dots(a: Array, b: Array) -> Array:
    """The real part of the inner product of matching rows."""
    return np.vecdot(a, b).real


def row_norms(a: Array) -> Array:
    return np.sqrt(row_dots(a, a))


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Independent normal entries of variance one, real or complex."""
    if np.dtype(dtype).kind != "c":
        return rng.standard_normal(shape)
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]))
    parts *= np.sqrt(0.5)
    return parts.view(np.complex128)


def spans(length: int, step: int) -> list[slice]:
    """Consecutive slices of at most `step` items that cover `length`."""
    step = max(step, 1)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]
