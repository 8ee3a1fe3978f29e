"""A flow with noise, dx = f dt + g dW in Itô's sense, and its integrator. docs/noise.md gives the scheme.

A step is one of classical Runge-Kutta in which the last two stages see the noise's kick. So weak noise leaves
it as accurate as with none.
"""

import operator
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fmc_core.symbolic.arrays import pairwise
from fmc_core.symbolic.conditions import simplified
from fmc_core.symbolic.derivative import directional_derivative
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import (
    Expr,
    Loop,
    apply,
    as_expr,
    nodes_in_order,
    symbols,
    with_inputs,
)
from fmc_core.symbolic.loops import only_if
from fmc_core.symbolic.margins import margin
from fmc_core.symbolic.noise import draws, next_draw, normal
from fmc_core.systems.dithering import has_branches
from fmc_core.systems.flow import Flow
from fmc_core.systems.map_or_flow import Stored, read_stored
from fmc_core.systems.runge_kutta import with_drive_apart
from fmc_core.systems.vector_field import Points

Column = dict[int, Expr]  # one Wiener process's amplitudes, by axis; functions of the state and the time
_FARTHEST = 18  # a bridge crosses with the chance exp(−2 m m′/σ²h), and no draw is as rare as exp(−36)


@dataclass(eq=False, kw_only=True)
class NoisyFlow(Flow):
    diffusion: list[Column]
    has_exact_arithmetic = False

    def __post_init__(self) -> None:
        self.noises = len(self.diffusion) + 1  # the last decides whether a watched orbit has crossed
        super().__post_init__()

    def _integrated(self, state: list[Expr]) -> list[Expr]:
        seeds = draws(len(state), len(self.diffusion) + self.is_watched)
        carried, length = symbols(0, len(state) + len(seeds)), self.exact_interval / self.steps
        before, fresh = carried[: len(state)], list(map(next_draw, carried[len(state) :]))
        times = [self._time(before, symbols(1, 1)[0] + share * length) for share in (0, as_expr(0.5), 1)]
        state_now, rest = before[: len(self.rates)], before[len(self.rates) :]
        first = with_inputs(self.rates, state_now, times[:1])
        halfway = [z + length / 2 * slope for z, slope in zip(state_now, first, strict=True)]
        amplitudes, normals = (
            _at(self.diffusion, halfway, times[1]),
            list(map(normal, fresh[: len(self.diffusion)])),
        )
        kicks = self._kicks(halfway, amplitudes, normals, times[1], apply("sqrt", length))
        after = self._stepped(state_now, first, halfway, kicks, times, length)
        if self.is_watched:
            after = self._stopped(before, after, amplitudes, length, fresh[-1])
        body, drive = with_drive_apart([*after, *rest, *fresh])
        by_turn = with_inputs(drive, [], [symbols(0, 1)[0] * length])
        return Loop(body, by_turn, self.steps).of([*state, *seeds])

    def _kicks(
        self, state: list[Expr], amplitudes: list[Column], normals: list[Expr], time: Expr, root: Expr
    ) -> Column:
        """Of the noise alone over a step, whose length has that `root`: by Euler's scheme, or by Platen's of
        weak order 2 (Kloeden and Platen, 1992, section 15.1)."""
        plain = _combined(amplitudes, [root * each for each in normals])
        if self.is_additive or not self._has_separate_noises:
            return plain
        up, down = (
            _at(self.diffusion, _moved(state, _combined(amplitudes, [sign * root] * len(normals))), time)
            for sign in (1, -1)
        )
        bends, slopes = (
            [
                {axis: rule(a[axis], g[axis], b[axis]) for axis in g}
                for a, g, b in zip(up, amplitudes, down, strict=True)
            ]
            for rule in (lambda a, g, b: a - 2 * g + b, lambda a, g, b: a - b)
        )
        factors = [
            *(root / 4 * each for each in normals),
            *(root / 4 * (each * each - 1) for each in normals),
        ]
        # An amplitude such as √x may have no value at the trial points.
        return {
            axis: plain[axis] + apply("select", abs(more) < 2**1023, more, as_expr(0))
            for axis, more in _combined([*bends, *slopes], factors).items()
        }

    def _stepped(
        self,
        state: list[Expr],
        first: list[Expr],
        halfway: list[Expr],
        kicks: Column,
        times: list[Expr],
        length: Expr,
    ) -> list[Expr]:
        kicked = _moved(state, kicks)

        def slopes(reach: Expr, along: list[Expr], time: Expr) -> list[Expr]:
            return with_inputs(
                self.rates, [z + reach * v for z, v in zip(kicked, along, strict=True)], [time]
            )

        second = with_inputs(self.rates, halfway, times[1:2])
        third = slopes(length / 2, second, times[1])
        stages = zip(kicked, first, second, third, slopes(length, third, times[2]), strict=True)
        return [z + length / 6 * (a + 2 * (b + c) + d) for z, a, b, c, d in stages]

    def _stopped(
        self, before: list[Expr], after: list[Expr], amplitudes: list[Column], length: Expr, draw: Expr
    ) -> list[Expr]:
        """An orbit stays where it enters the escape region. Between the ends of a step its margin is a
        Brownian bridge, whose lowest value is drawn. Testing the ends alone would have the order ½."""
        outside = [test for axis, test in self.region.outside.items() if axis < len(self.rates)]
        escape = simplified(pairwise(operator.or_, with_inputs(self.escape or outside, self.region.fold)))
        gap, ending = margin(escape), [*after, *before[len(after) :]]
        slopes = [_slope(gap, ending, column) for column in amplitudes]
        variance = pairwise(operator.add, [slope * slope for slope in slopes])
        first, last = (with_inputs([gap], state)[0] for state in (before, ending))

        def at_its_lowest(end: list[Expr]) -> list[Expr]:
            spread = -2 * variance * length * apply("log", 0.5 - draw)
            dip = (last - first + apply("sqrt", (last - first) ** 2 + spread)) / 2
            towards = _combined(amplitudes, [-dip / variance * slope for slope in slopes])
            lowest = _moved(ending, towards)
            has_crossed = with_inputs([escape], lowest)[0] & (dip > last)
            return [apply("select", has_crossed, low, z) for low, z in zip(lowest, end, strict=False)]

        was_out, is_inside = with_inputs([escape], before)[0], (first > 0) & (last > 0)
        nearness = apply("select", is_inside, _FARTHEST * variance * length - first * last, as_expr(0))
        stopped = only_if(nearness, at_its_lowest, after)
        return [apply("select", was_out, old, new) for old, new in zip(before, stopped, strict=False)]

    @property
    def last_state(self) -> list[Expr]:
        return self.image

    @cached_property
    def is_additive(self) -> bool:
        nodes = nodes_in_order(self._amplitudes)
        return not any(node.op == "input" and node.argument == 0 for node in nodes)

    @cached_property
    def _has_separate_noises(self) -> bool:
        """Whether each has smooth amplitudes, which depend on no coordinate that another noise moves."""
        movers = Counter(axis for column in self.diffusion for axis in column)
        for column in self.diffusion:
            nodes = nodes_in_order(list(column.values()))
            if any(
                movers[node.axis] > (node.axis in column)
                for node in nodes
                if node.op == "input" and not node.argument
            ):
                return False
        return not any(has_branches(self._amplitudes))

    @property
    def order(self) -> int:
        return 2 if self._has_separate_noises and super().order and not self.is_watched else 1

    @property
    def _amplitudes(self) -> list[Expr]:
        return [amplitude for column in self.diffusion for amplitude in column.values()]

    def variances(self, points: Points) -> np.ndarray:
        """By (axis, point): what the noise adds in a unit of time."""
        variances = np.zeros(points.states.shape)
        values = array_function(self._amplitudes)(points.states, points.times[None])
        np.add.at(variances, [axis for column in self.diffusion for axis in column], values**2)
        return variances

    @property
    def equations(self) -> list[Expr]:
        return [*super().equations, *self._amplitudes]

    @property
    def _driven_graphs(self) -> list[Expr]:
        return [*self.rates, *self._amplitudes]

    @property
    def _scheme(self) -> str:
        kind = "additive" if self.is_additive else "multiplicative"
        return (
            f"the noise is {kind}, in Itô's sense, and is integrated to the weak order {self.order}, by "
            f"{self.steps} steps of {self.integrator_step:.6g} in each interval"
        )

    def to_json(self) -> dict[str, object]:
        axes = [list(column) for column in self.diffusion]
        return self._stored(diffusion=self._amplitudes) | {"kind": "noisy flow", "diffusion_axes": axes}

    @classmethod
    def from_json(cls, stored: Stored) -> Self:
        amplitudes = iter(read_stored(stored, "diffusion")[1]["diffusion"])
        columns = [{axis: next(amplitudes) for axis in axes} for axes in stored["diffusion_axes"]]
        return cls.of(
            Flow.from_json({name: stored[name] for name in stored if name != "watched"}),
            columns,
            "watched" in stored,
        )

    @classmethod
    def of(cls, drift: Flow, diffusion: list[Column], is_watched: bool) -> Self:
        fields: Stored = drift.fields | {"is_watched": is_watched}
        return cls(**fields, diffusion=diffusion)


def _at(columns: list[Column], state: list[Expr], time: Expr) -> list[Column]:
    values = iter(with_inputs([each for column in columns for each in column.values()], state, [time]))
    return [{axis: next(values) for axis in column} for column in columns]


def _moved(state: list[Expr], by: Column) -> list[Expr]:
    return [z + by[axis] if axis in by else z for axis, z in enumerate(state)]


def _combined(columns: list[Column], factors: Sequence[Expr]) -> Column:
    terms: dict[int, list[Expr]] = {}
    for column, factor in zip(columns, factors, strict=True):
        for axis, amplitude in column.items():
            terms.setdefault(axis, []).append(amplitude * factor)
    return {axis: pairwise(operator.add, each) for axis, each in terms.items()}


def _slope(gap: Expr, state: list[Expr], column: Column) -> Expr:
    along = dict(zip(column, symbols(1, len(column)), strict=True))
    return with_inputs(directional_derivative([gap], along), state, list(column.values()))[0]
