"""A map whose rays lose intensity, as an open map with one more coordinate.

That coordinate is a lot, uniform in (−1, 1). Each step divides it by the reflectivity, and the ray is
absorbed once it leaves its interval. So the share of the starts that is still inside is exactly the intensity
that is left, and every method measures its decay with no weights.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

from fmc_core.symbolic.derivative import directional_derivative
from fmc_core.symbolic.expression import Expr, as_expr, symbols, with_inputs
from fmc_core.symbolic.noise import draws
from fmc_core.systems.box import Box
from fmc_core.systems.map import Map
from fmc_core.systems.map_or_flow import Stored
from fmc_core.systems.protocol import System

_LOT = "lot"


class Absorbing(System):
    def __init__(self, rays: Map) -> None:
        self._rays, lot = rays, symbols(0, rays.dimension + 1)[-1]
        self.name, self.params, self.box = rays.name, rays.params, _with_lot(rays.box)
        self.coordinates = [*rays.coordinates, _LOT + "_" * (_LOT in rays.coordinates)]
        self.noises, self.has_exact_arithmetic = rays.noises, rays.has_exact_arithmetic
        step = (
            with_inputs(rays.step, symbols(0, rays.dimension), draws(1, rays.dimension + rays.noises))
            if rays.noises
            else rays.step
        )
        self.step, self.absorbed = [*step, lot / rays.reflectivity[0]], [abs(lot) > 1]
        self.escape = [escape | self.absorbed[0] for escape in rays.escape]
        self.named_exits, self.duration = rays.named_exits, rays.duration
        self.reflectivity = rays.reflectivity
        is_aligned = rays.expanding and rays.box.dimension == rays.dimension
        self.expanding = [*rays.expanding, rays.dimension] if is_aligned else rays.expanding
        if own := rays.parametrisation:
            start = [*own.start, symbols(0, self.box.dimension)[-1]]
            ranges = own.ranges and (*own.ranges, 2.0)
            self.parametrisation = own._replace(start=start, region=_with_lot(own.region), ranges=ranges)

    @property
    def rays(self) -> System:
        return self._rays

    @cached_property
    def tangent(self) -> list[Expr]:
        return directional_derivative(self.step)

    def notes(self) -> list[str]:
        return self._rays.notes()

    def to_json(self) -> Mapping[str, object]:
        return self._rays.to_json() | {"kind": "absorbing"}

    @classmethod
    def from_json(cls, stored: Stored) -> Self:
        return cls(Map.from_json(stored))

    def annotations(self) -> dict[str, object]:
        return self._rays.annotations()

    def annotate(self, stored: Stored) -> None:
        self._rays.annotate(stored)

    def continuing(self, stored: System) -> System:
        rays = self._rays.continuing(stored.rays)
        assert isinstance(rays, Map)
        return Absorbing(rays)


def _with_lot(box: Box) -> Box:
    return replace(box, lower=[*box.lower, as_expr(-1)], upper=[*box.upper, as_expr(1)])
