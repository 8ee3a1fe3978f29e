"""A small map, whose equations are its Numba type. Each kernel is compiled for it, with the map inlined."""

import hashlib
from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba.core.base import BaseContext

from fmc_core.compiled import lowering
from fmc_core.compiled.lowering import DOUBLE, INDEX, WORD, Values
from fmc_core.compiled.outline import Facts, Outline, SystemType, register_system
from fmc_core.compiled.program import Layout, Program, choose_layout, vectorise
from fmc_core.compiled.registers import RegisterPoint, assemble, split
from fmc_core.systems.protocol import System


@register_system
class _InlineType(SystemType):
    """At run time it points to its constants, which the box heads."""

    def __init__(self, layout: Layout, programs: dict[str, Program], facts: Facts) -> None:
        self.point, self._programs, self._facts = RegisterPoint(layout), programs, facts
        digest = hashlib.sha256(repr((layout, programs, facts)).encode()).hexdigest()[:20]
        super().__init__(name=f"System({digest})")

    def fact(self, builder: ir.IRBuilder, system: ir.Value, name: str) -> ir.Value:
        return WORD(int(getattr(self._facts, name)))

    def box_rows(self, builder: ir.IRBuilder, system: ir.Value) -> ir.Value:
        return system

    def load(self, builder: ir.IRBuilder, system: ir.Value, rows: ir.Value, index: ir.Value) -> ir.Value:
        pointers = self.point.row_pointers(builder, rows, index)
        return assemble(builder, [builder.load(pointer, align=8) for pointer in pointers])

    def zero(self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value) -> ir.Value:
        return context.get_constant_null(self.point)

    def _run(self, builder: ir.IRBuilder, system: ir.Value, name: str, points: Values) -> list[ir.Value]:
        vectors = [split(builder, point) for point in points]
        return lowering.run(builder, self._programs[name], self.point.layout, system, vectors)

    def apply(
        self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value, name: str, points: Values
    ) -> ir.Value:
        is_absent = name not in self._programs
        return points[-1] if is_absent else assemble(builder, self._run(builder, system, name, points))

    def number(
        self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value, name: str, point: ir.Value
    ) -> ir.Value:
        if name not in self._programs:
            return DOUBLE(0)
        return builder.extract_element(self._run(builder, system, name, [point])[0], INDEX(0))

    def count(
        self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value, name: str, point: ir.Value
    ) -> ir.Value:
        flags = self._run(builder, system, name, [point])
        ones = [builder.zext(vector, ir.VectorType(WORD, vector.type.count)) for vector in flags]
        return lowering.merge_lanes(builder, ones, builder.add)

    def any(
        self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value, name: str, point: ir.Value
    ) -> ir.Value:
        return lowering.any_lane(builder, self._run(builder, system, name, [point]))

    def in_box_row(
        self,
        builder: ir.IRBuilder,
        system: ir.Value,
        n: ir.Value,
        there: Callable[[], ir.Value],
        elsewhere: ir.Value,
    ) -> ir.Value:
        if "start" not in self._programs:
            return elsewhere
        return lowering.either(builder, builder.icmp_signed("==", n, WORD(0)), there, elsewhere)


class InlineSystem:
    def __init__(self, system: System, outline: Outline) -> None:
        graphs = {name: dict(enumerate(outputs)) for name, outputs in outline.points.items()} | outline.tests
        graphs |= {name: {0: output} for name, output in outline.numbers.items()}
        layout, constants = choose_layout(system.step), np.concatenate(outline.box).tolist()
        programs = {name: vectorise(outputs, layout, constants) for name, outputs in graphs.items()}
        self._constants = np.array(constants)
        self.address, self.type = self._constants.ctypes.data, _InlineType(layout, programs, outline.facts)
        self.vectors, self.iteration_work = len(layout), 3 + len(programs["image"].instructions) // 24
