"""A map as a Numba value. Its type holds the equations, so each kernel is compiled for each map.

Each `@intrinsic` below takes Numba's typing context first; callers leave it out.
"""

import hashlib
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from fmc_core.compiled import lowering
from fmc_core.compiled.points import PointType, assemble, row_pointers, split
from fmc_core.compiled.program import Layout, Program, choose_layout, vectorise
from fmc_core.systems.protocol import System


class _SystemType(types.Type):
    def __init__(
        self, layout: Layout, programs: dict[str, Program], expanding_count: int, is_smooth: bool
    ) -> None:
        self.is_smooth = is_smooth  # it follows from the programs, so the digest needs none of it
        self.layout, self.programs, self.expanding_count = layout, programs, expanding_count
        self.digest = hashlib.sha256(repr((layout, programs, expanding_count)).encode()).hexdigest()[:20]
        super().__init__(name=f"Map({self.digest})")


@lru_cache(maxsize=1)  # a run asks once for each of its kernels
def _vectorised(system: System) -> tuple[Layout, dict[str, Program], np.ndarray]:
    """The layout of a point, the programs by name, and their constants."""
    layout = choose_layout(system.step)
    points = {
        "image": system.image,
        "tangent": system.tangent,
        "fold": system.box.fold,
        "shortest": system.box.shortest,
    }
    graphs = {name: dict(enumerate(outputs)) for name, outputs in points.items()}
    graphs |= {"exits": system.exits, "outside": system.box.outside}
    if system.draining:
        graphs["refilled"] = dict(enumerate(system.refilled))
    constants: list[float] = []
    programs = {name: vectorise(outputs, layout, constants) for name, outputs in graphs.items()}
    return layout, programs, np.array(constants)


class NativeSystem:
    def __init__(self, system: System, expanding_count: int = 0) -> None:
        layout, programs, self._constants = _vectorised(system)
        self.address = self._constants.ctypes.data
        self._numba_type_ = _SystemType(layout, programs, expanding_count, system.is_smooth)
        self.digest = self._numba_type_.digest
        self.instructions = len(programs["image"][0])
        self.vectors = len(layout)


@register_model(_SystemType)
class _SystemModel(models.PrimitiveModel):
    """At run time a map is a pointer to its constants."""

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
    return _constant(system, system.layout[-1][-1] + 1)


@intrinsic
def expanding_count(_: Any, system: Any) -> Any:
    return _constant(system, system.expanding_count)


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
