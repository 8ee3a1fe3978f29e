"""A point of phase space as a Numba value. It lives in `registers.py` or in `buffers.py`.

Kernels write `a + b`, `a - b`, `a * b` and `number * a`. Each `@intrinsic` below takes Numba's typing
context first; callers leave it out.
"""

import operator
from collections.abc import Callable
from typing import Protocol

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, overload

from fmc_core.compiler.fragments import OPTIONS
from fmc_core.compiler.lowering import Intrinsic, Values

ONE_AS_BITS = 0x3FF << 52


class Point(Protocol):
    """For annotations. Points exist only in compiled code."""

    def __add__(self, other: "Point") -> "Point": ...
    def __sub__(self, other: "Point") -> "Point": ...
    def __mul__(self, other: "Point") -> "Point": ...
    def __rmul__(self, factor: float) -> "Point": ...


class PointType(types.Type):
    """A subclass has a method that emits each intrinsic below, and `operate` for the arithmetic."""


def _emitted_by(method: Callable[..., ir.Value]) -> Callable[..., ir.Value]:
    return lambda context, builder, _, args: method(context, builder, *args)


def data_of(context: BaseContext, builder: ir.IRBuilder, rows: types.Array, value: ir.Value) -> ir.Value:
    return context.make_array(rows)(context, builder, value).data


@intrinsic
def store(_: Context, rows: types.Array, index: types.Integer, point: PointType) -> Intrinsic:
    """rows[index] = point, in a C-ordered array."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        point.store(context, builder, data_of(context, builder, rows, args[0]), args[1], args[2])
        return context.get_dummy_value()

    return types.none(rows, types.intp, point), emit


@intrinsic
def magnitude(_: Context, point: PointType) -> Intrinsic:
    """The largest absolute coordinate. It may miss a NaN; `dot` does not."""
    return types.float64(point), _emitted_by(point.magnitude)


@intrinsic
def dot(_: Context, first: PointType, second: PointType) -> Intrinsic:
    return types.float64(first, second), _emitted_by(first.dot)


@intrinsic
def flip_signs(_: Context, point: PointType, bits: types.Integer) -> Intrinsic:
    """Negates coordinate i where bit i of `bits` is set. For points of at most 64 coordinates."""
    return point(point, types.uint64), _emitted_by(point.flip_signs)


@intrinsic
def scatter(_: Context, point: PointType, bits: types.Integer) -> Intrinsic:
    """A point like `point`, uniform on [−½, ½) in each coordinate, hashed from one word of random bits."""
    return point(point, types.uint64), _emitted_by(point.scatter)


def _define(python_operator: Callable[..., object], instruction: str) -> None:
    @intrinsic
    def operate(_: Context, left: types.Type, right: PointType) -> Intrinsic:
        def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
            return right.operate(context, builder, instruction, *args)

        return right(left if left == right else types.float64, right), emit

    @overload(python_operator, jit_options=OPTIONS | {"forceinline": True})
    def resolve(left, right):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda's signature
        return (lambda left, right: operate(left, right)) if isinstance(right, PointType) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
