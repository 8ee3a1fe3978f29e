"""Plays tapes. It is one routine, the same for every large system."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary

from fmc_core.compiler.lowering import DOUBLE, WORD, operate
from fmc_core.compiler.routines import Routine, link, new_module, new_routine
from fmc_core.compiler.vector_noise import VectorNoise
from fmc_core.symbolic.evaluation import tape_of
from fmc_core.symbolic.expression import CONDITIONS, FUNCTIONS, Expr
from fmc_core.symbolic.noise import NOISE_OPERATIONS
from fmc_core.symbolic.tape import OVERRUN

_ARITIES = {
    **dict.fromkeys(("copy", "drive", "neg", "abs", "floor", "binade", "not", *FUNCTIONS), 1),
    **dict.fromkeys(NOISE_OPERATIONS, 1),
    **dict.fromkeys(("add", "sub", "mul", "div", "lt", "le", "and", "or", "atan2", "hypot"), 2),
    "select": 3,
}
_OPS = (*_ARITIES, "gather", "repeat", "unless")
_TAKES_FLAGS = {"and": 2, "or": 2, "not": 1, "select": 1}  # how many of its first operands
# A tape's data is these words, and then for each step its op, target, length and three sources.
_HEAD = ("values", "indices", "size", "first", "second", "results", "outputs", "steps")
_STEP_WORDS = 6


def played(outputs: Sequence[Expr], size: int) -> Routine:
    tape = tape_of(outputs, [size, size])
    room = np.zeros(len(tape.values) + OVERRUN)
    values = room[-room.ctypes.data // 8 % OVERRUN :][: len(tape.values)]  # aligned with cache lines
    values[:], indices = tape.values, np.array([*tape.indices, 0], np.int64)
    head = (values.ctypes.data, indices.ctypes.data, size, *tape.arguments, tape.results, len(outputs))
    steps = [
        (_OPS.index(op), target, length, *sources, 0, 0, 0)[:_STEP_WORDS]
        for op, target, length, sources in tape.steps
    ]
    data = np.array([*head, len(steps), *(each for step in steps for each in step)], np.int64)
    return Routine(_player()[0], data, (values, indices))


@cache
def _player() -> tuple[int, JITCodeLibrary]:
    module = new_module()
    builder = new_routine(module, "play")
    data, first, second, out = builder.function.args
    words = builder.bitcast(data, WORD.as_pointer())
    head = {name: builder.load(builder.gep(words, [WORD(place)])) for place, name in enumerate(_HEAD)}
    values = builder.inttoptr(head["values"], DOUBLE.as_pointer())
    for name, point in (("first", first), ("second", second)):
        cgutils.raw_memcpy(builder, builder.gep(values, [head[name]]), point, head["size"], 8)
    _emit_steps(builder, builder.gep(words, [WORD(len(_HEAD))]), head, values)
    cgutils.raw_memcpy(builder, out, builder.gep(values, [head["results"]]), head["outputs"], 8)
    builder.ret_void()
    library = link(module)
    return library.get_pointer_to_function(builder.function.name), library


def _emit_steps(builder: ir.IRBuilder, steps: ir.Value, head: dict[str, ir.Value], values: ir.Value) -> None:
    place, turn = (cgutils.alloca_once_value(builder, WORD(0)) for _ in range(2))
    ask, fetch, end = (builder.append_basic_block() for _ in range(3))
    builder.branch(ask)
    builder.position_at_end(ask)
    builder.cbranch(builder.icmp_signed("<", builder.load(place), head["steps"]), fetch, end)

    builder.position_at_end(fetch)
    step = builder.gep(steps, [builder.mul(builder.load(place), WORD(_STEP_WORDS))])
    code, target, length, *sources = (
        builder.load(builder.gep(step, [WORD(each)])) for each in range(_STEP_WORDS)
    )
    builder.store(builder.add(builder.load(place), WORD(1)), place)
    switch = builder.switch(code, end)
    for number, op in enumerate(_OPS):
        switch.add_case(WORD(number), block := builder.append_basic_block())
        builder.position_at_end(block)
        if op == "repeat":
            done = builder.add(builder.load(turn), WORD(1))
            goes_on = builder.icmp_signed("<", done, length)
            builder.store(builder.select(goes_on, done, WORD(0)), turn)
            builder.store(builder.select(goes_on, target, builder.load(place)), place)
        elif op == "unless":
            is_positive = builder.fcmp_ordered(">", builder.load(builder.gep(values, sources[:1])), DOUBLE(0))
            builder.store(builder.select(is_positive, builder.load(place), target), place)
        elif op == "gather":
            indices = builder.gep(builder.inttoptr(head["indices"], WORD.as_pointer()), sources[:1])
            with cgutils.for_range(builder, length) as each:
                value = builder.load(builder.gep(values, [builder.load(builder.gep(indices, [each.index]))]))
                builder.store(value, builder.gep(values, [builder.add(target, each.index)]))
        else:
            row = builder.mul(builder.load(turn), length) if op == "drive" else WORD(0)
            starts = [target, *(builder.add(source, row) for source in sources[: _ARITIES[op]])]
            _emit_stretch(builder, op, [builder.gep(values, [start]) for start in starts], length)
        builder.branch(ask)
    builder.position_at_end(end)


def _emit_stretch(builder: ir.IRBuilder, op: str, stretches: list[ir.Value], length: ir.Value) -> None:
    """The first stretch is the target. A condition is held as 0 or 1."""
    lanes = 1 if op in FUNCTIONS and op != "sqrt" else OVERRUN
    vector = ir.VectorType(DOUBLE, lanes)
    with cgutils.for_range_slice(builder, WORD(0), length, WORD(lanes)) as (index, _):
        target, *sources = (
            builder.bitcast(builder.gep(each, [index]), vector.as_pointer()) for each in stretches
        )
        operands = [builder.load(source, align=8) for source in sources]
        for each in range(_TAKES_FLAGS.get(op, 0)):
            operands[each] = builder.fcmp_ordered("!=", operands[each], vector(None))
        emit = VectorNoise(builder, vector).operate if op in NOISE_OPERATIONS else partial(operate, builder)
        result = operands[0] if op in ("copy", "drive") else emit(op, operands)
        if op in CONDITIONS:
            result = builder.select(result, vector([1.0] * lanes), vector(None))
        builder.store(result, target, align=8)
