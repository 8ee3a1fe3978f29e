"""A point of phase space as a Numba value that lives in vector registers.

Kernels write `a + b`, `a - b`, `a * b` and `number * a`. Each `@intrinsic` below takes Numba's typing
context first; callers leave it out.
"""

import operator
from collections.abc import Callable
from typing import Protocol

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model

from fmc_core.compiled.lowering import (
    DOUBLE,
    FUSE,
    WORD,
    Intrinsic,
    Values,
    call_math,
    merge_lanes,
    pack,
    vector_at,
)
from fmc_core.compiled.program import Layout

_ONE = 0x3FF << 52  # the bits of 1.0


class Point(Protocol):
    """For annotations. Points exist only in compiled code."""

    def __add__(self, other: "Point") -> "Point": ...
    def __sub__(self, other: "Point") -> "Point": ...
    def __mul__(self, other: "Point") -> "Point": ...
    def __rmul__(self, factor: float) -> "Point": ...


class PointType(types.Type):
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        super().__init__(name=f"Point({''.join(str(len(axes)) for axes in layout)})")


@register_model(PointType)
class _PointModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, point: PointType) -> None:
        vectors = [ir.VectorType(DOUBLE, len(axes)) for axes in point.layout]
        super().__init__(manager, point, ir.LiteralStructType(vectors))


def split(builder: ir.IRBuilder, point: ir.Value) -> list[ir.Value]:
    return [builder.extract_value(point, part) for part in range(len(point.type.elements))]


def assemble(builder: ir.IRBuilder, vectors: Values) -> ir.Value:
    point = ir.Constant(ir.LiteralStructType([vector.type for vector in vectors]), ir.Undefined)
    for part, vector in enumerate(vectors):
        point = builder.insert_value(point, vector, part)
    return point


def row_pointers(
    context: BaseContext,
    builder: ir.IRBuilder,
    layout: Layout,
    rows: tuple[types.Array, ir.Value],
    index: ir.Value,
) -> list[ir.Value]:
    """Where each vector of a row lies. `rows` is the (type, value) of a C-ordered array of points."""
    data = context.make_array(rows[0])(context, builder, rows[1]).data
    row = builder.gep(data, [builder.mul(index, index.type(layout[-1][-1] + 1))])
    return [vector_at(builder, row, axes[0], len(axes)) for axes in layout]


@intrinsic
def store(_: Context, rows: types.Array, index: types.Integer, point: PointType) -> Intrinsic:
    """rows[index] = point."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        pointers = row_pointers(context, builder, point.layout, (rows, args[0]), args[1])
        for vector, pointer in zip(split(builder, args[2]), pointers, strict=True):
            builder.store(vector, pointer, align=8)
        return context.get_dummy_value()

    return types.none(rows, types.intp, point), emit


@intrinsic
def magnitude(_: Context, point: PointType) -> Intrinsic:
    """The largest absolute coordinate. It may miss a NaN; `dot` does not."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        sizes = [call_math(builder, "fabs", vector) for vector in split(builder, args[0])]
        return merge_lanes(builder, sizes, lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))

    return types.float64(point), emit


@intrinsic
def dot(_: Context, first: PointType, second: PointType) -> Intrinsic:
    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        pairs = zip(split(builder, args[0]), split(builder, args[1]), strict=True)
        products = [builder.fmul(a, b, flags=FUSE) for a, b in pairs]
        return merge_lanes(builder, products, lambda a, b: builder.fadd(a, b, flags=FUSE))

    return types.float64(first, second), emit


@intrinsic
def flip_signs(_: Context, point: PointType, bits: types.Integer) -> Intrinsic:
    """Negates coordinate i where bit i of `bits` is set. For points of at most 64 coordinates."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        flipped = []
        for axes, vector in zip(point.layout, split(builder, args[0]), strict=True):
            words = ir.VectorType(args[1].type, len(axes))
            at_top = builder.shl(
                pack(builder, [args[1]] * len(axes)), words([63 - axis % 64 for axis in axes])
            )
            signs = builder.and_(at_top, words([1 << 63] * len(axes)))
            flipped.append(builder.bitcast(builder.xor(builder.bitcast(vector, words), signs), vector.type))
        return assemble(builder, flipped)

    return point(point, types.uint64), emit


@intrinsic
def scatter(_: Context, point: PointType, bits: types.Integer) -> Intrinsic:
    """A point like `point`, uniform on [−½, ½) in each coordinate, hashed from one word of random bits."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        multipliers = np.random.SFC64(0).random_raw(point.layout[-1][-1] + 1) | np.uint64(1)
        vectors = []
        for axes in point.layout:
            words, doubles = ir.VectorType(WORD, len(axes)), ir.VectorType(DOUBLE, len(axes))
            mixed = builder.mul(pack(builder, [args[1]] * len(axes)), words(multipliers[list(axes)].tolist()))
            one_to_two = builder.or_(builder.lshr(mixed, words([12] * len(axes))), words([_ONE] * len(axes)))
            vectors.append(builder.fsub(builder.bitcast(one_to_two, doubles), doubles([1.5] * len(axes))))
        return assemble(builder, vectors)

    return point(point, types.uint64), emit


def _define(python_operator: Callable[..., object], instruction: str) -> None:
    @intrinsic
    def operate(_: Context, left: types.Type, right: PointType) -> Intrinsic:
        def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
            rights = split(builder, args[1])
            lefts = (
                split(builder, args[0])
                if left == right
                else [pack(builder, [args[0]] * v.type.count) for v in rights]
            )
            pairs = zip(lefts, rights, strict=True)
            return assemble(builder, [getattr(builder, instruction)(a, b, flags=FUSE) for a, b in pairs])

        return right(left if left == right else types.float64, right), emit

    @overload(python_operator, jit_options={"forceinline": True, "_nrt": False})
    def resolve(left, right):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda's signature
        return (lambda left, right: operate(left, right)) if isinstance(right, PointType) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
