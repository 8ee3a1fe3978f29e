"""What, besides the score, might lead an orbit to the threshold: a coordinate, the noise, or a part of
the score or of the map."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fmc_core.methods.extremes.layout import Layout, values_along
from fmc_core.symbolic.expression import (
    CONDITIONS,
    Expr,
    apply,
    as_expr,
    nodes_in_order,
    symbols,
    with_inputs,
)
from fmc_core.symbolic.margins import margin
from fmc_core.systems.protocol import System

_MOST, _MOST_TRIED, _COMPARED = 16, 96, 256  # before their signs; and states on which they must differ
_SUMS, _POLES = ("add", "sub", "neg"), ("div", "log")
_UNDEFINED = as_expr(-1e300)


class Guide(NamedTuple):
    name: str
    graph: Expr  # of a state, and of the normal numbers that led to it


def guides_for(system: System, orbits: np.ndarray) -> list[Guide]:
    """Each kind gets its turn. One that puts the states of these orbits in the same order as the score or an
    earlier guide, or in the opposite order, is left out."""
    in_turn = itertools.chain.from_iterable(itertools.zip_longest(*_kinds(system)))
    tried = list(itertools.islice(filter(None, in_turn), _MOST_TRIED))
    rows = orbits[:, 1:][np.isfinite(orbits[:, 1:, 0])]
    rows = np.random.default_rng(0).permutation(rows)[None, :_COMPARED]
    scores, *values = values_along(system, [*system.weight, *(each.graph for each in tried)], rows)[:, 0]
    seen, found = {_order(scores), _order(-scores), _order(0 * scores)}, list[Guide]()
    for (name, graph), each in zip(tried, values, strict=True):
        if _order(each) not in seen and len(found) < 2 * _MOST:
            seen |= {_order(each), _order(-each)}
            for signed, how in ((graph, "high"), (-graph, "low")):
                found.append(Guide(f"{name} is {how}", apply("select", signed <= signed, signed, _UNDEFINED)))
    return found


def _order(values: np.ndarray) -> bytes:
    return values.argsort(kind="stable").tobytes()


def _kinds(system: System) -> list[Iterator[Guide]]:
    """The step of a flow is a loop, whose parts are no functions of one state."""
    layout, score = Layout.of(system), system.weight
    step = [] if system.has_integrator else system.substep.image
    normals = symbols(1, layout.normals if layout.parts == 1 else 0)

    def of_the_map(name: str, found: Iterator[Expr]) -> Iterator[Guide]:
        for each in (each for each in found if len(_arguments_of(each)) == 1):
            yield Guide(name, *with_inputs([each], symbols(0, system.dimension), [as_expr(0), *normals]))

    return [
        (Guide("a part of the score", each) for each in _parts(score)),
        (Guide("the margin of a branch or a pole of the score", each) for each in _margins(score)),
        (Guide(*each) for each in zip(system.coordinates, symbols(0, system.own_dimension), strict=False)),
        (Guide(f"noise[{number}]", each) for number, each in enumerate(normals)),
        of_the_map("the margin of a branch or a pole of the map", _margins(step)),
        of_the_map("a part of the map", _parts(step)),
    ]


def _arguments_of(node: Expr) -> set[int]:
    return {each.argument for each in nodes_in_order([node]) if each.op == "input"}


def _parts(graph: Sequence[Expr]) -> Iterator[Expr]:
    """From the outside in, and first those that enter more than a sum."""
    nodes = nodes_in_order(graph)[::-1]
    bent = (operand for node in nodes if node.op not in _SUMS for operand in node.args)
    for each in dict.fromkeys([*bent, *nodes]):
        if each.args and each.op not in CONDITIONS and not each.is_constant:
            yield each


def _margins(graph: Sequence[Expr]) -> Iterator[Expr]:
    for node in nodes_in_order(graph):
        if node.op == "select" and not node.args[0].is_constant:
            yield margin(node.args[0])
        elif node.op in _POLES and not node.args[-1].is_constant:
            yield abs(node.args[-1])
