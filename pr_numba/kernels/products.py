"""Passes that accumulate in double precision whatever the matrix holds: norms, and `A x`."""

import numpy as np
from numba import prange

from pr_numba.arrays import Array, real_view
from pr_numba.runtime.jit import kernel, parallel_kernel
from pr_numba.runtime.threads import chunk_count, launch


@kernel
def _scan_chunk(
    chunk: int, chunks: int, matrix: Array, x: Array, rows: Array, columns: Array
) -> None:
    """Dot each row with each x; or, given no x, sum the squares along rows and along columns.

    One kernel does both so that a first solve has one parallel loop fewer to compile.
    """
    n, width = matrix.shape
    for i in range(n * chunk // chunks, n * (chunk + 1) // chunks):
        for part in range(x.shape[0]):
            total = 0.0
            for j in range(width):
                total += matrix[i, j] * x[part, j]
            rows[i, part] = total
        if x.shape[0] == 0:
            total = 0.0
            for j in range(width):
                entry = np.float64(matrix[i, j])
                total += entry * entry
                columns[chunk, j] += entry * entry
            rows[i, 0] = total


@parallel_kernel
def _scan_chunks(chunks: int, matrix: Array, x: Array, rows: Array, columns: Array) -> None:
    for chunk in prange(chunks):
        _scan_chunk(np.intp(chunk), chunks, matrix, x, rows, columns)


def squared_norms(matrix: Array) -> tuple[Array, Array]:
    """The squared norms of the rows and of the columns."""
    chunks, parts = chunk_count(matrix.nbytes), real_view(matrix)
    rows, columns = np.empty((len(matrix), 1)), np.zeros((chunks, parts.shape[1]))
    launch(_scan_chunk, _scan_chunks, chunks, parts, np.empty((0, 0)), rows, columns)
    return rows[:, 0], columns.reshape(chunks, matrix.shape[1], -1).sum(axis=(0, 2))


def product(matrix: Array, x: Array) -> Array:
    """`matrix @ x` for one vector, as a row."""
    is_complex = matrix.dtype.kind == "c"
    factors = real_view(np.array([x.conj(), 1j * x.conj()] if is_complex else [x]))
    rows = np.empty((len(matrix), len(factors)))
    chunks = chunk_count(matrix.nbytes)
    launch(_scan_chunk, _scan_chunks, chunks, real_view(matrix), factors, rows, np.empty((0, 0)))
    return (rows.view(np.complex128) if is_complex else rows).reshape(1, -1)
