"""Compiles a small system's graphs on their own, into routines that kernels call. An integrator is a loop."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from fmc_core.compiler.lowering import (
    DOUBLE,
    FUSE,
    INDEX,
    WORD,
    Values,
    operate,
    pack,
    unpack,
    vector_at,
    while_positive,
)
from fmc_core.symbolic.evaluation import double_constant, drive_table
from fmc_core.symbolic.expression import CONDITIONS, Expr, Loop, reduce_graph, varying_arguments

ROUTINE = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * 4)  # its data, two points, and its result
_LANES = 4  # columns of a Jacobian that are integrated at once
_MEMO_BITS = 11
_MIXER = 0x9E3779B97F4A7C15
_serial_numbers = count()


class Routine(NamedTuple):
    address: int
    data: np.ndarray
    owned: object  # whatever else its code and data point to


def new_module() -> ir.Module:
    return cpu_target.target_context.create_module(f"fmc_routines_{next(_serial_numbers)}")


def new_routine(module: ir.Module, name: str) -> ir.IRBuilder:
    return ir.IRBuilder(ir.Function(module, ROUTINE, f"{module.name}_{name}").append_basic_block())


@global_compiler_lock
def link(module: ir.Module) -> JITCodeLibrary:
    library = cpu_target.target_context.codegen().create_library(module.name)
    library.add_ir_module(module)
    library.finalize()
    return library


def compiled(graphs: Mapping[str, Sequence[Expr]], size: int, remembers: bool) -> dict[str, Routine]:
    """If it `remembers`, the tangent keeps the Jacobians of recent points."""
    module, data = new_module(), dict.fromkeys(graphs, np.zeros(1))
    for name, outputs in graphs.items():
        builder = new_routine(module, name)
        own, first, second, out = builder.function.args
        point, offset = (_load(builder, pointer, size) for pointer in (first, second))
        if name == "tangent" and remembers:
            data[name] = np.full((2**_MEMO_BITS, _entry_size(size)), -1, np.int64)  # no point has these bits
            results = _remembered(builder, outputs, own, point, offset)
        else:
            results = _emit(builder, outputs, [point, offset])
        for axis, result in enumerate(results):
            builder.store(result, vector_at(builder, out, axis, 1), align=8)
        builder.ret_void()
    library = link(module)
    return {
        name: Routine(library.get_pointer_to_function(f"{module.name}_{name}"), data[name], library)
        for name in graphs
    }


def _load(builder: ir.IRBuilder, pointer: ir.Value, size: int) -> list[ir.Value]:
    return [builder.load(vector_at(builder, pointer, axis, 1), align=8) for axis in range(size)]


def _widened(builder: ir.IRBuilder, value: ir.Value, lanes: int) -> ir.Value:
    """Or narrowed again, if all its lanes are alike."""
    return value if value.type.count == lanes else pack(builder, unpack(builder, value)[:1] * lanes)


def _emit(builder: ir.IRBuilder, outputs: Sequence[Expr], arguments: Sequence[Values]) -> list[ir.Value]:
    """A value has one lane, or several if it depends on an argument that has."""

    def emit(node: Expr, operands: list[ir.Value]) -> ir.Value:
        if node.is_constant:
            kind, number = (ir.IntType(1), int) if node.op in CONDITIONS else (DOUBLE, float)
            return ir.VectorType(kind, 1)([number(double_constant(node))])
        if node.op == "input":
            return arguments[node.argument][node.axis]
        if node.loop:
            return (_emit_loop if node.loop.turns else _emit_open_loop)(builder, node.loop, operands)
        if node.op == "item":
            return operands[0][node.axis]
        lanes = max(operand.type.count for operand in operands)
        return operate(builder, node.op, [_widened(builder, operand, lanes) for operand in operands])

    return reduce_graph(outputs, varying_arguments, emit)


def _emit_open_loop(builder: ir.IRBuilder, loop: Loop, initial: Values) -> list[ir.Value]:
    lanes = max(value.type.count for value in initial)

    def wide(values: Values) -> Values:
        return [_widened(builder, value, lanes) for value in values]

    return while_positive(builder, wide(initial), lambda state, _: wide(_emit(builder, loop.body, [state])))


def _emit_loop(builder: ir.IRBuilder, loop: Loop, initial: Values) -> list[ir.Value]:
    numbers = drive_table(loop).ravel()
    constant = ir.Constant(ir.ArrayType(ir.IntType(8), numbers.nbytes), bytearray(numbers.tobytes()))
    table = cgutils.global_constant(builder.module, builder.module.get_unique_name("drive"), constant)
    table.align = 8
    state = [cgutils.alloca_once_value(builder, value) for value in initial]
    with cgutils.for_range(builder, WORD(loop.turns)) as turn:
        start = builder.mul(turn.index, WORD(len(loop.drive)))
        row = builder.gep(builder.bitcast(table, DOUBLE.as_pointer()), [start])
        results = _emit(
            builder, loop.body, [list(map(builder.load, state)), _load(builder, row, len(loop.drive))]
        )
        for result, before, place in zip(results, initial, state, strict=True):
            builder.store(_widened(builder, result, before.type.count), place)
    return list(map(builder.load, state))


def _row_size(size: int) -> int:
    return size + -size % _LANES


def _entry_size(size: int) -> int:
    """The point, and then its Jacobian by rows."""
    return size + size * _row_size(size)


def _remembered(
    builder: ir.IRBuilder, tangent: Sequence[Expr], memo: ir.Value, point: Values, offset: Values
) -> list[ir.Value]:
    """DF(point) · offset. One integration gives a column of DF in each lane."""
    size = len(point)
    words = [builder.bitcast(value, WORD) for value in point]
    digest = WORD(0)
    for bits in words:
        digest = builder.mul(builder.xor(digest, bits), WORD(_MIXER))
    slot = builder.lshr(digest, WORD(64 - _MEMO_BITS))
    entry = builder.gep(memo, [builder.mul(slot, WORD(_entry_size(size)))])
    rows = [builder.gep(entry, [INDEX(size + axis * _row_size(size))]) for axis in range(size)]

    is_new = cgutils.false_bit
    for bits, kept in zip(words, _load(builder, entry, size), strict=True):
        is_new = builder.or_(is_new, builder.icmp_unsigned("!=", bits, builder.bitcast(kept, WORD)))
    with builder.if_then(is_new):
        for axis, value in enumerate(point):
            builder.store(value, vector_at(builder, entry, axis, 1), align=8)
        for first in range(0, size, _LANES):
            units = [ir.VectorType(DOUBLE, _LANES)(row.tolist()) for row in np.eye(size, _LANES, -first)]
            for row, slopes in zip(rows, _emit(builder, tangent, [point, units]), strict=True):
                builder.store(
                    _widened(builder, slopes, _LANES), vector_at(builder, row, first, _LANES), align=8
                )

    results = []
    for row in rows:
        total = offset[0].type(None)
        for slope, along in zip(_load(builder, row, size), offset, strict=True):
            total = builder.fadd(total, builder.fmul(slope, along, flags=FUSE), flags=FUSE)
        results.append(total)
    return results
