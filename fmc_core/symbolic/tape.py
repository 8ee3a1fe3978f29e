"""Lays a large graph out as a tape: a table of operations on whole stretches of one array of values.

Nodes that do the same thing, like the sites of a lattice, share an instruction. A tape is data, so nothing
is compiled for it, whatever its size.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fmc_core.symbolic.expression import Expr, Loop, reduce_graph, shapes_of, varying_arguments

OVERRUN = 8  # an instruction may read and write fewer than this many values past its stretch
_COMMON = 8  # nodes of one shape that earn an instruction of their own
_MOST_RUNS = 4  # more are gathered one value at a time


class Step(NamedTuple):
    """values[target : target + length] = op(the stretches that begin at `sources`).

    Besides a graph's operations there are `copy`; `gather`, whose source is a place in `indices`; `drive`,
    which copies the row of a table for this turn of a loop; `repeat`, which goes back to the instruction
    `target` until that has happened `length` times; and `unless`, which goes there unless its source is
    positive.
    """

    op: str
    target: int
    length: int
    sources: tuple[int, ...]


class Tape:
    def __init__(
        self,
        outputs: Sequence[Expr],
        sizes: Sequence[int],
        constant: Callable[[Expr], float],
        drive: Callable[[Loop], np.ndarray],
    ) -> None:
        """`sizes` are the arguments' lengths. The two functions evaluate what does not depend on them."""
        self._constant, self._drive = constant, drive
        self.steps: list[Step] = []
        self.indices: list[int] = []
        self.values: list[float] = []  # the constants, and room for the rest
        self.arguments = [self._reserve([0.0] * size) for size in sizes]
        self.results = self._record(outputs, self.arguments)

    def _reserve(self, values: Sequence[float]) -> int:
        start = len(self.values)
        self.values += [*values, *[0.0] * (OVERRUN + -len(values) % OVERRUN)]
        return start

    def _record(self, outputs: Sequence[Expr], arguments: Sequence[int]) -> int:
        """Returns where the outputs begin."""
        places: dict[Expr, int] = {}

        def stretch(nodes: Sequence[Expr]) -> int:
            if all(node.is_constant for node in nodes):
                return self._reserve(list(map(self._constant, nodes)))
            constants = [node for node in nodes if node.is_constant]
            start = self._reserve(list(map(self._constant, constants))) if constants else 0
            places.update({node: start + offset for offset, node in enumerate(constants)})
            at = [
                arguments[each.argument] + each.axis if each.op == "input" else places[each] for each in nodes
            ]
            return self._side_by_side(at)

        for nodes in _groups(outputs):
            if nodes[0].op == "item":
                places.update({node: places[node.args[0]] + node.axis for node in nodes})
            elif nodes[0].op == "loop":
                places.update(
                    {node: self._loop(node.loop, stretch(node.args)) for node in nodes if node.loop}
                )
            else:
                sources = tuple(map(stretch, zip(*(node.args for node in nodes), strict=True)))
                target = self._reserve([0.0] * len(nodes))
                self.steps.append(Step(nodes[0].op, target, len(nodes), sources))
                places.update({node: target + offset for offset, node in enumerate(nodes)})
        return stretch(outputs)

    def _side_by_side(self, places: list[int]) -> int:
        """The start of a stretch that holds the values from `places`."""
        starts = [0, *(np.flatnonzero(np.diff(places) != 1) + 1).tolist()]
        if len(starts) == 1:
            return places[0]
        target = self._reserve([0.0] * len(places))
        if len(starts) > _MOST_RUNS:
            self.steps.append(Step("gather", target, len(places), (len(self.indices),)))
            self.indices += places
        else:  # in this order, each copy overwrites what the last one overran
            for start, end in zip(starts, [*starts[1:], len(places)], strict=True):
                self.steps.append(Step("copy", target + start, end - start, (places[start],)))
        return target

    def _loop(self, loop: Loop, initial: int) -> int:
        size = len(loop.body)
        state, drive = (self._reserve([0.0] * each) for each in (size, len(loop.drive)))
        self.steps.append(Step("copy", state, size, (initial,)))
        first = len(self.steps)
        table = self._reserve(self._drive(loop).ravel().tolist() if loop.turns else [0.0])
        self.steps.append(Step("drive", drive, len(loop.drive), (table,)))
        self.steps.append(Step("copy", state, size, (self._record(loop.body, [state, drive]),)))
        if loop.turns:
            self.steps.append(Step("repeat", first, loop.turns, ()))
        else:  # it has no drive, and its table is the zero by which it always goes back
            self.steps.append(Step("unless", first, 0, (table,)))
            self.steps[first] = Step("unless", len(self.steps), 0, (state,))
        return state


def _groups(outputs: Sequence[Expr]) -> list[list[Expr]]:
    """The nodes of each instruction, in the order in which their first reader wants them."""
    depths: dict[Expr, int] = {}

    def measure(node: Expr, below: list[int]) -> int:
        depths[node] = max(below, default=-1) + 1
        return depths[node]

    reduce_graph(outputs, varying_arguments, measure)
    shapes = shapes_of(outputs)
    counts = Counter(shapes.values())
    levels: list[dict[tuple[str, int], dict[Expr, None]]] = [
        defaultdict(dict) for _ in range(max(depths.values()) + 1)
    ]

    def want(nodes: Sequence[Expr]) -> None:
        for node in nodes:
            shape = shapes[node] if counts[shapes[node]] >= _COMMON else -1
            levels[depths[node]][node.op, id(node) if node.loop else shape][node] = None

    want(outputs)
    groups = []
    for level in reversed(levels[1:]):
        for nodes in level.values():
            groups.append(list(nodes))
            for column in zip(*(node.args for node in nodes), strict=True):
                want(column)
    return groups[::-1]
