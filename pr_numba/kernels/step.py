"""The public BWGD-DS step, for Python and for a user's own `@njit` code."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import overload
from numba.np.numpy_support import as_dtype

from pr_numba.arrays import Array, read_only
from pr_numba.errors import InputError
from pr_numba.kernels.rules import PARAMETERS, SMOOTHED, SUMS
from pr_numba.kernels.sweep import sweep_chunk, sweep_chunks
from pr_numba.runtime.jit import kernel
from pr_numba.runtime.threads import BYTES_PER_THREAD, chunk_count, launch

_SHAPES = "bwgd_ds_step needs W of shape (n, d), y and row_norms_sq of shape (n,), u of shape (d,)"


def bwgd_ds_step(W: Array, y: Array, row_norms_sq: Array, u: Array, eps: float) -> Array:
    """One step of BWGD with smoothing `eps`, in one pass over the whitened matrix.

    With `z = W u` and `r = row_norms_sq`, it returns
    `(eps u + Wᴴ(z sqrt((y² + eps r) / (|z|² + eps r))) / n) / (1 + eps)`.
    A row with `z = 0` adds nothing. Values are not checked; shapes are.

    Parameters
    ----------
    W : (n, d) array
        From `pr_numba.whiten`. Real or complex, single or double; copied unless in C order.
    y : (n,) array
        Amplitudes, none negative.
    row_norms_sq : (n,) array
        The squared norm of each row of `W`.
    u : (d,) array
        The iterate, in whitened coordinates. It is left unchanged.
    eps : float
        The smoothing. Zero gives plain BWGD.

    Returns
    -------
    (d,) array
        The next iterate, in the common dtype of `W` and `u`.
    """
    if W.ndim != 2 or not y.shape == row_norms_sq.shape == W.shape[:1] or u.shape != W.shape[1:]:
        raise InputError(_SHAPES)
    stored, double, returned = _dtypes(W.dtype, u.dtype)
    matrix = read_only(np.ascontiguousarray(W, stored))
    given = (
        _plain(y, np.float64),
        _plain(row_norms_sq, np.float64),
        _plain(u, double),
        float(eps),
    )
    chunks = chunk_count(matrix.nbytes)
    if chunks == 1:
        return _step_on_one_thread(matrix, *given).astype(returned, copy=False)
    operands = _operands(chunks, *given)
    launch(sweep_chunk, sweep_chunks, chunks, matrix, *operands)
    return _blend(*operands).astype(returned, copy=False)


def _plain(values: Array, dtype: Any) -> Array:
    """The one kind of array that the pass is compiled for."""
    return values if values.dtype == dtype and values.flags.carray else np.array(values, dtype)


@cache
def _dtypes(matrix: Any, vector: Any) -> tuple[Any, Any, Any]:
    """The dtypes of the matrix as the pass reads it, of the vectors, and of the answer."""
    stored = np.result_type(matrix, np.complex64 if vector.kind == "c" else np.float32)
    return stored, np.result_type(stored, np.float64), np.result_type(stored, vector)


@kernel
def _operands(chunks: int, y: Array, norms_sq: Array, u: Array, eps: float) -> tuple[Any, ...]:
    """The arguments of `sweep_chunk` that follow the matrix."""
    params = np.zeros((1, PARAMETERS))
    params[0, 0] = eps
    x, state = u.copy().reshape(1, -1), np.empty((0, 0, 2), u.dtype)
    out, sums = np.empty((chunks, len(u)), u.dtype), np.empty((chunks, SUMS))
    return x, np.intp(SMOOTHED), params, y.reshape(1, -1), norms_sq, state, out, sums


@kernel
def _blend(
    x: Array, rule: int, params: Array, y: Array, norms: Array, state: Array, out: Array, _: Array
) -> Array:
    """The next iterate, from the operands of a finished sweep."""
    eps = params[0, 0]
    blended = np.empty(x.shape[1], x.dtype)
    for j in range(x.shape[1]):
        blended[j] = x[0, j] * (eps / (1.0 + eps))
    for chunk in range(out.shape[0]):
        for j in range(x.shape[1]):
            blended[j] += out[chunk, j] * (1.0 / (y.size * (1.0 + eps)))
    return blended


@kernel
def _step_on_one_thread(matrix: Array, y: Array, norms_sq: Array, u: Array, eps: float) -> Array:
    """One compiled call, since Python's overhead is a fifth of a small step."""
    operands = _operands(np.intp(1), y, norms_sq, u, eps)
    sweep_chunk(np.intp(0), np.intp(1), matrix, *operands)
    return _blend(*operands)


@overload(bwgd_ds_step)
def _compiled_step(W: Any, y: Any, row_norms_sq: Any, u: Any, eps: Any) -> Callable[..., Array]:
    stored, double, returned = (t.type for t in _dtypes(as_dtype(W.dtype), as_dtype(u.dtype)))

    def step(W: Any, y: Any, row_norms_sq: Any, u: Any, eps: Any) -> Array:
        n, d = W.shape
        if len(y) != n or len(row_norms_sq) != n or len(u) != d:
            raise ValueError(_SHAPES)
        matrix = np.ascontiguousarray(np.asarray(W, stored))
        given = (
            y.astype(np.float64),
            row_norms_sq.astype(np.float64),
            u.astype(double),
            float(eps),
        )
        chunks = min(matrix.nbytes // BYTES_PER_THREAD, numba.get_num_threads())
        if chunks < 2:
            return _step_on_one_thread(matrix, *given).astype(returned)
        operands = _operands(chunks, *given)
        sweep_chunks(chunks, matrix, *operands)
        return _blend(*operands).astype(returned)

    return step
