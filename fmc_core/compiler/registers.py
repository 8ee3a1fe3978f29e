"""A point that lives in vector registers. Its code grows with the dimension, so it serves small maps."""

import numpy as np
from llvmlite import ir

from fmc_core.compiler.lowering import DOUBLE, FUSE, WORD, Values, call_math, merge_lanes, pack, vector_at
from fmc_core.compiler.points import ONE_AS_BITS
from fmc_core.compiler.program import Layout


def split(builder: ir.IRBuilder, point: ir.Value) -> list[ir.Value]:
    return [builder.extract_value(point, part) for part in range(len(point.type.elements))]


def assemble(builder: ir.IRBuilder, vectors: Values) -> ir.Value:
    point = ir.Constant(ir.LiteralStructType([vector.type for vector in vectors]), ir.Undefined)
    for part, vector in enumerate(vectors):
        point = builder.insert_value(point, vector, part)
    return point


class Registers:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.dimension = layout, layout[-1][-1] + 1
        self.type = ir.LiteralStructType([ir.VectorType(DOUBLE, len(axes)) for axes in layout])

    def _row_pointers(self, builder: ir.IRBuilder, rows: ir.Value, index: ir.Value) -> list[ir.Value]:
        """Where each vector of a row lies."""
        row = builder.gep(rows, [builder.mul(index, index.type(self.dimension))])
        return [vector_at(builder, row, axes[0], len(axes)) for axes in self.layout]

    def load(self, builder: ir.IRBuilder, rows: ir.Value, index: ir.Value) -> ir.Value:
        pointers = self._row_pointers(builder, rows, index)
        return assemble(builder, [builder.load(pointer, align=8) for pointer in pointers])

    def store(self, builder: ir.IRBuilder, rows: ir.Value, index: ir.Value, point: ir.Value) -> None:
        for vector, pointer in zip(
            split(builder, point), self._row_pointers(builder, rows, index), strict=True
        ):
            builder.store(vector, pointer, align=8)

    def magnitude(self, builder: ir.IRBuilder, point: ir.Value) -> ir.Value:
        sizes = [call_math(builder, "fabs", vector) for vector in split(builder, point)]
        return merge_lanes(builder, sizes, lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))

    def dot(self, builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> ir.Value:
        products = split(builder, self.operate("fmul", builder, first, second))
        return merge_lanes(builder, products, lambda a, b: builder.fadd(a, b, flags=FUSE))

    def flip_signs(self, builder: ir.IRBuilder, point: ir.Value, bits: ir.Value) -> ir.Value:
        flipped = []
        for axes, vector in zip(self.layout, split(builder, point), strict=True):
            words = ir.VectorType(WORD, len(axes))
            at_top = builder.shl(pack(builder, [bits] * len(axes)), words([63 - axis % 64 for axis in axes]))
            signs = builder.and_(at_top, words([1 << 63] * len(axes)))
            flipped.append(builder.bitcast(builder.xor(builder.bitcast(vector, words), signs), vector.type))
        return assemble(builder, flipped)

    def scatter(self, builder: ir.IRBuilder, bits: ir.Value) -> ir.Value:
        multipliers = np.random.SFC64(0).random_raw(self.dimension) | np.uint64(1)
        vectors = []
        for axes in self.layout:
            words, doubles = ir.VectorType(WORD, len(axes)), ir.VectorType(DOUBLE, len(axes))
            mixed = builder.mul(pack(builder, [bits] * len(axes)), words(multipliers[list(axes)].tolist()))
            fraction = builder.lshr(mixed, words([12] * len(axes)))
            one_to_two = builder.or_(fraction, words([ONE_AS_BITS] * len(axes)))
            vectors.append(builder.fsub(builder.bitcast(one_to_two, doubles), doubles([1.5] * len(axes))))
        return assemble(builder, vectors)

    def scale(self, builder: ir.IRBuilder, factor: ir.Value, point: ir.Value) -> ir.Value:
        factors = assemble(builder, [pack(builder, [factor] * len(axes)) for axes in self.layout])
        return self.operate("fmul", builder, factors, point)

    def operate(self, instruction: str, builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
        pairs = zip(split(builder, left), split(builder, right), strict=True)
        return assemble(builder, [getattr(builder, instruction)(a, b, flags=FUSE) for a, b in pairs])
