"""Compiles a graph for many points at once, with one point in each lane of a vector.

Points are held by (block, coordinate, lane). The graph's first argument is a point. Its second is noise,
uniform on [−½, ½) and fresh for each point and call. Constants go to a table, so other parameters and other
steps of an integrator need no new code. A large graph is played from a tape, in blocks of one point.
"""

import hashlib
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.registry import cpu_target
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from fmc_core.compiler.buffers import DOUBLES
from fmc_core.compiler.kernels import Kernel, inlined
from fmc_core.compiler.lowering import DOUBLE, INDEX, WORD, Intrinsic, Values, vector_at, while_positive
from fmc_core.compiler.machine_code import ENTRY, address_of
from fmc_core.compiler.outline import MOST_INLINE
from fmc_core.compiler.player import played
from fmc_core.compiler.points import ONE_AS_BITS, data_of
from fmc_core.compiler.routines import ROUTINE
from fmc_core.compiler.vector_noise import VectorNoise
from fmc_core.symbolic.arrays import pairwise
from fmc_core.symbolic.evaluation import double_constant, drive_table
from fmc_core.symbolic.expression import (
    CONDITIONS,
    Expr,
    Loop,
    as_condition,
    as_expr,
    as_number,
    nodes_in_order,
    reduce_graph,
    varying_arguments,
)
from fmc_core.symbolic.tape import OVERRUN

# Its table, the points, their images, a word of flags for each block, the random state, and how many points
# there are. It returns how many are flagged.
_FUNCTION = ir.FunctionType(WORD, [*[DOUBLES] * 5, WORD])
_CACHE_LINE = 64  # bytes
_MOST_COMPILED = 12_000  # nodes, which take about a second
# Several vectors side by side keep the processor busy, as long as they leave it registers to spare.
_WIDTHS, _DOUBLES_IN_FLIGHT = (32, 16, 8), 64


class LaneCode(NamedTuple):
    """What a kernel needs to `evaluate` a graph."""

    address: int
    table: np.ndarray


@intrinsic
def _call(_: Context, address: types.Integer, arrays: types.BaseTuple, count: types.Integer) -> Intrinsic:
    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        given = zip(arrays, cgutils.unpack_tuple(builder, args[1]), strict=True)
        pointers = [builder.bitcast(data_of(context, builder, *each), DOUBLES) for each in given]
        return builder.call(builder.inttoptr(args[0], _FUNCTION.as_pointer()), [*pointers, args[2]])

    return types.int64(types.int64, arrays, types.int64), emit


@inlined
def evaluate(
    code: LaneCode, points: np.ndarray, images: np.ndarray, flags: np.ndarray, random: np.ndarray, count: int
) -> int:
    """At the first `count` points, whose images may take their place. Returns how many pass the test."""
    return _call(code.address, (code.table, points, images, flags, random), count)


def _evaluated(
    code: LaneCode, points: np.ndarray, images: np.ndarray, flags: np.ndarray, random: np.ndarray, count: int
) -> int:
    return evaluate(code, points, images, flags, random, count)


def lanes_for(outputs: Sequence[Expr]) -> int:
    """It does not depend on the processor, so neither do the random numbers."""
    if len(outputs) > MOST_INLINE or len(nodes_in_order(outputs)) > _MOST_COMPILED:
        return 1
    return next((lanes for lanes in _WIDTHS if lanes * len(outputs) <= _DOUBLES_IN_FLIGHT), _WIDTHS[-1])


def random_state(lanes: int, rng: np.random.Generator) -> np.ndarray:
    return rng.bit_generator.random_raw((4, max(lanes, OVERRUN)))


def in_blocks(rows: np.ndarray, lanes: int, size: int = 0) -> np.ndarray:
    """From a row for each coordinate, and zeros up to `size`. The last block is filled with the last
    point."""
    whole, rest = divmod(len(rows[0]), lanes)
    blocks = np.zeros((whole + bool(rest), max(size, len(rows)), lanes))
    for axis, row in enumerate(rows):
        blocks[:whole, axis] = row[: whole * lanes].reshape(whole, lanes)
        if rest:
            blocks[-1, axis, :rest], blocks[-1, axis, rest:] = row[-rest:], row[-1]
    return blocks


def as_columns(blocks: np.ndarray, count: int) -> np.ndarray:
    used = blocks[: -(-count // blocks.shape[2])]
    return used.swapaxes(0, 1).reshape(blocks.shape[1], -1)[:, :count].copy()


class LaneFunction:
    """Of points with `size` coordinates. A point is flagged if any of the `tests` holds."""

    def __init__(self, outputs: Sequence[Expr], size: int, lanes: int, tests: Sequence[Expr] = ()) -> None:
        test = pairwise(operator.or_, list(tests)) if tests else as_condition(as_expr(0))
        module = cpu_target.target_context.create_module("lanes")
        self._emitter = _Emitter(module, list(map(as_number, outputs)), test, size, lanes)
        text, self.lanes, self._outputs = str(module), lanes, len(outputs)
        name = f"lanes_{hashlib.sha256(text.encode()).hexdigest()[:32]}"
        self.code = LaneCode(
            address_of(name, lambda: llvm.parse_assembly(text)), np.array(self._emitter.table)
        )
        self._kernel, self._graphs = Kernel(_evaluated), [*outputs, test]

    def __call__(self, points: np.ndarray, random: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of points that are columns: their images, and whether each is flagged."""
        blocks, count = in_blocks(points, self.lanes), points.shape[1]
        images, flags = np.empty((len(blocks), self._outputs, self.lanes)), np.empty(len(blocks), np.int64)
        self._kernel(self.code, blocks, images, flags, random, count)
        return as_columns(images, count), (flags[:, None] >> np.arange(self.lanes) & 1).ravel()[:count] > 0

    def second_argument(self, count: int, random: np.ndarray) -> np.ndarray:
        """The rows that its next call on so many points will draw. Those that it does not use are zero."""
        axes = _noisy_axes(self._graphs)
        drawn = [Expr("input", argument=1, axis=axis) for axis in axes]
        rows = np.zeros((max(axes) + 1, count))
        rows[axes] = LaneFunction(drawn, 1, self.lanes)(rows[:1], random.copy())[0]
        return rows

    def in_place(self, blocks: np.ndarray, random: np.ndarray, count: int) -> None:
        self.into(blocks, blocks, np.empty(len(blocks), np.int64), random, count)

    def into(
        self, blocks: np.ndarray, images: np.ndarray, flags: np.ndarray, random: np.ndarray, count: int
    ) -> None:
        self._kernel(self.code, blocks, images, flags, random, count)


class _Emitter:
    def __init__(self, module: ir.Module, outputs: list[Expr], test: Expr, size: int, lanes: int) -> None:
        function = ir.Function(module, _FUNCTION, ENTRY)
        # Otherwise vectors that spill cross cache lines in some processes, which then run up to 80% slower.
        function.attributes.alignstack = _CACHE_LINE
        function.attributes.add("nounwind")  # llvmlite writes the alignment only beside another attribute
        self._builder = builder = ir.IRBuilder(function.append_basic_block())
        self._table, points, images, flags, random, count = function.args
        for array in (self._table, flags, random):
            array.add_attribute("noalias")
        self._lanes, self._doubles = lanes, ir.VectorType(DOUBLE, lanes)
        self._math, self._random = VectorNoise(builder, self._doubles), random
        self.table, self._places = [0.0], dict[str, int]()
        self._owned: list[object] = []  # whatever the table points to

        flagged = cgutils.alloca_once_value(builder, WORD(0))
        with cgutils.for_range_slice(builder, WORD(0), count, WORD(lanes)) as (first, block):
            point = builder.gep(points, [builder.mul(first, WORD(size))])
            image = builder.gep(images, [builder.mul(first, WORD(len(outputs)))])
            holds = (self._from_a_tape if lanes == 1 else self._in_registers)(
                outputs, test, size, point, image
            )
            bits = self._of_real_points(holds, builder.sub(count, first))
            builder.store(bits, builder.gep(builder.bitcast(flags, WORD.as_pointer()), [block]))
            builder.store(builder.add(builder.load(flagged), builder.ctpop(bits)), flagged)
        builder.ret(builder.load(flagged))

    def _of_real_points(self, holds: ir.Value, left: ir.Value) -> ir.Value:
        """A bit for each lane, but none past the last point."""
        builder, lanes = self._builder, WORD(self._lanes)
        bits = builder.zext(builder.bitcast(holds, ir.IntType(self._lanes)), WORD)
        used = builder.select(builder.icmp_signed("<", left, lanes), left, lanes)
        return builder.and_(bits, builder.sub(builder.shl(WORD(1), used), WORD(1)))

    def _in_registers(
        self, outputs: list[Expr], test: Expr, size: int, point: ir.Value, image: ir.Value
    ) -> ir.Value:
        coordinates = [self._builder.load(self._row(point, axis), align=8) for axis in range(size)]
        noise = {
            axis: _noise(self._builder, self._random, self._lanes) for axis in _noisy_axes([*outputs, test])
        }
        *results, holds = self._graph([*outputs, test], coordinates, noise)
        for axis, result in enumerate(results):
            self._builder.store(result, self._row(image, axis), align=8)
        return holds

    def _from_a_tape(
        self, outputs: list[Expr], test: Expr, size: int, point: ir.Value, image: ir.Value
    ) -> ir.Value:
        builder, noises = self._builder, max(_noisy_axes([*outputs, test]), default=-1) + 1
        width = max(size, noises)
        tape = played([*outputs, as_number(test)], width)
        room = np.zeros((3, max(width, len(outputs)) + OVERRUN))
        self._owned += [tape, room]
        given, noise, results = (builder.inttoptr(self._word(row.ctypes.data), DOUBLES) for row in room)
        if width > size:  # the tape reads that many of each argument
            cgutils.raw_memcpy(builder, given, point, WORD(size), 8)
            point = given
        with cgutils.for_range_slice(builder, WORD(0), WORD(noises), WORD(OVERRUN)) as (axis, _):
            place = vector_at(builder, builder.gep(noise, [axis]), 0, OVERRUN)
            builder.store(_noise(builder, self._random, OVERRUN), place, align=8)
        play = builder.inttoptr(self._word(tape.address), ROUTINE.as_pointer())
        builder.call(
            play, [builder.inttoptr(self._word(tape.data.ctypes.data), DOUBLES), point, noise, results]
        )
        cgutils.raw_memcpy(builder, image, results, WORD(len(outputs)), 8)
        holds = builder.load(self._row(results, len(outputs)), align=8)
        return builder.fcmp_ordered("!=", holds, self._doubles(None))

    def _graph(
        self, outputs: Sequence[Expr], first: Values, second: dict[int, ir.Value], wanted: ir.Value = None
    ) -> list[ir.Value]:
        """Only the `wanted` lanes need be right, if those are given."""
        done: dict[tuple[object, ...], ir.Value] = {}  # so that a function which is written twice is run once

        def emit(node: Expr, operands: list[ir.Value]) -> ir.Value:
            if node.op == "input":
                return second[node.axis] if node.argument else first[node.axis]
            if node.loop:
                return (
                    self._loop(node.loop, operands)
                    if node.loop.turns
                    else self._open_loop(node.loop, operands, wanted)
                )
            if node.op == "item":
                return operands[0][node.axis]
            key = (
                (node.op, *map(id, operands)) if operands else (node.op in CONDITIONS, double_constant(node))
            )
            if key not in done:
                done[key] = self._math.operate(node.op, operands) if operands else self._constant(node)
            return done[key]

        return reduce_graph(outputs, varying_arguments, emit)

    def _open_loop(self, loop: Loop, initial: Values, wanted: ir.Value) -> list[ir.Value]:
        gate = initial[0] if wanted is None else self._builder.select(wanted, initial[0], self._doubles(None))
        return while_positive(
            self._builder, [gate, *initial[1:]], lambda state, going: self._graph(loop.body, state, {}, going)
        )

    def _loop(self, loop: Loop, initial: Values) -> list[ir.Value]:
        builder, turns = self._builder, self._word(loop.turns)
        self._owned.append(drive := np.ascontiguousarray(drive_table(loop)))
        rows = builder.inttoptr(self._word(drive.ctypes.data), DOUBLES)
        state = [cgutils.alloca_once_value(builder, value) for value in initial]
        with cgutils.for_range(builder, turns) as turn:
            row = builder.gep(rows, [builder.mul(turn.index, WORD(len(loop.drive)))])
            driven = {axis: self._broadcast(row, axis) for axis in range(len(loop.drive))}
            for result, place in zip(
                self._graph(loop.body, list(map(builder.load, state)), driven), state, strict=True
            ):
                builder.store(result, place)
        return list(map(builder.load, state))

    def _constant(self, node: Expr) -> ir.Value:
        number = float(double_constant(node))
        if (place := self._places.setdefault(number.hex(), len(self.table))) == len(self.table):
            self.table.append(number)
        value = self._broadcast(self._table, place)
        return self._builder.fcmp_ordered("!=", value, value.type(None)) if node.op in CONDITIONS else value

    def _word(self, number: int) -> ir.Value:
        """A count or an address, which the table holds as the bits of a double."""
        self.table.append(np.int64(number).view(float))
        place = self._builder.gep(self._table, [WORD(len(self.table) - 1)])
        return self._builder.load(self._builder.bitcast(place, WORD.as_pointer()))

    def _broadcast(self, doubles: ir.Value, place: int) -> ir.Value:
        one = self._builder.load(vector_at(self._builder, doubles, place, 1), align=8)
        return self._builder.shuffle_vector(one, one, ir.VectorType(INDEX, self._lanes)(None))

    def _row(self, block: ir.Value, axis: int) -> ir.Value:
        return vector_at(self._builder, block, axis * self._lanes, self._lanes)


def _noise(builder: ir.IRBuilder, random: ir.Value, lanes: int) -> ir.Value:
    """A stream in each lane, by Doty-Humphrey's SFC64, which NumPy has too."""
    words, doubles = ir.VectorType(WORD, lanes), ir.VectorType(DOUBLE, lanes)
    places = [
        builder.bitcast(vector_at(builder, random, row * lanes, lanes), words.as_pointer())
        for row in range(4)
    ]
    a, b, c, counter = (builder.load(place, align=8) for place in places)

    def each(number: int) -> ir.Value:
        return words([number] * lanes)

    drawn = builder.add(builder.add(a, b), counter)
    turned = builder.or_(builder.shl(c, each(24)), builder.lshr(c, each(40)))
    a, b = builder.xor(b, builder.lshr(b, each(11))), builder.add(c, builder.shl(c, each(3)))
    following = (a, b, builder.add(turned, drawn), builder.add(counter, each(1)))
    for place, word in zip(places, following, strict=True):
        builder.store(word, place, align=8)
    one_to_two = builder.bitcast(builder.or_(builder.lshr(drawn, each(12)), each(ONE_AS_BITS)), doubles)
    return builder.fsub(one_to_two, doubles([1.5] * lanes))


def _noisy_axes(outputs: Sequence[Expr]) -> list[int]:
    nodes: list[Expr] = []
    reduce_graph(outputs, varying_arguments, lambda node, _: nodes.append(node))
    return sorted({node.axis for node in nodes if node.op == "input" and node.argument})
