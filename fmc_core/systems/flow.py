"""A flow with its parameters set: a system whose step is a fixed number of classical Runge-Kutta steps.

So the step is a smooth map, its tangent is that map's exact derivative, and every engine iterates the same
map. An adaptive step would make the landscape discontinuous. A running clock is one more coordinate.
"""

import dataclasses
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fmc_core.symbolic.derivative import directional_derivative
from fmc_core.symbolic.evaluation import double_constant
from fmc_core.symbolic.expression import Expr, as_expr, nodes_in_order, symbols, with_inputs
from fmc_core.systems.discontinuities import has_jumps, may_jump
from fmc_core.systems.dithering import has_branches
from fmc_core.systems.map_or_flow import Stored, Written, read_stored
from fmc_core.systems.probes.population import trial_count
from fmc_core.systems.protocol import System
from fmc_core.systems.runge_kutta import runge_kutta
from fmc_core.systems.trials import Trials, follow_trials
from fmc_core.systems.vector_field import Points, Rates

STEP = "step"
RUNNING, PERIODIC = CLOCKS = ("running", "periodic")
_STABLE, _NEARLY_EVERY = 2.6, 0.99  # the scheme is stable while the step times any eigenvalue is below this
_REGION_POINTS = 512
_DRIVE_POINTS, _LATEST_INTERVAL, _SAME_RATES = 128, 1000, 1e-6


@dataclass(eq=False, kw_only=True)
class Flow(Written):
    rates: list[Expr]  # of the state and, as a second argument, the time
    duration: Expr  # of an interval
    steps: int = 0
    is_step_chosen: bool = False
    energy: list[Expr] = dataclasses.field(default_factory=list)
    clock: str = ""  # as declared
    has_own_time = True

    def __post_init__(self) -> None:
        self.interval, self.has_clock = double_constant(self.duration), self.clock == RUNNING
        state, rates = symbols(0, len(self.rates) + self.has_clock), self.rates
        if self.has_clock:
            rates = [*with_inputs(rates, state, [state[-1] * self.duration + symbols(1, 1)[0]]), as_expr(0)]
        self._loop = runge_kutta(rates, self.duration / self.steps, self.steps)
        self.step = self._loop.of(state)[: len(self.rates)] + [state[-1] + 1] * self.has_clock

    def __getstate__(self) -> tuple[list[Expr], dict[str, object]]:
        nodes, state = super().__getstate__()
        return nodes, {name: value for name, value in state.items() if name not in ("field", "trials")}

    @property
    def equations(self) -> list[Expr]:
        return [*self.rates, self.duration]

    @cached_property
    def tangent(self) -> list[Expr]:
        """All orbits share the clock, so nothing is differentiated by it."""
        return directional_derivative(self.step, symbols(1, self.own_dimension))

    @cached_property
    def is_smooth(self) -> bool:
        return super().is_smooth and not any(has_branches(self.rates))

    @cached_property
    def lossy_axes(self) -> list[int]:
        """An integrator's rounding supplies the digits."""
        return []

    @cached_property
    def field(self) -> Rates:
        return Rates(self.rates)

    @cached_property
    def trials(self) -> Trials:
        return follow_trials(self, self.field, self._trial_starts())

    def _trial_starts(self) -> np.ndarray:
        shares = np.random.default_rng(0).random((trial_count(self), self.box.dimension))
        return self.states(self.box.at(shares).T)

    def _at_random_times(self, states: np.ndarray) -> Points:
        times = self.interval * np.random.default_rng(1).random(states.shape[1:])
        return Points(states[: self.own_dimension], times)

    def _in_the_region(self, count: int) -> Points:
        shares = np.random.default_rng(0).random((count, self.dimension))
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
        """A jump in the rates shears neighbouring orbits, which cross it at different times."""
        return may_jump(self.rates) and (
            has_jumps(self.field, self._in_the_region(_REGION_POINTS), self._widths, self.integrator_step)
            or has_jumps(self.field, self.trials.points, self.trials.ranges, self.integrator_step)
        )

    def crosses_jumps(self, orbits: list[np.ndarray]) -> bool:
        if not (orbits and may_jump(self.rates)):
            return False
        rows = np.random.default_rng(0).permutation(np.concatenate(orbits))[:_REGION_POINTS].T
        seen = [Points(rows[: self.own_dimension], rows[-1] * self.interval * self.has_clock)]
        for _ in range(self.steps):
            seen.append(self.field.advance(seen[-1], self.integrator_step))
        thinned = seen[:: 1 + self.steps // 64]
        points = Points(*(np.concatenate(each, axis=-1) for each in zip(*thinned, strict=True)))
        ranges = np.maximum(np.ptp(seen[0].states, axis=1), self._widths)
        return has_jumps(self.field, points, ranges, self.integrator_step)

    def with_steps(self, steps: int) -> Self:
        return replace(self, steps=steps)

    def notes(self) -> list[str]:
        integrator = (
            f"orbits, even when certified, are those of the integrator: {self.steps} classical Runge-Kutta "
            f"steps of {self.integrator_step:.6g} in each interval"
        )
        return [integrator, *self._clock_warnings(), *super().notes()]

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

    @cached_property
    def _has_periodic_drive(self) -> bool:
        """A drive may be switched on late, so it is tried in many intervals."""
        if not any(node.op == "input" and node.argument for node in nodes_in_order(self.rates)):
            return True
        states, times = self._in_the_region(_DRIVE_POINTS)
        later = times + self.interval * np.geomspace(1, _LATEST_INTERVAL, len(times)).round()
        now, then = self.field(states, times), self.field(states, later)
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
        """Another release, or another processor, may choose another step."""
        if not (self.is_step_chosen and stored.steps and STEP in stored.params):
            return super().continuing(stored)
        params = self.params | {STEP: stored.params[STEP]}
        return replace(self, steps=stored.steps, params=params, is_step_chosen=False).continuing(stored)

    def to_json(self) -> dict[str, object]:
        graphs = self.stored_with(rates=self.rates, interval=[self.duration], energy=self.energy)
        return graphs | {"kind": "flow", "steps": self.steps} | ({"clock": RUNNING} if self.has_clock else {})

    @classmethod
    def from_json(cls, stored: Stored) -> Self:
        shared, own = read_stored(stored, "rates", "interval", "energy")
        (duration,), steps, clock = own["interval"], stored["steps"], stored.get("clock", "")
        energy = own["energy"]
        return cls(**shared, rates=own["rates"], duration=duration, energy=energy, steps=steps, clock=clock)


def longest_stable_step(radii: np.ndarray) -> float:
    """At nearly every one of the points that have these spectral radii."""
    return _STABLE / max(float(np.quantile(radii, _NEARLY_EVERY)), 1e-300)
