"""A flow with noise, dx = f dt + g dW in Itô's sense. docs/noise.md gives its scheme.

A step is one of classical Runge-Kutta in which the last two stages see the noise's kick. So weak noise leaves
it as accurate as with none.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, Loop, apply, symbols, with_inputs
from fmc_core.symbolic.noise import draws, next_draw, normal
from fmc_core.systems.amplitudes import Column, amplitudes_at, are_separate, axes_used, entries, kick, moved
from fmc_core.systems.bridges import stopped_at_entry
from fmc_core.systems.flow import Flow
from fmc_core.systems.map_or_flow import Stored, read_stored
from fmc_core.systems.protocol import Substep
from fmc_core.systems.runge_kutta import with_drive_apart
from fmc_core.systems.vector_field import Points


@dataclass(eq=False, kw_only=True)
class NoisyFlow(Flow):
    diffusion: list[Column]  # of the state and, as a second argument, the time
    has_exact_arithmetic = False

    def __post_init__(self) -> None:
        self.noises = len(self.diffusion) + 1  # the last decides whether a watched orbit has crossed
        super().__post_init__()

    @classmethod
    def of(cls, drift: Flow, diffusion: list[Column], is_watched: bool) -> Self:
        fields: Stored = drift.fields | {"is_watched": is_watched}
        return cls(**fields, diffusion=diffusion)

    def _integrated(self, state: list[Expr]) -> list[Expr]:
        seeds = draws(len(state), len(self.diffusion) + self.is_watched)
        carried, length = symbols(0, len(state) + len(seeds)), self.exact_interval / self.steps
        before, fresh = carried[: len(state)], list(map(next_draw, carried[len(state) :]))
        after = self._one_step(before, list(map(normal, fresh[: len(self.diffusion)])), fresh[-1], length)
        body, drive = with_drive_apart([*after, *fresh])
        by_turn = with_inputs(drive, [], [symbols(0, 1)[0] * length])
        return Loop(body, by_turn, self.steps).of([*state, *seeds])

    @property
    def substep(self) -> Substep:
        """One step of the integrator. A bridge's uniform draw is made of two further normal numbers."""
        size, count, length = self.dimension, len(self.diffusion), self.exact_interval / self.steps
        (turn, *normals), held = symbols(1, 3 + count), symbols(0, size + count + 1)
        draw = 0.5 - apply("exp", -(normals[-2] ** 2 + normals[-1] ** 2) / 2)
        after = self._one_step(held[:size], held[size:-1], held[-1], length)
        after = with_inputs(after, [*held[:size], *normals[:count], draw], [turn * length])
        ended = self.region.folded([*after[: self.own_dimension], *[after[-1] + 1] * self.has_clock])
        image = [apply("select", turn < self.steps - 1, *pair) for pair in zip(after, ended, strict=True)]
        quiet = [axis for axis in range(self.own_dimension) if all(axis not in g for g in self.diffusion)]
        return Substep(image, self.steps, count + 2 * self.is_watched, quiet)

    def _one_step(self, before: list[Expr], normals: list[Expr], draw: Expr, length: Expr) -> list[Expr]:
        begin, middle, end = (self._time(before, symbols(1, 1)[0] + share * length) for share in (0, 0.5, 1))

        def along(start: list[Expr], reach: Expr, slopes: list[Expr]) -> list[Expr]:
            return [z + reach * slope for z, slope in zip(start, slopes, strict=False)]

        first = with_inputs(self.rates, before, [begin])
        halfway = along(before, length / 2, first)
        kicked = moved(before, kick(self.diffusion, halfway, middle, length, normals))
        second = with_inputs(self.rates, halfway, [middle])
        third = with_inputs(self.rates, along(kicked, length / 2, second), [middle])
        fourth = with_inputs(self.rates, along(kicked, length, third), [end])
        slopes = [a + 2 * (b + c) + d for a, b, c, d in zip(first, second, third, fourth, strict=True)]
        after = [*along(kicked, length / 6, slopes), *before[len(slopes) :]]
        if not self.is_watched:
            return after
        noises = amplitudes_at(self.diffusion, halfway, middle)
        return stopped_at_entry(self._has_entered, before, after, noises, length, draw)

    @property
    def last_state(self) -> list[Expr]:
        return self.image

    @cached_property
    def order(self) -> int:
        return 2 if not self.is_watched and self._keeps_order and are_separate(self.diffusion) else 1

    def variances(self, points: Points) -> np.ndarray:
        """By (axis, point): what the noise adds in a unit of time."""
        variances = np.zeros(points.states.shape)
        values = array_function(entries(self.diffusion))(points.states, points.times[None])
        np.add.at(variances, [axis for column in self.diffusion for axis in column], values**2)
        return variances

    @property
    def equations(self) -> list[Expr]:
        return [*super().equations, *entries(self.diffusion)]

    @property
    def _driven_graphs(self) -> list[Expr]:
        return [*self.rates, *entries(self.diffusion)]

    @property
    def _scheme(self) -> str:
        kind = "multiplicative, in Itô's sense," if axes_used(entries(self.diffusion)) else "additive,"
        return (
            f"the noise is {kind} and the scheme has the weak order {self.order}, with {self.steps} steps of "
            f"{self.integrator_step:.6g} in each interval"
        )

    def to_json(self) -> dict[str, object]:
        own = {"kind": "noisy flow", "diffusion_axes": list(map(list, self.diffusion))}
        return self._stored(diffusion=entries(self.diffusion)) | own

    @classmethod
    def from_json(cls, stored: Stored) -> Self:
        amplitudes = iter(read_stored(stored, "diffusion")[1]["diffusion"])
        columns = [{axis: next(amplitudes) for axis in axes} for axes in stored["diffusion_axes"]]
        unwatched = {name: each for name, each in stored.items() if name != "watched"}
        return cls.of(Flow.from_json(unwatched), columns, "watched" in stored)
