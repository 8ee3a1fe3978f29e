"""What compiled code knows of a system, whether its equations are `inline.py` or `called.py`."""

from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.datamodel import DataModelManager
from numba.core.pythonapi import _UnboxContext
from numba.extending import NativeValue, models, register_model, unbox

from fmc_core.compiler.lowering import DOUBLE
from fmc_core.compiler.program import choose_layout
from fmc_core.symbolic.expression import Expr, as_expr, as_number
from fmc_core.systems.probes.sites import MOST_WHOLE, mended_population
from fmc_core.systems.protocol import System

MOST_INLINE = 64  # coordinates
_MOST_VECTORS = 31  # in a point of a larger lattice, which must fit into `stubs.ANY_POINT`
_MOST_REMEMBERED = 8  # of a flow whose Jacobians are worth keeping
_PROBES = 4
POINT_GRAPHS = ("image", "tangent", "fold", "shortest", "dithered", "start", "start_tangent", "flags")


class NativeBox(NamedTuple):
    """The box, with zeros for the axes that only the state has; and the state's own scales."""

    lower: np.ndarray
    widths: np.ndarray
    diagonal: np.ndarray  # at most of length 1
    last_digits: np.ndarray  # a few times the rounding of the box's largest numbers
    extent: np.ndarray  # the region's widths
    per_unit: np.ndarray  # offsets are judged in units of an eighth of the region, which is 1 for Hénon
    rounding: np.ndarray  # as `last_digits`, of the region


class Facts(NamedTuple):
    dimension: int
    box_dimension: int
    carried_columns: int  # of the Jacobians' products: all, or a few probes where all would cost too much
    remembers_jacobians: bool  # a tangent is dear at a new point, and cheap at a recent one
    is_smooth: bool
    loses_bits: bool
    has_weight: bool


class Outline(NamedTuple):
    facts: Facts
    box: NativeBox
    points: dict[str, list[Expr]]  # graphs that give a point. One that is absent changes nothing.
    tests: dict[str, dict[int, Expr]]  # conditions, by axis
    numbers: dict[str, Expr]  # one that is absent is zero


def is_inline(system: System) -> bool:
    """Whether its equations are compiled into each kernel, which makes an iteration very cheap."""
    if system.has_integrator or system.dimension <= MOST_INLINE:
        return not system.has_integrator
    # A lattice whose sites leak needs so many steps that its own machine code is worth the wait.
    return bool(mended_population(system)) and len(choose_layout(system.step)) <= _MOST_VECTORS


def outline(system: System) -> Outline:
    starts, region, size = system.box, system.region, system.dimension
    of_starts = (starts.corners[0], starts.widths, starts.shape / starts.dimension**0.5)
    padded = [np.pad(row, (0, size - len(row))) for row in (*of_starts, starts.last_digits)]
    points = {"image": system.image, "tangent": system.tangent}
    if region.periodic:
        points |= {"fold": region.fold, "shortest": region.shortest}
    if system.lossy_axes:
        points["dithered"] = system.dithered
    if system.start:
        points |= {"start": list(system.start), "start_tangent": system.start_tangent}
    if size <= MOST_WHOLE and not system.has_integrator:
        points["flags"] = [as_number(system.exits.get(axis, as_expr(0))) for axis in range(size)]
    is_small = size <= (_MOST_REMEMBERED if system.has_integrator else MOST_INLINE)
    facts = Facts(
        dimension=size,
        box_dimension=starts.dimension,
        carried_columns=size if is_small else _PROBES,
        remembers_jacobians=is_small and system.has_integrator,
        is_smooth=system.is_smooth,
        loses_bits=bool(system.lossy_axes),
        has_weight=bool(system.weight),
    )
    box = NativeBox._make([*padded, region.widths, 8 / region.widths, region.last_digits])
    numbers = {"weight": system.weight[0]} if system.weight else {}
    return Outline(facts, box, points, {"exits": system.exits, "outside": starts.outside}, numbers)


class SystemType(types.Type):
    """At run time a system is a pointer. A subclass has its `point` type, and emits `fact`, `box_rows`,
    `load`, `zero`, `apply`, `number`, `count`, `any` and `in_box_row`, for the intrinsics of `native.py`."""


def register_system(kind: type[SystemType]) -> type[SystemType]:
    @register_model(kind)
    class Model(models.PrimitiveModel):
        def __init__(self, manager: DataModelManager, system: SystemType) -> None:
            super().__init__(manager, system, DOUBLE.as_pointer())

    @unbox(kind)
    def from_address(_: SystemType, native: ir.Value, boxing: _UnboxContext) -> NativeValue:
        address = boxing.pyapi.object_getattr_string(native, "address")
        pointer = boxing.pyapi.long_as_voidptr(address)
        boxing.pyapi.decref(address)
        return NativeValue(boxing.builder.bitcast(pointer, DOUBLE.as_pointer()))

    return kind
