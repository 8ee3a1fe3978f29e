"""A flow or a large map, whose equations kernels call through pointers. All share one Numba type, so a
kernel is compiled once for all of them, and only their routines are made for each."""

import operator
from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.base import BaseContext

from fmc_core.compiler import buffers, lowering
from fmc_core.compiler.buffers import BUFFERS, DOUBLES, BufferPoint, word
from fmc_core.compiler.lowering import DOUBLE, WORD, Values
from fmc_core.compiler.outline import MOST_INLINE, POINT_GRAPHS, Facts, Outline, SystemType, register_system
from fmc_core.compiler.player import played
from fmc_core.compiler.routines import ROUTINE, compiled
from fmc_core.symbolic.arrays import pairwise
from fmc_core.symbolic.expression import as_expr, as_number
from fmc_core.systems.probes.sites import mended_population
from fmc_core.systems.protocol import System

_ROUTINES = (*POINT_GRAPHS, "exits", "outside", "weight")
# At run time it points to these words. A routine has two: its code's address, and its data's.
_WORDS = (
    *("size", "taken", "buffers", "box", "zero", *Facts._fields),
    *(part for name in _ROUTINES for part in (name, f"{name} data")),
)
_MOST_COMPILED = 600  # operations in a step, past which a tape is about as fast
_MOST_FOR_A_LATTICE = 4000  # whose sites leak, and do not fill vectors. A tape would gather every operand.


def _word(builder: ir.IRBuilder, system: ir.Value, name: str) -> ir.Value:
    return word(builder, _ring(builder, system), _WORDS.index(name))


def _ring(builder: ir.IRBuilder, system: ir.Value) -> ir.Value:
    return builder.bitcast(system, WORD.as_pointer())


def _has(builder: ir.IRBuilder, system: ir.Value, name: str) -> ir.Value:
    return builder.icmp_unsigned("!=", _word(builder, system, name), WORD(0))


def _call(
    context: BaseContext, builder: ir.IRBuilder, system: ir.Value, name: str, points: Values, out: ir.Value
) -> None:
    first, second = (buffers.values_of(context, builder, points[place]) for place in (0, -1))
    data = builder.inttoptr(_word(builder, system, f"{name} data"), DOUBLES)
    builder.call(
        builder.inttoptr(_word(builder, system, name), ROUTINE.as_pointer()), [data, first, second, out]
    )


@register_system
class _CalledType(SystemType):
    def __init__(self) -> None:
        self.point = BufferPoint()
        super().__init__(name="CalledSystem")

    def fact(self, builder: ir.IRBuilder, system: ir.Value, name: str) -> ir.Value:
        return _word(builder, system, name)

    def box_rows(self, builder: ir.IRBuilder, system: ir.Value) -> ir.Value:
        return builder.inttoptr(_word(builder, system, "box"), DOUBLES)

    def load(self, builder: ir.IRBuilder, system: ir.Value, rows: ir.Value, index: ir.Value) -> ir.Value:
        ring = _ring(builder, system)
        return buffers.view(builder, ring, buffers.row_of(builder, ring, rows, index))

    def zero(self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value) -> ir.Value:
        zeros = builder.inttoptr(_word(builder, system, "zero"), DOUBLES)
        return buffers.view(builder, _ring(builder, system), zeros)

    def apply(
        self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value, name: str, points: Values
    ) -> ir.Value:
        def result() -> ir.Value:
            point, values = buffers.take(builder, _ring(builder, system))
            _call(context, builder, system, name, points, values)
            return point

        return lowering.either(builder, _has(builder, system, name), result, points[-1])

    def number(
        self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value, name: str, point: ir.Value
    ) -> ir.Value:
        result = cgutils.alloca_once_value(builder, DOUBLE(0))
        with builder.if_then(_has(builder, system, name)):
            _call(context, builder, system, name, [point], result)
        return builder.load(result)

    def count(
        self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value, name: str, point: ir.Value
    ) -> ir.Value:
        total = cgutils.alloca_once(builder, DOUBLE)
        _call(context, builder, system, name, [point], total)
        return builder.fptosi(builder.load(total), WORD)

    def any(
        self, context: BaseContext, builder: ir.IRBuilder, system: ir.Value, name: str, point: ir.Value
    ) -> ir.Value:
        return builder.icmp_signed(">", self.count(context, builder, system, name, point), WORD(0))

    def in_box_row(
        self,
        builder: ir.IRBuilder,
        system: ir.Value,
        n: ir.Value,
        there: Callable[[], ir.Value],
        elsewhere: ir.Value,
    ) -> ir.Value:
        is_there = builder.and_(_has(builder, system, "start"), builder.icmp_signed("==", n, WORD(0)))
        return lowering.either(builder, is_there, there, elsewhere)


class CalledSystem:
    def __init__(self, system: System, outline: Outline) -> None:
        size, work = system.dimension, system.cost // max(system.steps, 1)
        counts = {
            name: [pairwise(operator.add, list(map(as_number, tests.values())) or [as_expr(0)])]
            for name, tests in outline.tests.items()
        }
        graphs = outline.points | counts | {name: [output] for name, output in outline.numbers.items()}
        is_large = size > MOST_INLINE or (work > _MOST_COMPILED and not outline.facts.remembers_jacobians)
        if is_large and not (work <= _MOST_FOR_A_LATTICE and mended_population(system)):
            self._routines = {name: played(outputs, size) for name, outputs in graphs.items()}
        else:
            self._routines = compiled(graphs, size, outline.facts.remembers_jacobians)
        self._memory = {"buffers": np.zeros((BUFFERS, size)), "box": np.array(outline.box)}
        self._memory["zero"] = np.zeros(size)
        words = {"size": size, **outline.facts._asdict()}
        words |= {name: array.ctypes.data for name, array in self._memory.items()}
        for name, routine in self._routines.items():
            words |= {name: routine.address, f"{name} data": routine.data.ctypes.data}
        self._words = np.array([words.get(name, 0) for name in _WORDS], np.int64)
        self.address, self.type = self._words.ctypes.data, _CalledType()
        # Tangents are counted in with the iterations that call for them.
        self.vectors, self.iteration_work = 8 + 2 * size, 20 + system.cost // 2
