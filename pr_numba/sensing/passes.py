"""`Aᴴ rule(A x)` on a dense array: the fused kernel for few signals, GEMM for many."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from pr_numba.arrays import Array, spans
from pr_numba.kernels.rules import PARAMETERS, PLAIN, SUMS, weigh_rows
from pr_numba.kernels.sweep import sweep
from pr_numba.runtime.blas import share_out, thread_count

NO_VALUES = np.empty((0, 0))
NO_NORMS = np.empty(0)
# Up to here, reading the matrix once a signal is quicker than packing it for GEMM.
FEW_SIGNALS = 4
_TILE_VALUES = 1 << 17


@cache
def no_state(dtype: np.dtype) -> Array:
    return np.empty((0, 0, 2), dtype)


def row_tiles(matrix: Array, signals: int) -> tuple[list[slice], int]:
    """Runs of rows whose products with every signal stay in cache, and the threads to use."""
    n, d = matrix.shape
    threads = thread_count(4.0 * n * signals * (d + 40) * (4 if matrix.dtype.kind == "c" else 1))
    rows = max(256, _TILE_VALUES // max(signals, d // 8))
    tiles = threads * -(-n // (threads * rows))
    return spans(n, -(-n // tiles)), threads


def dense_pass(
    matrix: Array, x: Array, rule: int, params: Array, y: Array, norms_sq: Array, state: Array
) -> tuple[Array, Array]:
    """The pass for each row of x, and its sums. The other arguments are those of `weigh_rows`."""
    if len(x) == 1:
        return sweep(matrix, x, rule, params, y, norms_sq, state)
    if len(x) <= FEW_SIGNALS:
        each = [
            sweep(matrix, x[k], rule, params[k], y[k], norms_sq, state[k]) for k in spans(len(x), 1)
        ]
        return np.concatenate([out for out, _ in each]), np.concatenate([sums for _, sums in each])
    narrow = x.astype(matrix.dtype, copy=False)

    def add_up(tiles: Sequence[slice]) -> tuple[Array, Array]:
        total, sums = np.zeros_like(narrow), np.zeros((len(x), SUMS))
        for rows in tiles:
            z = narrow @ matrix[rows].T
            if rule != PLAIN or state.size:
                weigh_rows(z, rows.start, rule, params, y, norms_sq, state, sums)
            total += (np.conjugate(z, out=z) if z.dtype.kind == "c" else z) @ matrix[rows]
        return total, sums

    totals, sums = zip(*share_out(add_up, *row_tiles(matrix, len(x))), strict=True)
    return np.conjugate(sum(totals[1:], totals[0]), dtype=x.dtype), sum(sums[1:], sums[0])


def gram_pass(matrix: Array, x: Array) -> Array:
    """`matrixᴴ (matrix x)` for each row of x."""
    params = np.empty((len(x), PARAMETERS))
    return dense_pass(matrix, x, PLAIN, params, NO_VALUES, NO_NORMS, no_state(x.dtype))[0]
