"""Packs an expression graph into vector instructions.

Neighbouring coordinates whose equations have the same shape, like the sites of a lattice, share a
vector. Constants go to a table that is read at run time, so new parameter values need no new code.
"""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from fmc_core.symbolic.evaluation import double_constant
from fmc_core.symbolic.expression import CONDITIONS, Expr, reduce_graph, shapes_of, varying_arguments

LANES = 8

Layout = tuple[tuple[int, ...], ...]  # the axes held by each vector of a point


class Instruction(NamedTuple):
    op: str
    # Earlier instructions' indices. A constant has its start and its lanes, and an input has an argument and
    # an axis for each lane.
    operands: tuple[int, ...]


class Program(NamedTuple):
    instructions: tuple[Instruction, ...]
    results: tuple[int, ...]


class _Lanes(tuple[Expr, ...]):
    """Nodes computed side by side. Compared by identity, since `==` on nodes builds a condition."""

    __hash__ = tuple.__hash__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Lanes) and list(map(id, self)) == list(map(id, other))


def choose_layout(rule: Sequence[Expr]) -> Layout:
    shapes = shapes_of(rule)
    runs = [tuple(axes) for _, axes in groupby(range(len(rule)), lambda axis: shapes[rule[axis]])]
    return tuple(run[start : start + LANES] for run in runs for start in range(0, len(run), LANES))


def vectorise(outputs: Mapping[int, Expr], layout: Layout, constants: list[float]) -> Program:
    """One result for each vector of the layout that has outputs. Appends to `constants`."""
    shapes = shapes_of(list(outputs.values()))
    instructions: list[Instruction] = []

    def is_mixed(lanes: _Lanes) -> bool:
        return len({shapes[node] for node in lanes}) > 1 or (len(lanes) > 1 and len(set(lanes)) == 1)

    def children(lanes: _Lanes) -> list[_Lanes]:
        if is_mixed(lanes):
            return [_Lanes([node]) for node in lanes]
        return [_Lanes(column) for column in zip(*map(varying_arguments, lanes), strict=True)]

    def emit(lanes: _Lanes, operands: list[int]) -> int:
        if is_mixed(lanes):
            instructions.append(Instruction("join", tuple(operands)))
        elif lanes[0].is_constant:
            kind = "flag" if lanes[0].op in CONDITIONS else "constant"
            instructions.append(Instruction(kind, (len(constants), len(lanes))))
            constants.extend(float(double_constant(node)) for node in lanes)
        elif lanes[0].op == "input":
            sources = tuple(part for node in lanes for part in (node.argument, node.axis))
            instructions.append(Instruction("input", sources))
        else:
            instructions.append(Instruction(lanes[0].op, tuple(operands)))
        return len(instructions) - 1

    roots = [_Lanes(outputs[axis] for axis in axes if axis in outputs) for axes in layout]
    results = reduce_graph([lanes for lanes in roots if lanes], children, emit)
    return Program(tuple(instructions), tuple(results))
