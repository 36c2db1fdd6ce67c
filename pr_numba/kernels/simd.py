"""The innermost loop of a pass over the matrix, written as explicit vector instructions.

LLVM's own vectoriser cannot prefetch, and handles interleaved complex numbers poorly.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

VECTOR_BYTES = 32
# Rows in flight. A complex row needs twice the registers of a real one.
REAL_STREAMS = 4
COMPLEX_STREAMS = 3
_PREFETCH_BYTES = 512
_INT = ir.IntType(32)
_FAST = ("contract", "reassoc", "nsz")


class _Vectors:
    """Emits operations on vectors of one type."""

    def __init__(self, builder: Any, element: Any, itemsize: int, lanes: int = 0) -> None:
        self.builder, self.element, self.itemsize = builder, element, itemsize
        self.lanes = lanes or VECTOR_BYTES // itemsize
        self.type = ir.VectorType(element, self.lanes)

    def address(self, row: Any, column: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(row, [column]), self.type.as_pointer())

    def load(self, row: Any, column: Any, mask: Any = None) -> Any:
        address = self.address(row, column)
        if mask is None:
            return self.builder.load(address, align=self.itemsize)
        name = f"llvm.masked.load.v{self.lanes}{self.element.intrinsic_name}.p0"
        return self.call(name, self.type, address, _INT(self.itemsize), mask, self.type(None))

    def prefetch(self, row: Any, column: Any) -> None:
        ahead = self.builder.add(column, column.type(_PREFETCH_BYTES // self.itemsize))
        address = self.builder.bitcast(self.builder.gep(row, [ahead]), cgutils.voidptr_t)
        self.call("llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(3), _INT(1))

    def call(self, name: str, returns: Any, *args: Any) -> Any:
        signature = ir.FunctionType(returns, [arg.type for arg in args])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, args)

    def shuffle(self, vector: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(vector, vector, ir.VectorType(_INT, len(lanes))(lanes))

    def splat(self, value: Any) -> Any:
        empty = ir.VectorType(value.type, self.lanes)(None)
        return self.shuffle(self.builder.insert_element(empty, value, _INT(0)), [0] * self.lanes)

    def swap_pairs(self, vector: Any) -> Any:
        return self.shuffle(vector, [lane ^ 1 for lane in range(self.lanes)])

    def negate_odd(self, vector: Any) -> Any:
        return self.builder.fmul(vector, self.type([1.0, -1.0] * (self.lanes // 2)))

    def dot(self, left: list[Any], right: list[Any], total: Any = None) -> Any:
        for a, b in zip(left, right, strict=True):
            product = self.builder.fmul(a, b, flags=_FAST)
            total = product if total is None else self.builder.fadd(product, total, flags=_FAST)
        return total

    def total(self, vector: Any) -> Any:
        width = self.lanes
        while width > 1:
            width //= 2
            low, high = (list(range(start, start + width)) for start in (0, width))
            vector = self.builder.fadd(self.shuffle(vector, low), self.shuffle(vector, high))
        return self.builder.extract_element(vector, _INT(0))


@intrinsic
def advance(_: Any, matrix: Any, new: Any, old: Any, x: Any, total: Any, weights: Any) -> Any:
    """Dot the rows `new` with `x`, while adding the conjugated rows `old`, weighted, to `total`.

    `weights` is read, then overwritten with the dot products. Reading new rows from memory and old
    ones from cache in one loop keeps the memory bus busy. `x` and `total` must be padded with zeros
    to a whole vector; `matrix` need not be, and may be packed.
    """
    is_complex = isinstance(x.dtype, types.Complex)
    is_packed = isinstance(matrix.dtype, types.Integer)
    real = x.dtype.underlying_float if is_complex else x.dtype
    parts = 2 if is_complex else 1
    streams = COMPLEX_STREAMS if is_complex else REAL_STREAMS

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        v = _Vectors(builder, context.get_value_type(real), real.bitwidth // 8)
        stored = _Vectors(builder, ir.IntType(16), 2, v.lanes) if is_packed else v

        def entries_of(row: Any, column: Any, mask: Any) -> Any:
            vector = stored.load(row, column, mask)
            return builder.sitofp(vector, v.type) if is_packed else vector

        def unpack(position: int) -> tuple[Any, list[Any]]:
            array = context.make_array(signature.args[position])(context, builder, args[position])
            data = builder.bitcast(array.data, (v if position else stored).element.as_pointer())
            return data, cgutils.unpack_tuple(builder, array.shape)

        first_row, (_, columns) = unpack(0)
        x_data, total_data, weight_data = (unpack(position)[0] for position in (3, 4, 5))
        index = columns.type
        width = builder.mul(columns, index(parts))
        new_rows, old_rows = (
            [
                builder.gep(first_row, [builder.mul(row, width)])
                for row in cgutils.unpack_tuple(builder, rows)[:streams]
            ]
            for rows in args[1:3]
        )
        slots = [builder.gep(weight_data, [index(i)]) for i in range(parts * streams)]
        scales = [v.splat(builder.load(slot)) for slot in slots]
        if is_complex:  # conj(a) c = (a.re c.re + a.im c.im) + i (a.re c.im - a.im c.re)
            scales[::2] = [v.negate_odd(scale) for scale in scales[::2]]
        sums = [cgutils.alloca_once_value(builder, v.type(None)) for _ in slots]

        def one_vector(column: Any, mask: Any = None) -> None:
            straight = v.load(x_data, column)
            factors = [straight, v.swap_pairs(straight)] if is_complex else [straight]
            for stream, row in enumerate(new_rows):
                stored.prefetch(row, column)
                entries = entries_of(row, column, mask)
                for running, factor in zip(sums[parts * stream :], factors, strict=False):
                    builder.store(v.dot([entries], [factor], builder.load(running)), running)
            cached = [entries_of(row, column, mask) for row in old_rows]
            update = v.dot(cached, scales[::parts], v.load(total_data, column))
            if is_complex:
                update = builder.fadd(update, v.swap_pairs(v.dot(cached, scales[1::2])))
            builder.store(update, v.address(total_data, column), align=v.itemsize)

        left_over = builder.urem(width, index(v.lanes))
        whole = builder.sub(width, left_over)
        with cgutils.for_range_slice(builder, index(0), whole, index(v.lanes)) as (column, _):
            one_vector(column)
        with builder.if_then(builder.icmp_unsigned("!=", left_over, index(0))):
            lane = ir.VectorType(_INT, v.lanes)(list(range(v.lanes)))
            limit = v.splat(builder.trunc(left_over, _INT))
            one_vector(whole, builder.icmp_signed("<", lane, limit))
        for position, (slot, running) in enumerate(zip(slots, sums, strict=True)):
            vector = builder.load(running)
            real_part = is_complex and position % 2 == 0
            builder.store(v.total(v.negate_odd(vector) if real_part else vector), slot)

    return types.void(matrix, new, old, x, total, weights), emit


@intrinsic
def stream_count(_: Any, vector: Any) -> Any:
    """How many rows `advance` takes at once, with vectors of this type."""
    count = COMPLEX_STREAMS if isinstance(vector.dtype, types.Complex) else REAL_STREAMS
    return types.intp(vector), lambda context, *_: context.get_constant(types.intp, count)
