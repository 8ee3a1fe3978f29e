"""A system as a Numba value. Its type holds the equations, so each kernel is compiled for each system.

Each `@intrinsic` below takes Numba's typing context first; callers leave it out.
"""

import hashlib
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.pythonapi import _UnboxContext
from numba.core.typing import Context, Signature
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from fmc_core.compiled import lowering
from fmc_core.compiled.lowering import Intrinsic, Values
from fmc_core.compiled.points import PointType, assemble, row_pointers, split
from fmc_core.compiled.program import Layout, Program, choose_layout, vectorise
from fmc_core.systems.protocol import System


class NativeBox(NamedTuple):
    """The box of starts. It heads a system's constants."""

    lower: np.ndarray
    widths: np.ndarray
    per_unit: np.ndarray  # offsets are judged in units of an eighth of the box, which is 1 for Hénon
    diagonal: np.ndarray  # a unit vector
    last_digits: np.ndarray  # a few times the rounding of the box's largest numbers


class _SystemType(types.Type):
    def __init__(self, layout: Layout, programs: dict[str, Program], is_smooth: bool) -> None:
        self.is_smooth = is_smooth  # it follows from the programs, so the digest needs none of it
        self.layout, self.programs = layout, programs
        self.dimension = layout[-1][-1] + 1
        digest = hashlib.sha256(repr((layout, programs)).encode()).hexdigest()[:20]
        super().__init__(name=f"System({digest})")


class NativeSystem:
    def __init__(self, system: System) -> None:
        starts, widths = system.box, system.box.widths
        self.box = NativeBox(
            starts.corners[0], widths, 8 / widths, widths / np.linalg.norm(widths), starts.last_digits
        )
        points = {"image": system.image, "tangent": system.tangent}
        points |= {"fold": starts.fold, "shortest": starts.shortest}
        if system.draining:
            points["refilled"] = system.refilled
        graphs = {name: dict(enumerate(outputs)) for name, outputs in points.items()}
        graphs |= {"exits": system.exits, "outside": starts.outside}
        layout, constants = choose_layout(system.step), np.concatenate(self.box).tolist()
        programs = {name: vectorise(outputs, layout, constants) for name, outputs in graphs.items()}
        self._constants = np.array(constants)
        self.address = self._constants.ctypes.data
        self._numba_type_ = _SystemType(layout, programs, system.is_smooth)
        self.dimension, self.vectors = system.dimension, len(layout)
        self.iteration_work = 3 + len(programs["image"].instructions) // 24


@lru_cache(maxsize=1)  # a run asks once for each of its kernels and moves
def native(system: System) -> NativeSystem:
    return NativeSystem(system)


@register_model(_SystemType)
class _SystemModel(models.PrimitiveModel):
    """At run time a system is a pointer to its constants."""

    def __init__(self, manager: DataModelManager, system: _SystemType) -> None:
        super().__init__(manager, system, lowering.DOUBLE.as_pointer())


@unbox(_SystemType)
def _unbox(_: _SystemType, native: ir.Value, boxing: _UnboxContext) -> NativeValue:
    address = boxing.pyapi.object_getattr_string(native, "address")
    pointer = boxing.pyapi.long_as_voidptr(address)
    boxing.pyapi.decref(address)
    return NativeValue(boxing.builder.bitcast(pointer, lowering.DOUBLE.as_pointer()))


def _call(
    name: str, result: types.Type, finish: Callable[..., ir.Value], system: _SystemType, *points: PointType
) -> Intrinsic:
    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        vectors = [split(builder, point) for point in args[1:]]
        return finish(builder, lowering.run(builder, system.programs[name], system.layout, args[0], vectors))

    return result(system, *points), emit


def _count_lanes(builder: ir.IRBuilder, flags: list[ir.Value]) -> ir.Value:
    ones = [builder.zext(vector, ir.VectorType(ir.IntType(64), vector.type.count)) for vector in flags]
    return lowering.merge_lanes(builder, ones, builder.add)


def _constant(system: _SystemType, value: int) -> Intrinsic:
    return types.intp(system), lambda context, *_: context.get_constant(types.intp, int(value))


@intrinsic
def dimension(_: Context, system: _SystemType) -> Intrinsic:
    return _constant(system, system.dimension)


@intrinsic
def box(_: Context, system: _SystemType) -> Intrinsic:
    """A NativeBox, which lasts as long as the system."""
    row = types.Array(types.float64, 1, "C")
    record = types.NamedUniTuple(row, len(NativeBox._fields), NativeBox)

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        rows = [context.make_array(row)(context, builder) for _ in NativeBox._fields]
        size, itemsize = lowering.WORD(system.dimension), lowering.WORD(8)
        for place, each in enumerate(rows):
            data = builder.gep(args[0], [lowering.INDEX(place * system.dimension)])
            context.populate_array(
                each, data=data, shape=[size], strides=[itemsize], itemsize=itemsize, meminfo=None
            )
        return context.make_tuple(builder, record, [each._getvalue() for each in rows])

    return record(system), emit


@intrinsic
def is_smooth(_: Context, system: _SystemType) -> Intrinsic:
    return _constant(system, system.is_smooth)


@intrinsic
def drains(_: Context, system: _SystemType) -> Intrinsic:
    """Whether iterates need `refilled_image`."""
    return _constant(system, "refilled" in system.programs)


@intrinsic
def load(_: Context, system: _SystemType, rows: types.Array, index: types.Integer) -> Intrinsic:
    """rows[index], as a point."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        pointers = row_pointers(context, builder, system.layout, (rows, args[1]), args[2])
        return assemble(builder, [builder.load(pointer, align=8) for pointer in pointers])

    return PointType(system.layout)(system, rows, types.intp), emit


@intrinsic
def zero(_: Context, system: _SystemType) -> Intrinsic:
    point = PointType(system.layout)
    return point(system), lambda context, *_: context.get_constant_null(point)


@intrinsic
def image(_: Context, system: _SystemType, point: PointType) -> Intrinsic:
    """F(point)."""
    return _call("image", point, assemble, system, point)


@intrinsic
def refilled_image(_: Context, system: _SystemType, point: PointType, noise: PointType) -> Intrinsic:
    """F(point), with digits from `noise` in place of those that it shifts out."""
    return _call(
        "refilled" if "refilled" in system.programs else "image", point, assemble, system, point, noise
    )


@intrinsic
def tangent(_: Context, system: _SystemType, point: PointType, offset: PointType) -> Intrinsic:
    """DF(point) · offset."""
    return _call("tangent", point, assemble, system, point, offset)


@intrinsic
def fold(_: Context, system: _SystemType, point: PointType) -> Intrinsic:
    return _call("fold", point, assemble, system, point)


@intrinsic
def shortest(_: Context, system: _SystemType, difference: PointType) -> Intrinsic:
    return _call("shortest", difference, assemble, system, difference)


@intrinsic
def outside_box(_: Context, system: _SystemType, point: PointType) -> Intrinsic:
    return _call("outside", types.boolean, lowering.any_lane, system, point)


@intrinsic
def escaped(_: Context, system: _SystemType, point: PointType) -> Intrinsic:
    """For iterates only: a start needs `outside_box`."""
    return _call("exits", types.boolean, lowering.any_lane, system, point)


@intrinsic
def exits_taken(_: Context, system: _SystemType, point: PointType) -> Intrinsic:
    """How many coordinates of an iterate are outside."""
    return _call("exits", types.int64, _count_lanes, system, point)
