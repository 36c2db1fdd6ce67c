"""Checks shared by every array and option that a user passes in."""

import math
import numbers
from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np

from pr_numba.arrays import Array
from pr_numba.errors import InputError


def as_numbers(values: Any, name: str) -> Array:
    """A numeric array, with no copy of one that already is. Masked entries become NaN."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, as_numbers(values.data, name))
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array; give its rows one length") from error
    if array.dtype == object and all(isinstance(entry, numbers.Number) for entry in array.flat):
        array = array.astype(np.complex128)
        array = array if array.imag.any() else array.real
    if array.dtype.kind not in "biufc":
        held = "text" if array.dtype.kind in "US" else f"values of type {array.dtype}"
        raise InputError(f"{name} holds {held}; pass an array of numbers")
    return array


@cache
def rounding_of(dtype: np.dtype[Any]) -> float:
    """The relative precision of values stored in this type, as far as we can use it."""
    double = float(np.finfo(np.float64).eps)
    return max(float(np.finfo(dtype).eps), double) if dtype.kind in "fc" else double


def require_tall(n: int, d: int) -> None:
    if n <= d:
        hint = "; if it is transposed, pass A.T (--transpose-matrix)" if n < d else ""
        raise InputError(
            f"A has n = {n} rows and d = {d} columns, but phase retrieval needs more measurements "
            f"than unknowns (n > d; aim for 2d if real, 4d if complex): measure more, or use "
            f"prior='sparse' or 'nonnegative' (--prior) if the signal is so{hint}"
        )


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def require_number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, closed: bool = False
) -> None:
    """Require `low < value < high`, or `low <= value < high` if closed."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and (low <= value if closed else low < value) and value < high):
        bounds = f" {'at least' if closed else 'above'} {low:g}" if low > -math.inf else ""
        bounds += f" and below {high:g}" if high < math.inf else ""
        raise InputError(f"{name} must be a finite number{bounds}, not {value!r}")


def require_integer(name: str, value: Any, low: int = 0) -> None:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < low:
        raise InputError(f"{name} must be a whole number, at least {low}, not {value!r}")


def require_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
