"""A map with its parameters set: the graphs that every engine works from."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from fmc_core.symbolic.derivative import directional_derivative
from fmc_core.symbolic.evaluation import double_constant
from fmc_core.symbolic.expression import Expr, arguments, reduce_graph, symbols
from fmc_core.systems.refill import draining_axes, has_branches, refilled_image

_GRAPHS = ("rule", "lower", "upper", "escape")
_OVERFLOW = 2**1023


@dataclass(frozen=True, eq=False)
class System:
    name: str
    params: dict[str, str]  # exact decimals
    coordinates: list[str]
    rule: list[Expr]
    lower: list[Expr]
    upper: list[Expr]
    escape: list[Expr]  # one condition, or none where escape means leaving the box
    periodic: list[int]
    expanding: list[int]  # empty where the user left it to us

    @property
    def dimension(self) -> int:
        return len(self.rule)

    @cached_property
    def box(self) -> np.ndarray:
        """Lower and upper corners."""
        return np.array([[double_constant(edge) for edge in corner] for corner in (self.lower, self.upper)])

    @property
    def widths(self) -> np.ndarray:
        return self.box[1] - self.box[0]

    @cached_property
    def image(self) -> list[Expr]:
        """F(z)."""
        return self._folded(self.rule)

    @cached_property
    def is_smooth(self) -> bool:
        """False if the map may have a jump or a kink. Wrapping is a jump unless the rule is periodic too."""
        return not any(has_branches(self.image))

    @cached_property
    def draining(self) -> list[int]:
        """The axes in which exact binary arithmetic may shift a double's digits out."""
        return draining_axes(self)

    @cached_property
    def refilled(self) -> list[Expr]:
        """F(z), with random digits from a second argument in place of those shifted out."""
        return refilled_image(self)

    @cached_property
    def tangent(self) -> list[Expr]:
        """DF(z)·v."""
        return directional_derivative(self.rule)

    @cached_property
    def fold(self) -> list[Expr]:
        """A point, with its periodic coordinates brought into the box."""
        return self._folded(symbols(0, self.dimension))

    @cached_property
    def shortest(self) -> list[Expr]:
        """A difference of points, taken the short way round in periodic coordinates."""
        gaps = symbols(0, self.dimension)
        for axis in self.periodic:
            period = self.upper[axis] - self.lower[axis]
            gaps[axis] = (gaps[axis] + period / 2) % period - period / 2
        return gaps

    @cached_property
    def outside(self) -> dict[int, Expr]:
        """For each bounded axis, whether a point is outside the box. NaN is outside."""
        return {
            axis: ~((self.lower[axis] <= z) & (z <= self.upper[axis]))
            for axis, z in enumerate(symbols(0, self.dimension))
            if axis not in self.periodic
        }

    @cached_property
    def exits(self) -> dict[int, Expr]:
        """Conditions, by axis, any one of which means that an iterate has escaped.

        A state that has overflowed or is NaN has escaped, whatever `escape` says.
        """
        exits = dict(self.declared_exits)
        for axis, z in enumerate(symbols(0, self.dimension)):
            if self.escape or axis in self.periodic:
                is_lost = ~(abs(z) < _OVERFLOW)
                exits[axis] = exits[axis] | is_lost if axis in exits else is_lost
        return exits

    @cached_property
    def declared_exits(self) -> dict[int, Expr]:
        if self.escape:
            return {0: self.escape[0]}
        return {axis: test for axis, test in self.outside.items() if not self._copies_a_safe_value(axis)}

    def _copies_a_safe_value(self, axis: int) -> bool:
        if self.rule[axis].op != "input":
            return False
        source = self.rule[axis].value[1]
        return bool(self.box[0, axis] <= self.box[0, source] and self.box[1, source] <= self.box[1, axis])

    def _folded(self, point: list[Expr]) -> list[Expr]:
        return [
            self.lower[axis] + (z - self.lower[axis]) % (self.upper[axis] - self.lower[axis])
            if axis in self.periodic
            else z
            for axis, z in enumerate(point)
        ]

    def to_json(self) -> dict[str, Any]:
        """Everything about the map, so that a stored run does not need the user's file."""
        nodes: dict[tuple[Any, ...], int] = {}

        def number(node: Expr, operands: list[int]) -> int:
            detail = (
                node.value if node.op == "input" else [str(node.value)] if node.op == "number" else operands
            )
            return nodes.setdefault((node.op, *detail), len(nodes))

        graphs = {name: reduce_graph(getattr(self, name), arguments, number) for name in _GRAPHS}
        plain = ("name", "params", "coordinates", "periodic", "expanding")
        return {name: getattr(self, name) for name in plain} | graphs | {"nodes": list(map(list, nodes))}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> System:
        nodes: list[Expr] = []
        for op, *detail in stored["nodes"]:
            if op in ("input", "number"):
                nodes.append(Expr(op, value=tuple(detail) if op == "input" else Fraction(detail[0])))
            else:
                nodes.append(Expr(op, tuple(nodes[index] for index in detail)))
        fields = {name: value for name, value in stored.items() if name != "nodes"}
        fields |= {name: [nodes[index] for index in stored[name]] for name in _GRAPHS}
        return cls(**fields)
