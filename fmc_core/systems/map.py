"""A map with its parameters set: a system whose step is the user's formula."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from fmc_core.symbolic.derivative import directional_derivative
from fmc_core.symbolic.expression import Expr
from fmc_core.systems.map_or_flow import Stored, Written, if_any, read_stored


@dataclass(eq=False, kw_only=True)
class Map(Written):
    step: list[Expr]
    duration: Sequence[Expr] = ()
    reflectivity: Sequence[Expr] = ()

    @cached_property
    def tangent(self) -> list[Expr]:
        return directional_derivative(self.step)

    @property
    def equations(self) -> list[Expr]:
        return [*self.step, *self.duration, *self.reflectivity]

    def to_json(self) -> dict[str, object]:
        return self.stored_with(
            rule=self.step, **if_any(duration=self.duration, reflectivity=self.reflectivity)
        )

    @classmethod
    def from_json(cls, stored: Stored) -> Self:
        shared, own = read_stored(stored, "rule", "duration", "reflectivity")
        return cls(**shared, step=own["rule"], duration=own["duration"], reflectivity=own["reflectivity"])
