"""The public BWGD-DS step, for Python and for a user's own `@njit` code."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import prange
from numba.extending import overload
from numba.np.numpy_support import as_dtype

from pr_numba.arrays import Array
from pr_numba.errors import InputError
from pr_numba.kernels.passes import Operands, Stored
from pr_numba.kernels.rules import Rows, power_of
from pr_numba.kernels.sweep import PREFETCHED_BYTES, float_kernel, room_for, tile_rows
from pr_numba.runtime.jit import allocating_kernel, inline, parallel_kernel
from pr_numba.runtime.pace import pace_of
from pr_numba.runtime.threads import launch, thread_budget

# Waking a second thread costs as much as a pass over this.
_BYTES_PER_THREAD = 750_000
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
    held, returned, in_turn, on_threads = _kernels(W.dtype, u.dtype)
    W, out = np.ascontiguousarray(W, held), np.empty(len(u), returned)
    y, row_norms_sq = np.ascontiguousarray(y, float), np.ascontiguousarray(row_norms_sq, float)
    given = W, y, row_norms_sq, np.ascontiguousarray(u, returned), float(eps), out
    if (most := W.nbytes // _BYTES_PER_THREAD) < 2 or (threads := min(most, thread_budget())) == 1:
        in_turn(1, *given)
    else:
        launch(on_threads, in_turn, pace_of((W.shape, held), W.nbytes), threads, *given)
    return out


@inline
def smoothed_ratio(y: float, power: float, floor: float) -> float:
    """`sqrt((y² + ε r) / (|z|² + ε r))`, with `floor = ε r`."""
    return math.sqrt((y * y + floor) / (power + floor)) if power > 0.0 else 0.0


@cache
def _kernels(matrix: Any, vector: Any) -> tuple[Any, Any, Any, Any]:
    """The dtypes of the matrix as it is read and of the answer, and the step in its two forms."""
    held = np.result_type(matrix, np.complex64 if vector.kind == "c" else np.float32)
    real: Any = np.finfo(held).dtype.type
    parts = 2 if held.kind == "c" else 1
    double = np.complex128 if parts == 2 else np.float64

    @inline
    def weigh(values: Array, first: int, k: int, operands: Operands, means: Array) -> None:
        z, y, r = values.view(double), operands.rows.y[0, first:], operands.rows.leverage[first:]
        eps = operands.parameters[0, 0]
        for i in range(len(z)):
            z[i] *= smoothed_ratio(y[i], power_of(z[i]), eps * r[i])

    sweep = float_kernel(real, real, parts, weigh)

    @allocating_kernel
    def one_share(t: int, W: Array, y: Array, r: Array, x: Array, eps: float, pulls: Array) -> None:
        (n, d), empty = W.shape, x[:0]
        tile = tile_rows(d * W.itemsize)
        stored = Stored(
            n,
            d,
            parts,
            tile,
            W.view(np.uint8),
            W.nbytes > PREFETCHED_BYTES,
            r,
            W.view(np.uint8),
            0.0,
        )
        room = np.empty(room_for(parts * d, tile) + 1)
        room[0] = 0.0
        live, room[1] = room[:1].view(np.intp), eps
        rows, parameters = Rows(y.reshape(1, n), r, empty, empty), room[1:2].reshape(1, 1)
        operands = Operands(0, True, True, False, rows, parameters, empty, 1.0 / n)
        share = (n * t // len(pulls), n * (t + 1) // len(pulls))
        sweep(stored, operands, share, x, live, pulls[t : t + 1], x[:, :0], room[2:])

    def step(threads: int, W: Array, y: Array, r: Array, u: Array, eps: float, out: Array) -> None:
        x, pulls = np.empty((1, parts * len(u))), np.empty((threads, parts * len(u)))
        signal = x.view(double)
        for j in range(len(u)):
            signal[0, j] = u[j]
        for t in prange(threads):
            one_share(np.intp(t), W, y, r, x, eps, pulls)
        for j in range(x.shape[1]):
            total = eps * x[0, j]
            for t in range(threads):
                total += pulls[t, j]
            x[0, j] = total / (1.0 + eps)
        for j in range(len(u)):
            out[j] = signal[0, j]

    return held, np.result_type(held, vector), allocating_kernel(step), parallel_kernel(step)


@overload(bwgd_ds_step)
def _compiled_step(W: Any, y: Any, row_norms_sq: Any, u: Any, eps: Any) -> Callable[..., Array]:
    held, returned, in_turn, on_threads = _kernels(as_dtype(W.dtype), as_dtype(u.dtype))
    held, returned = held.type, returned.type

    def step(W: Any, y: Any, row_norms_sq: Any, u: Any, eps: Any) -> Array:
        n, d = W.shape
        if len(y) != n or len(row_norms_sq) != n or len(u) != d:
            raise ValueError(_SHAPES)
        matrix, out = np.ascontiguousarray(np.asarray(W, held)), np.empty(d, returned)
        given = y.astype(np.float64), row_norms_sq.astype(np.float64), u.astype(returned)
        threads = min(matrix.nbytes // _BYTES_PER_THREAD, numba.get_num_threads())
        if threads < 2:
            in_turn(1, matrix, *given, float(eps), out)
        else:
            on_threads(threads, matrix, *given, float(eps), out)
        return out

    return step
