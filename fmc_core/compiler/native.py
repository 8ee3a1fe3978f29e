"""A system as a Numba value, and what kernels may ask of it.

Each `@intrinsic` below takes Numba's typing context first; callers leave it out. `n` is the row of an orbit
in which a point stands. Row 0 holds a point of the box, which the system's `start`, if any, makes a state.
"""

from collections.abc import Callable
from functools import lru_cache

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from fmc_core.compiler.called import CalledSystem
from fmc_core.compiler.inline import InlineSystem
from fmc_core.compiler.lowering import WORD, Intrinsic, Values
from fmc_core.compiler.outline import NativeBox, SystemType, is_inline, outline
from fmc_core.compiler.points import PointType, data_of
from fmc_core.systems.protocol import System


class NativeSystem:
    def __init__(self, system: System) -> None:
        known = outline(system)
        self.box, self.facts, self.dimension = known.box, known.facts, system.dimension
        self.is_inline = is_inline(system)
        self.code = InlineSystem(system, known) if self.is_inline else CalledSystem(system, known)
        self.address, self._numba_type_ = self.code.address, self.code.type
        # For the model of work: what an operation on a point costs, and an iteration.
        self.vectors, self.iteration_work = self.code.vectors, self.code.iteration_work


@lru_cache(maxsize=1)  # a run asks once for each of its kernels and moves
def native(system: System) -> NativeSystem:
    return NativeSystem(system)


def _fact(name: str) -> Callable[[NativeSystem], int]:
    @intrinsic
    def fact(_: Context, system: SystemType) -> Intrinsic:
        return types.intp(system), lambda context, builder, _, args: system.fact(builder, args[0], name)

    return fact


dimension, box_dimension, carried_columns = map(_fact, ("dimension", "box_dimension", "carried_columns"))
is_smooth, remembers_jacobians = map(_fact, ("is_smooth", "remembers_jacobians"))
loses_bits = _fact("loses_bits")  # whether iterates need `dithered_image`
has_weight = _fact("has_weight")


@intrinsic
def box(_: Context, system: SystemType) -> Intrinsic:
    """A NativeBox, which lasts as long as the system."""
    row = types.Array(types.float64, 1, "C")
    record = types.NamedUniTuple(row, len(NativeBox._fields), NativeBox)

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        rows = [context.make_array(row)(context, builder) for _ in NativeBox._fields]
        first, size = system.box_rows(builder, args[0]), system.fact(builder, args[0], "dimension")
        for place, each in enumerate(rows):
            data = builder.gep(first, [builder.mul(WORD(place), size)])
            context.populate_array(
                each, data=data, shape=[size], strides=[WORD(8)], itemsize=WORD(8), meminfo=None
            )
        return context.make_tuple(builder, record, [each._getvalue() for each in rows])

    return record(system), emit


@intrinsic
def load(_: Context, system: SystemType, rows: types.Array, index: types.Integer) -> Intrinsic:
    """rows[index], as a point."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        return system.load(builder, args[0], data_of(context, builder, rows, args[1]), args[2])

    return system.point(system, rows, types.intp), emit


@intrinsic
def zero(_: Context, system: SystemType) -> Intrinsic:
    return system.point(system), lambda context, builder, _, args: system.zero(context, builder, args[0])


def _on_state(
    name: str, system: SystemType, *points: PointType, starts: tuple[str, ...] = ("start",)
) -> Intrinsic:
    """The graph `name`, of points that are first made states by `starts` if they stand in the box."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        value, n, *given = args

        def as_state(place: int) -> ir.Value:
            def start() -> ir.Value:
                return system.apply(context, builder, value, starts[place], given[: place + 1])

            return system.in_box_row(builder, value, n, start, given[place])

        states = [*map(as_state, range(len(starts))), *given[len(starts) :]]
        return system.apply(context, builder, value, name, states) if name else states[-1]

    return points[0](system, types.intp, *points), emit


@intrinsic
def state_of(_: Context, system: SystemType, n: types.Integer, point: PointType) -> Intrinsic:
    return _on_state("", system, point)


@intrinsic
def state_offset(
    _: Context, system: SystemType, n: types.Integer, point: PointType, offset: PointType
) -> Intrinsic:
    """How the state moves with `offset`."""
    return _on_state("", system, point, offset, starts=("start", "start_tangent"))


@intrinsic
def image(_: Context, system: SystemType, n: types.Integer, point: PointType) -> Intrinsic:
    """F(point)."""
    return _on_state("image", system, point)


@intrinsic
def dithered_image(
    _: Context, system: SystemType, n: types.Integer, point: PointType, noise: PointType
) -> Intrinsic:
    """F(point), with digits from `noise` in place of those that it shifts out. Only if it `loses_bits`."""
    return _on_state("dithered", system, point, noise)


@intrinsic
def tangent(
    _: Context, system: SystemType, n: types.Integer, point: PointType, offset: PointType
) -> Intrinsic:
    """DF(point) · offset."""
    return _on_state("tangent", system, point, offset, starts=("start", "start_tangent"))


@intrinsic
def fold(_: Context, system: SystemType, n: types.Integer, point: PointType) -> Intrinsic:
    """With its periodic coordinates wrapped. A box that parametrises the state has none."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        folded = system.apply(context, builder, args[0], "fold", args[2:])
        return system.in_box_row(builder, args[0], args[1], lambda: args[2], folded)

    return point(system, types.intp, point), emit


@intrinsic
def shortest(_: Context, system: SystemType, difference: PointType) -> Intrinsic:
    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        return system.apply(context, builder, args[0], "shortest", args[1:])

    return difference(system, difference), emit


def _tested(name: str, method: Callable[..., ir.Value]) -> Callable[..., ir.Value]:
    return lambda context, builder, _, args: method(context, builder, args[0], name, args[1])


@intrinsic
def outside_box(_: Context, system: SystemType, point: PointType) -> Intrinsic:
    return types.boolean(system, point), _tested("outside", system.any)


@intrinsic
def escaped(_: Context, system: SystemType, point: PointType) -> Intrinsic:
    """For iterates only: row 0 needs `outside_box`."""
    return types.boolean(system, point), _tested("exits", system.any)


@intrinsic
def exits_taken(_: Context, system: SystemType, point: PointType) -> Intrinsic:
    """How many coordinates of an iterate are outside."""
    return types.int64(system, point), _tested("exits", system.count)


@intrinsic
def exit_flags(_: Context, system: SystemType, point: PointType) -> Intrinsic:
    """1 in each coordinate of an iterate that is outside, and 0 in the rest. For maps of up to MOST_WHOLE."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        return system.apply(context, builder, args[0], "flags", args[1:])

    return point(system, point), emit


@intrinsic
def weight_of(_: Context, system: SystemType, state: PointType) -> Intrinsic:
    return types.float64(system, state), _tested("weight", system.number)
