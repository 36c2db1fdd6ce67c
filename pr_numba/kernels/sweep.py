"""The pass over floats. A tile is multiplied, weighed and added up while it is in cache.

A complex row is a real one of twice the length, which meets two real vectors.
"""

from functools import cache
from typing import Any

import numpy as np

from pr_numba.arrays import Array
from pr_numba.kernels.passes import Form, Operands, Stored, deliver_means
from pr_numba.kernels.plumbing import call_at, viewed_as
from pr_numba.kernels.room import carve, padded
from pr_numba.kernels.tiles import BLOCK_BYTES, DOTS, add_rows, dot_rows
from pr_numba.runtime.jit import inline, inner_kernel

_TILE_BYTES = 64 << 10
# A smaller matrix stays in cache, where prefetching only takes up its ports.
PREFETCHED_BYTES = 1 << 22


@inline
def tile_rows(row_bytes: int) -> int:
    return min(max(_TILE_BYTES // row_bytes // DOTS, 1), 32) * DOTS


@inline
def room_for(width: int, tile: int) -> int:
    return 4 * padded(width) + 4 * padded(tile) + 4 * BLOCK_BYTES


@inline
def weigh_tile(z: Array, first: int, k: int, operands: Operands, means: Array) -> None:
    call_at(
        operands.rule, (z, first, k, operands.adds_up, operands.rows, operands.parameters, means)
    )


@cache
def float_kernel(held: Any, working: Any, parts: int, weigh: Any = weigh_tile) -> Any:
    """For entries `held` in one type, and multiplied in a `working` one."""

    def sweep(
        stored: Stored,
        operands: Operands,
        rows: tuple[int, int],
        x: Array,
        live: Array,
        pull: Array,
        means: Array,
        room: Array,
    ) -> None:
        matrix, d, tile = viewed_as(stored.entries, held), stored.d, stored.tile
        vectors, used = carve(room, 0, working, parts, parts * d)
        totals, used = carve(room, used, working, parts, parts * d)
        weights, used = carve(room, used, working, parts, tile)
        ones, used = carve(room, used, working, 1, parts)
        z = room[used:]
        ones[0, 0] = ones[0, parts - 1] = 1.0
        is_real = x.shape[1] == d
        half = tile // 2 if stored.prefetches else 0
        for k in live:
            for c in range(parts):
                for j in range(vectors.shape[1]):
                    vectors[c, j] = totals[c, j] = 0.0
            for term in range(means.shape[1]):
                means[k, term] = 0.0
            for j in range(d):
                if parts == 1:
                    vectors[0, j] = x[k, j]
                else:
                    re, im = (x[k, j], 0.0) if is_real else (x[k, 2 * j], x[k, 2 * j + 1])
                    vectors[0, 2 * j], vectors[0, 2 * j + 1] = re, -im
                    vectors[1, 2 * j], vectors[1, 2 * j + 1] = im, re
            for first in range(rows[0], rows[1], tile):
                end = min(first + tile, rows[1])
                if operands.multiplies:
                    dot_rows(matrix, (first, end), vectors, parts, z, end if half else 0)
                weigh(z[: parts * (end - first)], first, k, operands, means)
                if operands.pulls:
                    for c in range(parts):
                        for i in range(end - first):
                            weights[c, i] = z[parts * i + c]
                    add_rows(
                        matrix,
                        (first, end),
                        weights,
                        parts,
                        ones[0],
                        totals,
                        end + half if half else 0,
                    )
            deliver_means(means[k], operands.share)
            for j in range(d if operands.pulls else 0):
                if parts == 1:
                    pull[k, j] = operands.share * totals[0, j]
                    continue
                re = operands.share * (totals[0, 2 * j] + totals[1, 2 * j + 1])
                if is_real:
                    pull[k, j] = re
                else:
                    pull[k, 2 * j] = re
                    pull[k, 2 * j + 1] = operands.share * (totals[1, 2 * j] - totals[0, 2 * j + 1])

    return inner_kernel(sweep)


def float_form(matrix: Array, working: Any) -> Form:
    """`matrix` is read-only, and in C order."""
    (n, d), parts = matrix.shape, 2 if matrix.dtype.kind == "c" else 1
    held = np.float32 if matrix.itemsize == 4 * parts else np.float64
    tile = tile_rows(d * matrix.itemsize)
    stored = Stored(n, d, parts, tile, matrix.view(np.uint8), matrix.nbytes > PREFETCHED_BYTES)
    return Form(stored, float_kernel(held, working, parts), room_for(parts * d, tile))
