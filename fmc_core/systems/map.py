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
    noises: int = 0

    def __post_init__(self) -> None:
        self.has_exact_arithmetic = not self.noises

    @cached_property
    def tangent(self) -> list[Expr]:
        return directional_derivative(self.step)

    @property
    def equations(self) -> list[Expr]:
        return [*self.step, *self.duration, *self.reflectivity]

    def notes(self) -> list[str]:
        noise = f"`noise` holds {self.noises} standard normal number(s), fresh at each step"
        return [*[noise] * self.has_noise, *super().notes()]

    def to_json(self) -> dict[str, object]:
        graphs = if_any(duration=self.duration, reflectivity=self.reflectivity)
        return self.stored_with(rule=self.step, **graphs) | if_any(noises=self.noises)

    @classmethod
    def from_json(cls, stored: Stored) -> Self:
        shared, own = read_stored(stored, "rule", "duration", "reflectivity")
        return cls(
            **shared,
            step=own["rule"],
            duration=own["duration"],
            reflectivity=own["reflectivity"],
            noises=stored.get("noises", 0),
        )
