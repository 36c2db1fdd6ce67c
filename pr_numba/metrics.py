"""Scores for an answer, where the truth is known."""

from typing import Any

import numpy as np

from pr_numba.errors import InputError


def relative_error(x: Any, x_true: Any, *, unitary: bool = False) -> Any:
    """`‖x − x_true‖ / ‖x_true‖`, after the best change of sign or of global phase.

    Parameters
    ----------
    x, x_true : (d,) or (d, k) array-like
    unitary : bool
        Take each array as one d × r factor, and give one error, after the best unitary.

    Returns
    -------
    float, or (k,) array
        One error a column. A zero `x_true` gives 0 if `x` is zero too, and infinity if not.
    """
    x, x_true = np.asarray(x), np.asarray(x_true)
    if x.shape != x_true.shape or x.ndim not in (1, 2) or x.size == 0:
        raise InputError(
            f"x has shape {x.shape} and x_true {x_true.shape}; both must be (d,), or both (d, k)"
        )
    if unitary and x.ndim == 2:
        size = float(np.abs(x_true).max()) or 1.0
        overlap = (x / size).conj().T @ (x_true / size)
        if np.isfinite(overlap).all():
            left, _, right = np.linalg.svd(overlap)
            x = x @ (left @ right)
        return relative_error(x.ravel(), x_true.ravel())
    with np.errstate(all="ignore"):
        dtype = np.result_type(x, x_true, np.float64)
        largest = np.abs(x_true.astype(dtype)).max(axis=0)
        unit = np.where(largest > 0, largest, 1.0)  # Keeps the squares in range.
        x, x_true = x.astype(dtype) / unit, x_true.astype(dtype) / unit
        # Align, then subtract: a formula in the inner product alone cannot resolve 1e-9.
        overlap = (x.conj() * x_true).sum(axis=0)
        gap = np.linalg.norm(x * np.where(overlap == 0, 1, np.sign(overlap)) - x_true, axis=0)
        error = np.where(gap == 0, 0.0, gap / np.linalg.norm(x_true, axis=0))
    return float(error) if x.ndim == 1 else error
