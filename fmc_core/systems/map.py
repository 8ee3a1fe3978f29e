"""A map with its parameters set: a system whose step is the user's formula."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Self, TypedDict

from fmc_core.symbolic.derivative import directional_derivative
from fmc_core.symbolic.expression import Expr, apply, arguments, reduce_graph, substituted
from fmc_core.systems.box import Box
from fmc_core.systems.protocol import System


class StoredMap(TypedDict):
    """Each graph is a list of places in `nodes`."""

    name: str
    params: dict[str, str]
    coordinates: list[str]
    periodic: list[int]
    expanding: list[int]
    rule: list[int]
    lower: list[int]
    upper: list[int]
    escape: list[int]
    nodes: list[list[str | int]]  # an operation, and its operands' places or its value


def _as_stored(graph: list[Expr]) -> list[Expr]:
    """With tan and tanh spelt out, as in formats 1 and 2: a run is known by its stored equations."""

    def spelt_out(node: Expr, below: list[Expr]) -> Expr | None:
        if node.op == "tan":
            return apply("sin", *below) / apply("cos", *below)
        return 1 - 2 / (apply("exp", 2 * below[0]) + 1) if node.op == "tanh" else None

    return substituted(graph, spelt_out)


@dataclass(eq=False)
class Map(System):
    name: str
    params: dict[str, str]
    coordinates: list[str]
    box: Box
    step: list[Expr]
    escape: list[Expr]
    expanding: list[int]

    @cached_property
    def tangent(self) -> list[Expr]:
        return directional_derivative(self.step)

    def to_json(self) -> StoredMap:
        nodes: dict[tuple[str | int, ...], int] = {}

        def place(node: Expr, operands: list[int]) -> int:
            if node.op == "number":
                return nodes.setdefault((node.op, str(node.number)), len(nodes))
            detail = [node.argument, node.axis] if node.op == "input" else operands
            return nodes.setdefault((node.op, *detail), len(nodes))

        return StoredMap(
            name=self.name,
            params=self.params,
            coordinates=self.coordinates,
            periodic=self.box.periodic,
            expanding=self.expanding,
            rule=reduce_graph(_as_stored(self.step), arguments, place),
            lower=reduce_graph(_as_stored(self.box.lower), arguments, place),
            upper=reduce_graph(_as_stored(self.box.upper), arguments, place),
            escape=reduce_graph(_as_stored(self.escape), arguments, place),
            nodes=list(map(list, nodes)),
        )

    @classmethod
    def from_json(cls, stored: StoredMap) -> Self:
        nodes: list[Expr] = []

        def graph(places: list[int]) -> list[Expr]:
            return [nodes[place] for place in places]

        for op, *detail in stored["nodes"]:
            if op == "number":
                nodes.append(Expr("number", number=Fraction(detail[0])))
            elif op == "input":
                nodes.append(Expr("input", argument=int(detail[0]), axis=int(detail[1])))
            else:
                nodes.append(Expr(str(op), tuple(graph(list(map(int, detail))))))
        return cls(
            name=stored["name"],
            params=stored["params"],
            coordinates=stored["coordinates"],
            box=Box(graph(stored["lower"]), graph(stored["upper"]), stored["periodic"]),
            step=graph(stored["rule"]),
            escape=graph(stored["escape"]),
            expanding=stored["expanding"],
        )
