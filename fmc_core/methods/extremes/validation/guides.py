"""What else than the score might lead an orbit to the threshold: its parts, a coordinate, the noise, or a
branch of the map."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fmc_core.methods.extremes.layout import Layout, values_along
from fmc_core.symbolic.expression import CONDITIONS, Expr, apply, as_expr, nodes_in_order, symbols
from fmc_core.symbolic.margins import margin
from fmc_core.systems.protocol import System

_MOST, _MOST_TRIED, _COMPARED = 12, 64, 256  # before their signs; and states on which they must differ
_SUMS = ("add", "sub", "neg")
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
    layout, nodes = Layout.of(system), nodes_in_order(system.weight)[::-1]
    bent = (operand for node in nodes if node.op not in _SUMS for operand in node.args)
    parts = (each for each in dict.fromkeys([*bent, *nodes]) if each.args and each.op not in CONDITIONS)
    coordinates = zip(system.coordinates, symbols(0, system.own_dimension), strict=False)
    normals = enumerate(symbols(1, layout.normals if layout.parts == 1 else 0))
    return [
        (Guide("a part of the score", each) for each in parts if not each.is_constant),
        (Guide("the margin of a branch of the score", each) for each in _margins(system.weight)),
        (Guide(*each) for each in coordinates),
        (Guide(f"noise[{number}]", each) for number, each in normals),
        (Guide("the margin of a branch of the map", each) for each in _margins(system.step)),
    ]


def _margins(graph: Sequence[Expr]) -> Iterator[Expr]:
    """Of the branches that the state alone decides, and not within a step of a flow."""
    for gap in (margin(node.args[0]) for node in nodes_in_order(graph) if node.op == "select"):
        if not any(each.loop or (each.op == "input" and each.argument) for each in nodes_in_order([gap])):
            yield gap
