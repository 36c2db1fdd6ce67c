"""Emitting vector instructions, in the widest form that the CPU has."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from pr_numba.runtime.jit import cpu_has

VECTOR_BYTES = 64 if cpu_has("avx512bw") else 32
_PAIRWISE = None
if cpu_has("avx2"):
    _PAIRWISE = "llvm.x86.avx512.pmaddw.d.512" if VECTOR_BYTES == 64 else "llvm.x86.avx2.pmadd.wd"
_LINE_BYTES = 64
_INT = ir.IntType(32)
_FAST = ("contract", "reassoc", "nsz")


class Table:
    """A two-dimensional array argument."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        array = context.make_array(kind)(context, builder, value)
        self.builder, self.data = builder, array.data
        self.height, self.width = cgutils.unpack_tuple(builder, array.shape)
        self.stride = builder.extract_value(array.strides, 0)

    def __getitem__(self, row: Any) -> Any:
        offset = self.builder.mul(self.stride, cgutils.intp_t(row) if isinstance(row, int) else row)
        start = self.builder.bitcast(self.data, cgutils.voidptr_t)
        return self.builder.bitcast(self.builder.gep(start, [offset]), self.data.type)

    def cursor(self, row: Any) -> Any:
        start = self.builder.bitcast(self[row], cgutils.voidptr_t)
        return cgutils.alloca_once_value(self.builder, start)


class Vectors:
    """Arithmetic on floats of one type, or on int32s that each hold a pair of int16s."""

    def __init__(self, context: Any, builder: Any, element: Any) -> None:
        self.builder, self.lanes = builder, 8 * VECTOR_BYTES // element.bitwidth
        self.is_pairs = isinstance(element, types.Integer)
        self.type = ir.VectorType(context.get_value_type(element), self.lanes)

    def call(self, name: str, returns: Any, *args: Any) -> Any:
        signature = ir.FunctionType(returns, [arg.type for arg in args])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, args)

    def load(self, row: Any, column: Any, mask: Any = None) -> Any:
        """Floats are widened, if the row holds narrower ones."""
        element = row.type.pointee
        stored = ir.VectorType(element, self.lanes)
        address = self.builder.bitcast(self.builder.gep(row, [column]), stored.as_pointer())
        if mask is None:
            vector = self.builder.load(address, align=4)
        else:
            name = f"llvm.masked.load.v{self.lanes}{element.intrinsic_name}.p0"
            vector = self.call(name, stored, address, _INT(4), mask, stored(None))
        is_narrow = isinstance(element, ir.FloatType) and self.type.element == ir.DoubleType()
        return self.builder.fpext(vector, self.type) if is_narrow else vector

    def store(self, vector: Any, row: Any, column: Any) -> None:
        address = self.builder.bitcast(self.builder.gep(row, [column]), vector.type.as_pointer())
        self.builder.store(vector, address, align=4)

    def mask_before(self, column: Any, end: Any) -> Any:
        left = self.splat(self.builder.trunc(self.builder.sub(end, column), _INT))
        return self.builder.icmp_signed("<", left.type(list(range(self.lanes))), left)

    def prefetch(self, cursor: Any, nbytes: int) -> None:
        """Ask for the next bytes at a cursor, and move it on."""
        address = self.builder.load(cursor)
        for offset in range(0, nbytes, _LINE_BYTES):
            line = self.builder.gep(address, [_INT(offset)])
            self.call("llvm.prefetch.p0", ir.VoidType(), line, _INT(0), _INT(2), _INT(1))
        self.builder.store(self.builder.gep(address, [_INT(nbytes)]), cursor)

    def pick(self, lanes: Any, first: Any, second: Any = None) -> Any:
        chosen = ir.VectorType(_INT, len(lanes))(list(lanes))
        return self.builder.shuffle_vector(first, first if second is None else second, chosen)

    def splat(self, value: Any) -> Any:
        empty = ir.VectorType(value.type, self.lanes)(None)
        return self.pick([0] * self.lanes, self.builder.insert_element(empty, value, _INT(0)))

    def add_floats(self, a: Any, b: Any, total: Any) -> Any:
        return self.builder.fadd(self.builder.fmul(a, b, flags=_FAST), total, flags=_FAST)

    def accumulate(self, a: Any, b: Any, slot: Any) -> None:
        """Add `a b` to a slot. Of pairs, that is the sum of two products in each lane."""
        builder, total = self.builder, self.builder.load(slot)
        if not self.is_pairs:
            builder.store(self.add_floats(a, b, total), slot)
            return
        a, b = (builder.bitcast(v, ir.VectorType(ir.IntType(16), 2 * self.lanes)) for v in (a, b))
        if _PAIRWISE:  # LLVM fuses this with the addition where the CPU has VNNI.
            products = self.call(_PAIRWISE, self.type, a, b)
        else:
            wide = ir.VectorType(_INT, 2 * self.lanes)
            each = builder.mul(builder.sext(a, wide), builder.sext(b, wide))
            products = builder.add(*(self.pick(range(s, wide.count, 2), each) for s in (0, 1)))
        builder.store(builder.add(total, products), slot)

    def as_floats(self, slot: Any) -> Any:
        vector, floats = self.builder.load(slot), ir.VectorType(ir.FloatType(), self.lanes)
        return self.builder.sitofp(vector, floats) if self.is_pairs else vector

    def totals(self, vectors: list[Any]) -> Any:
        """The sum of each vector's lanes, as one vector. Halving two at once shares the work."""
        run = self.lanes
        while run > 1:
            pairs = [vectors[first : first + 2] for first in range(0, len(vectors), 2)]
            lanes = range(vectors[0].type.count * len(pairs[0]))
            halves = [[i for i in lanes if (i % run < run // 2) == low] for low in (True, False)]
            vectors = [self.builder.fadd(*(self.pick(h, *pair) for h in halves)) for pair in pairs]
            run //= 2
        while len(vectors) > 1:
            vectors = [self.pick(range(2 * vectors[0].type.count), *vectors)]
        return vectors[0]
