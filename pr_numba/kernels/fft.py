"""The unitary FFT of single-precision images whose sides are powers of two.

SciPy's wheels use only the narrowest vectors. Here a vector holds one entry from each of several
lines, so a strip of lines is transformed at once, by decimation in frequency, while it is in cache.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pr_numba.arrays import Array, real_view
from pr_numba.kernels.room import aligned
from pr_numba.kernels.simd import VECTOR_BYTES, Table, Vectors
from pr_numba.runtime.jit import inline, kernel

_LINES = VECTOR_BYTES // 8
_INDEX = cgutils.intp_t


class Plan(NamedTuple):
    twiddles: Array  # (cos, sin) of each root of unity.
    natural: Array
    bit_reversed: Array


@lru_cache(32)
def _plan(length: int, is_inverse: bool) -> Plan:
    natural, bits = np.arange(length), length.bit_length() - 1
    roots = np.exp((2j if is_inverse else -2j) * np.pi * natural[:, None] / length)
    bit_reversed = natural.reshape((2,) * bits).T.flatten()
    return Plan(real_view(roots.astype(np.complex64)), natural, bit_reversed)


def _butterflies(levels: int) -> Any:
    """So many levels of them, in registers, on the rows `top + i gap` of a strip."""

    @intrinsic
    def run(_: Any, strip: Any, top: Any, gap: Any, twiddles: Any, turn: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            v, count = Vectors(context, builder, types.float32), 1 << levels
            lines, roots = (Table(context, builder, signature.args[i], args[i]) for i in (0, 3))
            rows = [
                lines[builder.add(args[1], builder.mul(args[2], _INDEX(i)))] for i in range(count)
            ]
            values = [v.load(row, _INDEX(0)) for row in rows]
            step = builder.lshr(roots.height, _INDEX(levels))
            for level in range(levels):
                half = count >> (level + 1)
                for i in (i for i in range(count) if not i & half):
                    power = builder.add(args[4], builder.mul(step, _INDEX(i % half)))
                    root = roots[builder.shl(power, _INDEX(level))]
                    cos, sin = (
                        v.splat(builder.load(builder.gep(root, [_INDEX(c)]))) for c in (0, 1)
                    )
                    a, b = values[i], values[i + half]
                    values[i], gap = builder.fadd(a, b), builder.fsub(a, b)
                    turned = builder.fmul(
                        v.pick([j ^ 1 for j in range(v.lanes)], gap), v.type([-1, 1] * _LINES)
                    )
                    values[i + half] = v.add_floats(turned, sin, builder.fmul(gap, cos))
            for row, value in zip(rows, values, strict=True):
                v.store(value, row, _INDEX(0))

        return types.void(strip, types.intp, types.intp, twiddles, types.intp), emit

    return run


_radix_2, _radix_4 = _butterflies(1), _butterflies(2)


@intrinsic
def _move_square(
    _: Any, source: Any, rows: Any, start: Any, target: Any, corner: Any, scale: Any, flips: Any
) -> Any:
    """Copy a square of entries from the `rows` listed from `start`, transposed if it `flips`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        v = Vectors(context, builder, types.float32)
        old, new = (Table(context, builder, signature.args[i], args[i]) for i in (0, 3))
        listed = context.make_array(rows)(context, builder, args[1]).data
        (first, column), (top, left) = (cgutils.unpack_tuple(builder, args[i]) for i in (2, 4))
        places = (builder.gep(listed, [builder.add(first, _INDEX(i))]) for i in range(_LINES))
        column, left = builder.add(column, column), builder.add(left, left)
        square = [
            builder.fmul(v.load(old[builder.load(p)], column), v.splat(args[5])) for p in places
        ]
        flipped = square
        low = [
            side + 2 * j + c for j in range(_LINES // 2) for side in (0, v.lanes) for c in (0, 1)
        ]
        for _ in range(_LINES.bit_length() - 1):  # Perfect shuffles.
            pairs = zip(flipped[: _LINES // 2], flipped[_LINES // 2 :], strict=True)
            flipped = [v.pick([j + h for j in low], a, b) for a, b in pairs for h in (0, _LINES)]
        for i, choice in enumerate(zip(flipped, square, strict=True)):
            v.store(builder.select(args[6], *choice), new[builder.add(top, _INDEX(i))], left)

    pair = types.UniTuple(types.intp, 2)
    return types.void(source, rows, pair, target, pair, types.float32, types.boolean), emit


@inline
def _transform_strip(strip: Array, twiddles: Array) -> None:
    """Leaves the rows in bit-reversed order."""
    length = span = len(twiddles)
    while span >= 4:
        gap, turn = span // 4, length // span
        for first in range(0, length, span):
            for j in range(gap):
                _radix_4(strip, first + j, gap, twiddles, j * turn)
        span = gap
    for first in range(0, length if span == 2 else 0, 2):
        _radix_2(strip, first, 1, twiddles, 0)


@kernel
def _transform(images: Array, down: Plan, across: Plan, strip: Array) -> None:
    height, width = len(down.natural), len(across.natural)
    scale = (height * width) ** -0.5
    for image in images:
        for top in range(0, height, _LINES):
            for j in range(0, width, _LINES):
                _move_square(image, down.natural, (top, j), strip, (j, 0), scale, True)
            _transform_strip(strip, across.twiddles)
            for j in range(0, width, _LINES):
                _move_square(strip, across.bit_reversed, (j, 0), image, (top, j), 1.0, True)
        for left in range(0, width, _LINES):
            for i in range(0, height, _LINES):
                _move_square(image, down.natural, (i, left), strip, (i, 0), 1.0, False)
            _transform_strip(strip, down.twiddles)
            for i in range(0, height, _LINES):
                _move_square(strip, down.bit_reversed, (i, 0), image, (i, left), 1.0, False)


def takes(waves: Array) -> bool:
    sides = waves.shape[-2:]
    return waves.dtype == np.complex64 and all(s >= _LINES and s.bit_count() == 1 for s in sides)


def fft2_in_place(waves: Array, is_inverse: bool) -> None:
    """Over the last two axes of an array in C order, which it `takes`."""
    height, width = waves.shape[-2:]
    strip = aligned((max(height, width), 2 * _LINES), np.float32)
    images = waves.view(np.float32).reshape(-1, height, 2 * width)
    _transform(images, _plan(height, is_inverse), _plan(width, is_inverse), strip)
