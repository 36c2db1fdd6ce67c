"""The two innermost loops of every pass: a tile of rows times vectors, and weights times the tile.

LLVM's own vectoriser cannot prefetch, keep a block of sums in registers, or multiply pairs. Each
loop can prefetch half of the next tile, so that memory is never idle. Vectors and totals must be
padded to whole blocks; the matrix need not be.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pr_numba.kernels.simd import VECTOR_BYTES, Table, Vectors

# How many products `dot_rows` writes at once.
DOTS = 8
# `add_rows` takes this many vectors of columns at once, for at most so many rows of weights.
BLOCK_VECTORS, MOST_WEIGHTS = (4, 6) if VECTOR_BYTES == 64 else (3, 3)
BLOCK_BYTES = BLOCK_VECTORS * VECTOR_BYTES
_INDEX = cgutils.intp_t


def _over_columns(builder: Any, width: Any, step: int, emit: Any) -> None:
    """Emit a loop over whole steps, and then one masked step if columns are left."""
    whole = builder.sub(width, builder.urem(width, _INDEX(step)))
    with cgutils.for_range_slice(builder, _INDEX(0), whole, _INDEX(step)) as (column, _):
        emit(column, False)
    with builder.if_then(builder.icmp_signed("<", whole, width)):
        emit(whole, True)


@intrinsic(prefer_literal=True)
def dot_rows(_: Any, matrix: Any, rows: Any, vectors: Any, count: Any, z: Any, ahead: Any) -> Any:
    """`z[i * count + c] = matrix[first + i] · vectors[c]`, for `rows = (first, end)`.

    `count` is the constant 1 or 2. Prefetching begins at row `ahead`, unless that is zero.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None
    each = count.literal_value

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        v = Vectors(context, builder, vectors.dtype)
        entries, factors = (Table(context, builder, signature.args[i], args[i]) for i in (0, 2))
        (first, end), out = cgutils.unpack_tuple(builder, args[1]), context.make_array(z)
        out, cursor = out(context, builder, args[4]).data, entries.cursor(args[5])
        last = builder.sub(end, _INDEX(1))
        with cgutils.for_range_slice(builder, first, end, _INDEX(DOTS // each)) as (top, group):
            places = [builder.add(top, _INDEX(i)) for i in range(DOTS // each)]
            streams = [
                entries[builder.select(builder.icmp_signed("<", p, end), p, last)] for p in places
            ]
            sums = [cgutils.alloca_once_value(builder, v.type(None)) for _ in range(DOTS)]

            def one_vector(column: Any, is_partial: bool) -> None:
                mask = v.mask_before(column, entries.width) if is_partial else None
                pieces = [v.load(factors[c], column) for c in range(each)]
                for i, stream in enumerate(streams):
                    values = v.load(stream, column, mask)
                    for c, piece in enumerate(pieces):
                        v.accumulate(values, piece, sums[i * each + c])
                with builder.if_then(cgutils.is_not_null(builder, args[5])):
                    v.prefetch(cursor, len(streams) * v.lanes * matrix.dtype.bitwidth // 16)

            _over_columns(builder, entries.width, v.lanes, one_vector)
            totals = v.totals([v.as_floats(slot) for slot in sums])
            if totals.type.element != ir.DoubleType():
                totals = builder.fpext(totals, ir.VectorType(ir.DoubleType(), DOTS))
            v.store(totals, out, builder.mul(group, _INDEX(DOTS)))

    return types.void(matrix, types.UniTuple(types.intp, 2), vectors, count, z, types.intp), emit


@intrinsic(prefer_literal=True)
def add_rows(
    _: Any, matrix: Any, rows: Any, weights: Any, count: Any, units: Any, totals: Any, ahead: Any
) -> Any:
    """`totals[c] += units[c] Σ weights[c, i] matrix[first + i]`; `count` is a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        v = Vectors(context, builder, weights.dtype)
        entries, factors, out = (
            Table(context, builder, signature.args[i], args[i]) for i in (0, 2, 5)
        )
        (first, end), cursor = cgutils.unpack_tuple(builder, args[1]), entries.cursor(args[6])
        scales = context.make_array(units)(context, builder, args[4]).data

        def one_block(start: Any, is_partial: bool) -> None:
            columns = [builder.add(start, _INDEX(j * v.lanes)) for j in range(BLOCK_VECTORS)]
            masks = [v.mask_before(j, entries.width) if is_partial else None for j in columns]
            sums = [
                [cgutils.alloca_once_value(builder, v.type(None)) for _ in columns]
                for _ in range(count.literal_value)
            ]
            with cgutils.for_range_slice(builder, first, end, _INDEX(1)) as (row, i):
                values = [v.load(entries[row], *at) for at in zip(columns, masks, strict=True)]
                for c, slots in enumerate(sums):
                    weight = v.splat(builder.load(builder.gep(factors[c], [i])))
                    for piece, slot in zip(values, slots, strict=True):
                        v.accumulate(piece, weight, slot)
                with builder.if_then(cgutils.is_not_null(builder, args[6])):
                    v.prefetch(cursor, BLOCK_VECTORS * v.lanes * matrix.dtype.bitwidth // 16)
            for c, slots in enumerate(sums):
                unit = v.splat(builder.load(builder.gep(scales, [_INDEX(c)])))
                for j, slot in zip(columns, slots, strict=True):
                    v.store(v.add_floats(v.as_floats(slot), unit, v.load(out[c], j)), out[c], j)

        _over_columns(builder, entries.width, BLOCK_VECTORS * v.lanes, one_block)

    pair = types.UniTuple(types.intp, 2)
    return types.void(matrix, pair, weights, count, units, totals, types.intp), emit
