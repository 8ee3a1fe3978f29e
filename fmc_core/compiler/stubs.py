"""Any small map, as Numba sees it: each operation on it, or on its points, is a call to an undefined stub.

So Numba's work on a kernel is done once for all maps. `templates.py` fills them in from `inline.py`.
"""

from collections.abc import Callable
from typing import NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, register_model

from fmc_core.compiler import lowering
from fmc_core.compiler.lowering import DOUBLE, WORD, Intrinsic, Values
from fmc_core.compiler.outline import SystemType, register_system
from fmc_core.compiler.points import PointType

PREFIX = "fmc."
# Larger than any real point, and a type that nothing else has, so that it can be replaced as text.
ANY_POINT = ir.VectorType(DOUBLE, 255)


def _stub(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, PREFIX + name), arguments)


class _StubPoint(PointType):
    def store(
        self, context: BaseContext, builder: ir.IRBuilder, rows: ir.Value, index: ir.Value, point: ir.Value
    ) -> None:
        _stub(builder, "store", ir.VoidType(), rows, index, point)

    def magnitude(self, context: BaseContext, builder: ir.IRBuilder, point: ir.Value) -> ir.Value:
        return _stub(builder, "magnitude", DOUBLE, point)

    def dot(self, context: BaseContext, builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> ir.Value:
        return _stub(builder, "dot", DOUBLE, first, second)

    def flip_signs(
        self, context: BaseContext, builder: ir.IRBuilder, point: ir.Value, bits: ir.Value
    ) -> ir.Value:
        return _stub(builder, "flip_signs", ANY_POINT, point, bits)

    def scatter(
        self, context: BaseContext, builder: ir.IRBuilder, point: ir.Value, bits: ir.Value
    ) -> ir.Value:
        return _stub(builder, "scatter", ANY_POINT, bits)

    def operate(
        self, context: BaseContext, builder: ir.IRBuilder, instruction: str, left: ir.Value, right: ir.Value
    ) -> ir.Value:
        return _stub(builder, "scale" if left.type == DOUBLE else instruction, ANY_POINT, left, right)


@register_model(_StubPoint)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, point: _StubPoint) -> None:
        super().__init__(manager, point, ANY_POINT)


@register_system
class StubSystem(SystemType):
    """At run time it points to its constants, which the box heads."""

    def __init__(self) -> None:
        self.point = _StubPoint("StubPoint")
        super().__init__(name="StubSystem")

    def fact(self, builder: ir.IRBuilder, system: ir.Value, name: str) -> ir.Value:
        return _stub(builder, name, WORD)

    def box_rows(self, builder: ir.IRBuilder, system: ir.Value) -> ir.Value:
        return system

    def load(self, builder: ir.IRBuilder, system: ir.Value, rows: ir.Value, index: ir.Value) -> ir.Value:
        return _stub(builder, "load", ANY_POINT, rows, index)

    def zero(self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value) -> ir.Value:
        return _stub(builder, "zero", ANY_POINT)

    def apply(
        self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value, name: str, points: Values
    ) -> ir.Value:
        return _stub(builder, name, ANY_POINT, system, points[0], points[-1])

    def number(
        self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value, name: str, point: ir.Value
    ) -> ir.Value:
        return _stub(builder, name, DOUBLE, system, point)

    def count(
        self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value, name: str, point: ir.Value
    ) -> ir.Value:
        return _stub(builder, f"count.{name}", WORD, system, point)

    def any(
        self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value, name: str, point: ir.Value
    ) -> ir.Value:
        return _stub(builder, f"any.{name}", ir.IntType(1), system, point)

    def in_box_row(
        self,
        builder: ir.IRBuilder,
        system: ir.Value,
        n: ir.Value,
        there: Callable[[], ir.Value],
        elsewhere: ir.Value,
    ) -> ir.Value:
        return lowering.either(builder, _stub(builder, "is_parametrised", ir.IntType(1), n), there, elsewhere)


class Fixed(NamedTuple):
    """A number in a record that a small map's kernels are compiled for, so that loops over it unroll."""

    number: int


@intrinsic
def unrolled(_: Context, system: SystemType, number: types.Type) -> Intrinsic:
    """The value of a `Fixed`, or of a plain number."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        if isinstance(number, types.Integer):
            return args[1]
        value = builder.extract_value(args[1], 0)
        return _stub(builder, "fixed", WORD, value) if isinstance(system, StubSystem) else value

    return types.intp(system, number), emit
