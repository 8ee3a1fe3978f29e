"""A small map's equations in vector registers, as definitions of the stubs that kernels call."""

import hashlib
from collections.abc import Callable, Container, Iterator
from functools import partial

import numpy as np
from llvmlite import ir

from fmc_core.compiler import lowering
from fmc_core.compiler.buffers import DOUBLES
from fmc_core.compiler.lowering import DOUBLE, INDEX, WORD
from fmc_core.compiler.outline import POINT_GRAPHS, Outline
from fmc_core.compiler.program import choose_layout, vectorise
from fmc_core.compiler.registers import Registers, assemble, split
from fmc_core.compiler.stubs import PREFIX, StubSystem
from fmc_core.systems.protocol import System

_FLAG = ir.IntType(1)
# Its name, the types of its result and its arguments, and what emits it from a builder and the arguments.
_Stub = tuple[str, list[ir.Type], Callable[..., ir.Value | None]]


class InlineSystem:
    def __init__(self, system: System, outline: Outline) -> None:
        graphs = {name: dict(enumerate(outputs)) for name, outputs in outline.points.items()} | outline.tests
        graphs |= {name: {0: output} for name, output in outline.numbers.items()}
        layout, constants = choose_layout(system.step), np.concatenate(outline.box).tolist()
        self._programs = {name: vectorise(outputs, layout, constants) for name, outputs in graphs.items()}
        self._constants, self._facts, self.point = np.array(constants), outline.facts, Registers(layout)
        self.digest = hashlib.sha256(repr((layout, self._programs, self._facts)).encode()).hexdigest()
        self.address, self.type = self._constants.ctypes.data, StubSystem()
        self.vectors = len(layout)
        self.iteration_work = 3 + len(self._programs["image"].instructions) // 24

    def define(self, module: ir.Module, wanted: Container[str], fixed: int | None) -> None:
        for name, (result, *arguments), emit in self._stubs(fixed):
            if name in wanted:
                function = ir.Function(module, ir.FunctionType(result, arguments), PREFIX + name)
                function.attributes.add("alwaysinline")
                builder = ir.IRBuilder(function.append_basic_block())
                value = emit(builder, *function.args)
                builder.ret_void() if value is None else builder.ret(value)

    def _stubs(self, fixed: int | None) -> Iterator[_Stub]:
        registers, point = self.point, self.point.type
        yield "fixed", [WORD, WORD], lambda builder, number: number if fixed is None else WORD(fixed)
        yield "is_parametrised", [_FLAG, WORD], self._is_parametrised
        yield "weight", [DOUBLE, DOUBLES, point], self._weight
        for name in self._facts._fields:
            yield name, [WORD], partial(self._fact, name)
        for name in POINT_GRAPHS:
            yield name, [point, DOUBLES, point, point], partial(self._apply, name)
        for name in ("exits", "outside"):
            yield f"count.{name}", [WORD, DOUBLES, point], partial(self._count, name)
            yield f"any.{name}", [_FLAG, DOUBLES, point], partial(self._any, name)
        yield "zero", [point], lambda builder: point(None)
        yield "load", [point, DOUBLES, WORD], registers.load
        yield "store", [ir.VoidType(), DOUBLES, WORD, point], registers.store
        yield "magnitude", [DOUBLE, point], registers.magnitude
        yield "dot", [DOUBLE, point, point], registers.dot
        yield "flip_signs", [point, point, WORD], registers.flip_signs
        yield "scatter", [point, WORD], registers.scatter
        yield "scale", [point, DOUBLE, point], registers.scale
        for name in ("fadd", "fsub", "fmul"):
            yield name, [point, point, point], partial(registers.operate, name)

    def _fact(self, name: str, builder: ir.IRBuilder) -> ir.Value:
        return WORD(int(getattr(self._facts, name)))

    def _is_parametrised(self, builder: ir.IRBuilder, n: ir.Value) -> ir.Value:
        return builder.icmp_signed("==", n, WORD(0)) if "start" in self._programs else _FLAG(0)

    def _run(self, name: str, builder: ir.IRBuilder, system: ir.Value, *points: ir.Value) -> list[ir.Value]:
        vectors = [split(builder, point) for point in points]
        return lowering.run(builder, self._programs[name], self.point.layout, system, vectors)

    def _apply(self, name: str, builder: ir.IRBuilder, system: ir.Value, *points: ir.Value) -> ir.Value:
        is_absent = name not in self._programs
        return points[-1] if is_absent else assemble(builder, self._run(name, builder, system, *points))

    def _weight(self, builder: ir.IRBuilder, system: ir.Value, point: ir.Value) -> ir.Value:
        if "weight" not in self._programs:
            return DOUBLE(0)
        return builder.extract_element(self._run("weight", builder, system, point)[0], INDEX(0))

    def _count(self, name: str, builder: ir.IRBuilder, system: ir.Value, point: ir.Value) -> ir.Value:
        flags = self._run(name, builder, system, point)
        ones = [builder.zext(vector, ir.VectorType(WORD, vector.type.count)) for vector in flags]
        return lowering.merge_lanes(builder, ones, builder.add)

    def _any(self, name: str, builder: ir.IRBuilder, system: ir.Value, point: ir.Value) -> ir.Value:
        return lowering.any_lane(builder, self._run(name, builder, system, point))
