"""A flow with its parameters set: a system whose step is a fixed number of classical Runge-Kutta steps.

So the step is a smooth map, its tangent is that map's exact derivative, and every engine iterates the same
map. An adaptive step would make the landscape discontinuous. A running clock is one more coordinate. A flow
that has switches or resets, or whose escape is watched all the time, takes the steps of `events.py`.
"""

import dataclasses
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fmc_core.symbolic.arrays import pairwise
from fmc_core.symbolic.conditions import simplified
from fmc_core.symbolic.derivative import directional_derivative
from fmc_core.symbolic.evaluation import array_function, double_constant
from fmc_core.symbolic.expression import Expr, Loop, as_expr, nodes_in_order, symbols, with_inputs
from fmc_core.systems.definitions.checked_graphs import Untyped
from fmc_core.systems.discontinuities import has_jumps, may_jump
from fmc_core.systems.dithering import has_branches
from fmc_core.systems.events import Events, Reset
from fmc_core.systems.hybrid_field import HybridRates
from fmc_core.systems.map_or_flow import Stored, Written, if_any, read_stored
from fmc_core.systems.probes.population import trial_count
from fmc_core.systems.protocol import System
from fmc_core.systems.runge_kutta import runge_kutta, with_drive_apart
from fmc_core.systems.switches import find_switches, held, is_piecewise_smooth
from fmc_core.systems.trials import Trials, follow_trials
from fmc_core.systems.vector_field import Points, Rates

STEP = "step"
RUNNING, PERIODIC = CLOCKS = ("running", "periodic")
_STABLE, _NEARLY_EVERY = 2.6, 0.99  # the scheme is stable while the step times any eigenvalue is below this
_REGION_POINTS = 512
_NOT_PICKLED = ("field", "trials", "_watched", "_events", "_between_switches")
_DRIVE_POINTS, _LATEST_INTERVAL, _SAME_RATES = 128, 1000, 1e-6


@dataclass(eq=False, kw_only=True)
class Flow(Written):
    rates: list[Expr]  # of the state and, as a second argument, the time
    exact_interval: Expr
    steps: int = 0
    is_step_chosen: bool = False
    energy: list[Expr] = dataclasses.field(default_factory=list)
    clock: str = ""  # as declared
    switches: Sequence[Expr] = ()  # of the rates, that are located
    resets: Sequence[Reset] = ()
    is_watched: bool = False
    has_own_time = True

    def __post_init__(self) -> None:
        self.interval, self.has_clock = double_constant(self.exact_interval), self.clock == RUNNING
        self.has_events = bool(self.switches or self.resets)
        state = symbols(0, len(self.rates) + self.has_clock)
        self.step = self._integrated(state)[: len(self.rates)] + [state[-1] + 1] * self.has_clock

    @property
    def fields(self) -> dict[str, Untyped]:
        """What it was made from."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}

    def _integrated(self, state: list[Expr]) -> list[Expr]:
        is_plain = not (self.has_events or self.is_watched)
        return self._plainly(state) if is_plain else self._events.ended(self._with_events(state))

    def _time(self, state: list[Expr], in_the_interval: Expr) -> Expr:
        return state[-1] * self.exact_interval + in_the_interval if self.has_clock else in_the_interval

    def _plainly(self, state: list[Expr]) -> list[Expr]:
        rates = self.rates
        if self.has_clock:
            rates = [*with_inputs(rates, state, [self._time(state, *symbols(1, 1))]), as_expr(0)]
        return runge_kutta(rates, self.exact_interval / self.steps, self.steps).of(state)

    def _with_events(self, state: list[Expr], is_prompt: bool = False) -> list[Expr]:
        """What the orbit carries at the end of the interval."""
        size, length = len(self.rates), self.exact_interval / self.steps
        first = self._events.begun(state[:size], self._time(state, as_expr(0)), length)
        carried = symbols(0, len(first) + self.has_clock)
        time = self._time(carried, *symbols(1, 1))
        following = self._events.step(carried[: len(first)], time, length, is_prompt)
        body, drive = with_drive_apart([*following, *carried[len(first) :]])
        by_turn = with_inputs(drive, [], [symbols(0, 1)[0] * length])
        return Loop(body, by_turn, self.steps).of([*first, *state[size:]])[: len(first)]

    @property
    def _has_entered(self) -> Expr:
        """Of a state within an interval, which is not wrapped."""
        outside = [test for axis, test in self.region.outside.items() if axis < len(self.rates)]
        escape = with_inputs(self.escape or outside or [as_expr(0) > 0], self.region.fold)
        return simplified(pairwise(operator.or_, escape))

    @cached_property
    def _events(self) -> Events:
        rates, typical = held(self.rates, self.switches), np.vstack(self._in_the_region(_REGION_POINTS))
        return Events(rates, self.resets, self._has_entered, self.is_watched, typical)

    def with_switches_located(self) -> Self:
        states, times = self._in_the_region(_REGION_POINTS)
        later = np.geomspace(1, _LATEST_INTERVAL, len(times)) if self.has_clock else 1
        return replace(self, switches=find_switches(self.rates, Points(states, times * later)))

    @cached_property
    def last_state(self) -> list[Expr]:
        if not self.is_watched:
            return self.image
        carried = self._with_events(symbols(0, self.dimension), is_prompt=True)
        entry = self._events.entry(carried, self.exact_interval / self.steps)
        return self.region.folded([*entry, *self.step[len(entry) :]])

    @property
    def watched(self) -> System:
        return self if self.is_watched else self._watched

    @cached_property
    def _watched(self) -> System:
        return replace(self, is_watched=True)

    def check_events(self, states: np.ndarray) -> None:
        if self.has_events:
            points = Points(states[: self.own_dimension], states[-1] * self.interval * self.has_clock)
            self.field.check(points, self.integrator_step, self.steps)

    def __getstate__(self) -> tuple[list[Expr], dict[str, object]]:
        nodes, state = super().__getstate__()
        return nodes, {name: value for name, value in state.items() if name not in _NOT_PICKLED}

    @property
    def equations(self) -> list[Expr]:
        return [*self.rates, self.exact_interval, *self._reset_graphs]

    @property
    def _reset_graphs(self) -> list[Expr]:
        return [node for reset in self.resets for node in (reset.condition, *reset.state)]

    @cached_property
    def tangent(self) -> list[Expr]:
        """All orbits share the clock, so nothing is differentiated by it."""
        return directional_derivative(self.step, symbols(1, self.own_dimension))

    @cached_property
    def is_smooth(self) -> bool:
        return self._keeps_order and not (self.has_events or self.is_watched)

    @property
    def order(self) -> int:
        return 4 * self._keeps_order

    @cached_property
    def _keeps_order(self) -> bool:
        is_wrapped = any(has_branches([*self.region.fold, *self.start]))
        return not is_wrapped and is_piecewise_smooth(self.rates, self.switches)

    @cached_property
    def lossy_axes(self) -> list[int]:
        """An integrator's rounding supplies the digits."""
        return []

    @cached_property
    def field(self) -> Rates:
        if not self.has_events:
            return Rates(self.rates)
        return HybridRates(self.rates, self._events, self.name, self.coordinates)

    @cached_property
    def _between_switches(self) -> list[Rates]:
        """Those that may still jump, with every switch held to one side and then to the other."""
        rates, sides = held(self.rates, self.switches).rates, (1, -1)[: 1 + bool(self.switches)]
        given = symbols(0, len(rates)), symbols(1, 1)
        graphs = (with_inputs(rates, *given, [as_expr(side)] * len(self.switches)) for side in sides)
        return [Rates(graph) for graph in graphs if may_jump(graph)]

    @cached_property
    def trials(self) -> Trials:
        return follow_trials(self, self.field, self._trial_starts())

    def _trial_starts(self) -> np.ndarray:
        shares = np.random.default_rng(0).random((trial_count(self), self.box.dimension))
        return self.states(self.box.at(shares).T)

    def _at_random_times(self, states: np.ndarray) -> Points:
        times = self.interval * np.random.default_rng(1).random(states.shape[1:])
        return Points(states[: len(self.rates)], times)

    def _in_the_region(self, count: int) -> Points:
        shares = np.random.default_rng(0).random((count, self.region.dimension))
        return self._at_random_times(self.region.at(shares).T)

    @property
    def _widths(self) -> np.ndarray:
        return self.region.widths[: self.own_dimension]

    @cached_property
    def stable_step(self) -> float:
        starts = self._at_random_times(self._trial_starts())
        return longest_stable_step(self.field.spectral_radii(starts, self._widths))

    @cached_property
    def misses_stretching(self) -> bool:
        """A jump in the rates shears neighbouring orbits, which cross it at different times. The tangent
        has that only where the jump is located."""
        return any(
            has_jumps(rates, self._in_the_region(_REGION_POINTS), self._widths, self.integrator_step)
            or has_jumps(rates, self.trials.points, self.trials.ranges, self.integrator_step)
            for rates in self._between_switches
        )

    def crosses_jumps(self, orbits: list[np.ndarray]) -> bool:
        if not (orbits and self._between_switches):
            return False
        rows = np.random.default_rng(0).permutation(np.concatenate(orbits))[:_REGION_POINTS].T
        seen = [Points(rows[: self.own_dimension], rows[-1] * self.interval * self.has_clock)]
        for _ in range(self.steps):
            seen.append(self.field.advance(seen[-1], self.integrator_step))
        thinned = seen[:: 1 + self.steps // 64]
        points = Points(*(np.concatenate(each, axis=-1) for each in zip(*thinned, strict=True)))
        ranges = np.maximum(np.ptp(seen[0].states, axis=1), self._widths)
        return any(has_jumps(rates, points, ranges, self.integrator_step) for rates in self._between_switches)

    def with_steps(self, steps: int) -> Self:
        return replace(self, steps=steps)

    def notes(self) -> list[str]:
        return [self._scheme, *self._clock_warnings(), *super().notes()]

    @property
    def _scheme(self) -> str:
        integrator = (
            f"orbits, even when certified, are those of the integrator: {self.steps} classical Runge-Kutta "
            f"steps of {self.integrator_step:.6g} in each interval"
        )
        return integrator + ", each cut at its switches and resets" * self.has_events

    def warnings(self) -> list[str]:
        return [*self._clock_warnings(), *super().warnings()]

    def _clock_warnings(self) -> list[str]:
        if self.clock or self._has_periodic_drive:
            return []
        return [
            "the rates do not repeat after one interval, but time starts again at 0 in each: declare "
            f'clock="{RUNNING}" to let time run on, or clock="{PERIODIC}" if that is meant; a periodic drive '
            "needs an interval that is a multiple of its period"
        ]

    @property
    def _driven_graphs(self) -> list[Expr]:
        return self.rates

    @cached_property
    def is_driven(self) -> bool:
        return any(node.op == "input" and node.argument for node in nodes_in_order(self._driven_graphs))

    @cached_property
    def _has_periodic_drive(self) -> bool:
        """A drive may be switched on late, so it is tried in many intervals."""
        if not self.is_driven:
            return True
        states, times = self._in_the_region(_DRIVE_POINTS)
        later = times + self.interval * np.geomspace(1, _LATEST_INTERVAL, len(times)).round()
        now, then = (array_function(self._driven_graphs)(states, each[None]) for each in (times, later))
        typical = np.nan_to_num(np.abs(now)).max(axis=1, keepdims=True)
        return np.allclose(now, then, rtol=0, atol=_SAME_RATES * typical, equal_nan=True)

    def annotations(self) -> dict[str, object]:
        return super().annotations() | {"clock": self.clock, "jumps": self.misses_stretching}

    def annotate(self, stored: Stored) -> None:
        super().annotate(stored)
        self.clock = stored.get("clock", "")
        if "jumps" in stored:
            self.misses_stretching = stored["jumps"]

    def continuing(self, stored: System) -> System:
        """Another release, or another processor, may choose another step, or have located no switches."""
        if self.switches and not stored.has_events:
            return replace(self, switches=()).continuing(stored)
        if not (self.is_step_chosen and stored.steps and STEP in stored.params):
            return super().continuing(stored)
        params = self.params | {STEP: stored.params[STEP]}
        return replace(self, steps=stored.steps, params=params, is_step_chosen=False).continuing(stored)

    def to_json(self) -> dict[str, object]:
        return self._stored()

    def _stored(self, **others: Sequence[Expr]) -> dict[str, object]:
        events = if_any(switches=self.switches, resets=self._reset_graphs) | others
        graphs = self.stored_with(
            rates=self.rates, interval=[self.exact_interval], energy=self.energy, **events
        )
        declared = if_any(clock=RUNNING * self.has_clock, watched=self.is_watched)
        return graphs | {"kind": "flow", "steps": self.steps, **declared}

    @classmethod
    def from_json(cls, stored: Stored) -> Self:
        shared, own = read_stored(stored, "rates", "interval", "energy", "switches", "resets")
        graphs, each = own["resets"], 1 + len(own["rates"])
        return cls(
            **shared,
            rates=own["rates"],
            exact_interval=own["interval"][0],
            energy=own["energy"],
            steps=stored["steps"],
            clock=stored.get("clock", ""),
            switches=own["switches"],
            resets=[Reset(graphs[at], graphs[at + 1 : at + each]) for at in range(0, len(graphs), each)],
            is_watched="watched" in stored,
        )


def longest_stable_step(radii: np.ndarray) -> float:
    """At nearly every one of the points that have these spectral radii."""
    return _STABLE / max(float(np.quantile(radii, _NEARLY_EVERY)), 1e-300)
