"""The fused pass: `Aᴴ rule(A x)`, and the sums that the rule asks for, in one read of A."""

import numpy as np
from numba import prange

from pr_numba.arrays import Array
from pr_numba.kernels.packing import working_vector
from pr_numba.kernels.rules import SUMS, added, parameters_of, weigh
from pr_numba.kernels.simd import VECTOR_BYTES, advance, stream_count
from pr_numba.runtime.jit import kernel, parallel_kernel
from pr_numba.runtime.threads import chunk_count, launch

_PADDING = VECTOR_BYTES // 4


@kernel
def sweep_chunk(
    chunk: int,
    chunks: int,
    matrix: Array,
    x: Array,
    rule: int,
    params: Array,
    y: Array,
    norms_sq: Array,
    state: Array,
    out: Array,
    sums: Array,
) -> None:
    """Sweep one share of the rows into `out[chunk]` and `sums[chunk]`.

    Shapes are those of `weigh_rows` for one signal. The share is read as several distant streams,
    which memory serves faster than neighbouring rows.
    """
    n, d = matrix.shape
    first, end = n * chunk // chunks, n * (chunk + 1) // chunks
    padded, total = working_vector(matrix, d + _PADDING), working_vector(matrix, d + _PADDING)
    streams = stream_count(total)
    length = (end - first + streams - 1) // streams
    weights = working_vector(matrix, streams)
    for j in range(d + _PADDING):
        padded[j] = x[0, j] if j < d else 0.0
        total[j] = 0.0
    for stream in range(streams):
        weights[stream] = 0.0
    p, totals = parameters_of(params, 0), (0.0, 0.0, 0.0, 0.0)
    old = (0, 0, 0, 0)
    for row in range(first, first + length + 1):  # One more, to add the last rows to the total.
        # A stream that runs off the end rereads row 0, with weight zero.
        a, b, c = row + length, row + 2 * length, row + 3 * length
        new = (row * (row < end), a * (a < end), b * (b < end), c * (c < end))
        advance(matrix, new, old, padded, total, weights)
        old = new
        for stream in range(streams):
            i = row + stream * length
            if i >= end or row == first + length:
                weights[stream] = 0.0
                continue
            s = t = z = weights[stream] * 1.0
            if state.size:
                s, t = state[0, i, 0], state[0, i, 1]
            value = y[0, i] if y.size else 0.0
            norm_sq = norms_sq[i] if norms_sq.size else 0.0
            weights[stream], s, t, terms = weigh(rule, p, z, value, norm_sq, s, t)
            if state.size:
                state[0, i, 0], state[0, i, 1] = s, t
            totals = added(totals, terms)
    for j in range(d):
        out[chunk, j] = total[j]
    for term in range(SUMS):
        sums[chunk, term] = totals[term]


@parallel_kernel
def sweep_chunks(
    chunks: int,
    matrix: Array,
    x: Array,
    rule: int,
    params: Array,
    y: Array,
    norms_sq: Array,
    state: Array,
    out: Array,
    sums: Array,
) -> None:
    for chunk in prange(chunks):
        index = np.intp(chunk)  # prange counts unsigned, which would compile the chunk again.
        sweep_chunk(index, chunks, matrix, x, rule, params, y, norms_sq, state, out, sums)


def sweep(
    matrix: Array, x: Array, rule: int, params: Array, y: Array, norms_sq: Array, state: Array
) -> tuple[Array, Array]:
    """`Aᴴ rule(A x)` as (1, d) and the rule's sums as (1, SUMS), for x of shape (1, d)."""
    chunks = chunk_count(matrix.nbytes)
    out, sums = np.empty((chunks, x.shape[1]), x.dtype), np.empty((chunks, SUMS))
    launch(
        sweep_chunk, sweep_chunks, chunks, matrix, x, rule, params, y, norms_sq, state, out, sums
    )
    if chunks == 1:
        return out, sums
    return np.add.reduce(out, keepdims=True), np.add.reduce(sums, keepdims=True)
