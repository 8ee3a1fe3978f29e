"""A flow with its parameters set: a system whose step is a fixed number of classical Runge-Kutta steps.

So the step is a smooth map, its tangent is that map's exact derivative, and every engine iterates the same
map. An adaptive step would make the landscape discontinuous.
"""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from fmc_core.symbolic.derivative import loop_derivative
from fmc_core.symbolic.evaluation import array_function, double_constant
from fmc_core.symbolic.expression import (
    Expr,
    Loop,
    apply,
    as_number,
    reduce_graph,
    substituted,
    symbols,
    varying_arguments,
    with_inputs,
)
from fmc_core.systems.rates import has_jumps, spectral_radii
from fmc_core.systems.refill import has_branches
from fmc_core.systems.swarm import Swarm, trial_starts
from fmc_core.systems.written import Stored, Written, read_stored

_MOMENTS = (Fraction(0), Fraction(1, 2), Fraction(1))  # of a step, at which the rates are asked for
_STABLE, _NEARLY_EVERY = 2.6, 0.99  # the scheme is stable while the step times any eigenvalue is below this


@dataclass(eq=False, kw_only=True)
class Flow(Written):
    rates: list[Expr]  # of the state and, as a second argument, the time
    duration: Expr  # of an interval
    steps: int = 0
    energy: list[Expr] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.interval = double_constant(self.duration)
        self._loop = _runge_kutta(self.rates, self.duration / self.steps, self.steps)
        self.step = self._loop.of(symbols(0, len(self.rates)))

    @cached_property
    def tangent(self) -> list[Expr]:
        return loop_derivative(self._loop)

    @cached_property
    def is_smooth(self) -> bool:
        return super().is_smooth and not any(has_branches(self.rates))

    @cached_property
    def draining(self) -> list[int]:
        """An integrator's rounding supplies the digits."""
        return []

    @cached_property
    def stable_step(self) -> float:
        radii = spectral_radii(self.rates, trial_starts(Swarm(self, np.random.default_rng(0))), self.interval)
        return _STABLE / max(float(np.quantile(radii, _NEARLY_EVERY)), 1e-300)

    @cached_property
    def misses_stretching(self) -> bool:
        """A jump in the rates shears neighbouring orbits, which cross it at different times."""
        return any(has_branches(self.rates)) and has_jumps(self.rates, self.region, self.interval)

    def with_steps(self, steps: int) -> Self:
        return replace(self, steps=steps)

    def notes(self) -> list[str]:
        found = [
            f"orbits, even when certified, are those of the integrator: {self.steps} classical Runge-Kutta "
            f"steps of {self.interval / self.steps:.6g} in each interval"
        ]
        if not self._has_periodic_drive():
            found.append(
                "the rates do not repeat after one interval, but time starts again at 0 in each; "
                "unless that is meant, make the interval a multiple of the drive's period"
            )
        return found

    def _has_periodic_drive(self) -> bool:
        rng, rates = np.random.default_rng(0), array_function(self.rates)
        points = (self.region.corners[0] + self.region.widths * rng.random((16, self.dimension))).T
        times = self.interval * rng.random((1, 16))
        now, later = rates(points, times), rates(points, times + self.interval)
        return np.allclose(
            now, later, rtol=1e-9, atol=1e-9 * np.nan_to_num(np.abs(now)).max(), equal_nan=True
        )

    def to_json(self) -> dict[str, object]:
        graphs = self.stored_with(rates=self.rates, interval=[self.duration], energy=self.energy)
        return graphs | {"kind": "flow", "steps": self.steps}

    @classmethod
    def from_json(cls, stored: Stored) -> Self:
        shared, own = read_stored(stored, "rates", "interval", "energy")
        return cls(
            **shared,
            rates=own["rates"],
            duration=own["interval"][0],
            energy=own["energy"],
            steps=stored["steps"],
        )


def _runge_kutta(rates: list[Expr], length: Expr, steps: int) -> Loop:
    driven, drive = _with_drive_apart(rates)
    state, (turn,) = symbols(0, len(rates)), symbols(0, 1)
    table = symbols(1, len(_MOMENTS) * len(drive))
    early, middle, late = (table[place * len(drive) :][: len(drive)] for place in range(len(_MOMENTS)))

    def slopes_after(time: Expr, slopes: list[Expr], drive_then: list[Expr]) -> list[Expr]:
        return with_inputs(
            driven, [z + time * slope for z, slope in zip(state, slopes, strict=True)], drive_then
        )

    first = with_inputs(driven, state, early)
    second = slopes_after(length / 2, first, middle)
    third = slopes_after(length / 2, second, middle)
    fourth = slopes_after(length, third, late)
    sixth, parts = length / 6, zip(state, first, second, third, fourth, strict=True)
    return Loop(
        # The last slope is added last, since the next step waits for it.
        body=[z + sixth * (a + 2 * (b + c)) + sixth * d for z, a, b, c, d in parts],
        drive=[each for moment in _MOMENTS for each in with_inputs(drive, [], [(turn + moment) * length])],
        turns=steps,
    )


def _with_drive_apart(rates: list[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The rates, with their parts that depend on time alone as a second argument; and those parts, which
    are the same in every interval, and so are tabulated."""
    is_of_state: dict[Expr, bool] = {}
    drive: dict[Expr, Expr] = {}

    def classify(node: Expr, below: list[bool]) -> bool:
        is_of_state[node] = any(below) or (node.op == "input" and node.argument == 0)
        return is_of_state[node]

    def tabulated(node: Expr) -> Expr:
        if node.is_constant or is_of_state[node]:
            return node
        return drive.setdefault(node, Expr("input", argument=1, axis=len(drive)))

    def rebuild(node: Expr, below: list[Expr]) -> Expr:
        if not (node.args and is_of_state.get(node)):
            return node
        pairs = zip(node.args, below, strict=True)
        return apply(node.op, *(new if is_of_state[old] else tabulated(old) for old, new in pairs))

    reduce_graph(rates, varying_arguments, classify)
    rebuilt = zip(rates, substituted(rates, rebuild), strict=True)
    driven = [new if is_of_state[old] else tabulated(old) for old, new in rebuilt]
    return driven, list(map(as_number, drive))
