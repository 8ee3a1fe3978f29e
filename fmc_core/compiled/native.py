"""A system as a Numba value. Its type holds the equations, so each kernel is compiled for each system.

Each `@intrinsic` below takes Numba's typing context first; callers leave it out.
"""

import hashlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from fmc_core.compiled import lowering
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
        self.iteration_work = 3 + len(programs["image"][0]) // 24


@lru_cache(maxsize=1)  # a run asks once for each of its kernels and moves
def native(system: System) -> NativeSystem:
    return NativeSystem(system)


@register_model(_SystemType)
class _SystemModel(models.PrimitiveModel):
    """At run time a system is a pointer to its constants."""

    def __init__(self, manager: Any, map_type: _SystemType) -> None:
        super().__init__(manager, map_type, lowering.DOUBLE.as_pointer())


@unbox(_SystemType)
def _unbox(_: Any, native: Any, boxing: Any) -> Any:
    address = boxing.pyapi.object_getattr_string(native, "address")
    pointer = boxing.pyapi.long_as_voidptr(address)
    boxing.pyapi.decref(address)
    return NativeValue(boxing.builder.bitcast(pointer, lowering.DOUBLE.as_pointer()))


def _call(name: str, result: Any, finish: Any, system: Any, *points: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vectors = [split(builder, point) for point in args[1:]]
        return finish(builder, lowering.run(builder, system.programs[name], system.layout, args[0], vectors))

    return result(system, *points), emit


def _count_lanes(builder: Any, flags: list[Any]) -> Any:
    ones = [builder.zext(vector, ir.VectorType(ir.IntType(64), vector.type.count)) for vector in flags]
    return lowering.merge_lanes(builder, ones, builder.add)


def _constant(system: Any, value: int) -> Any:
    return types.intp(system), lambda context, *_: context.get_constant(types.intp, int(value))


@intrinsic
def dimension(_: Any, system: Any) -> Any:
    return _constant(system, system.dimension)


@intrinsic
def box(_: Any, system: Any) -> Any:
    """A NativeBox, which lasts as long as the system."""
    row = types.Array(types.float64, 1, "C")
    record = types.NamedUniTuple(row, len(NativeBox._fields), NativeBox)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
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
def is_smooth(_: Any, system: Any) -> Any:
    return _constant(system, system.is_smooth)


@intrinsic
def drains(_: Any, system: Any) -> Any:
    """Whether iterates need `refilled_image`."""
    return _constant(system, "refilled" in system.programs)


@intrinsic
def load(_: Any, system: Any, rows: Any, index: Any) -> Any:
    """rows[index], as a point."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        pointers = row_pointers(context, builder, system.layout, (rows, args[1]), args[2])
        return assemble(builder, [builder.load(pointer, align=8) for pointer in pointers])

    return PointType(system.layout)(system, rows, types.intp), emit


@intrinsic
def zero(_: Any, system: Any) -> Any:
    point = PointType(system.layout)
    return point(system), lambda context, *_: context.get_constant_null(point)


@intrinsic
def image(_: Any, system: Any, point: Any) -> Any:
    """F(point)."""
    return _call("image", point, assemble, system, point)


@intrinsic
def refilled_image(_: Any, system: Any, point: Any, noise: Any) -> Any:
    """F(point), with digits from `noise` in place of those that it shifts out."""
    return _call(
        "refilled" if "refilled" in system.programs else "image", point, assemble, system, point, noise
    )


@intrinsic
def tangent(_: Any, system: Any, point: Any, offset: Any) -> Any:
    """DF(point) · offset."""
    return _call("tangent", point, assemble, system, point, offset)


@intrinsic
def fold(_: Any, system: Any, point: Any) -> Any:
    return _call("fold", point, assemble, system, point)


@intrinsic
def shortest(_: Any, system: Any, difference: Any) -> Any:
    return _call("shortest", difference, assemble, system, difference)


@intrinsic
def outside_box(_: Any, system: Any, point: Any) -> Any:
    return _call("outside", types.boolean, lowering.any_lane, system, point)


@intrinsic
def escaped(_: Any, system: Any, point: Any) -> Any:
    """For iterates only: a start needs `outside_box`."""
    return _call("exits", types.boolean, lowering.any_lane, system, point)


@intrinsic
def exits_taken(_: Any, system: Any, point: Any) -> Any:
    """How many coordinates of an iterate are outside."""
    return _call("exits", types.int64, _count_lanes, system, point)
