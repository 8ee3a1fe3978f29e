"""The decisions that rank 0 takes in a Wang-Landau walk: how far to walk, when to merge and when to stop."""

import math
from typing import Generic, NamedTuple

import numpy as np

from fmc_core.mcmc.context import Settings
from fmc_core.mcmc.state import Walker
from fmc_core.mcmc.wang_landau.density_of_states import merged
from fmc_core.mcmc.wang_landau.records import Chains, Ending, Stage
from fmc_core.mcmc.wang_landau.schedule import COST_EXPONENT, Schedule

SETTLED = 2.0**-8  # ln f, above which σ and the slope of ln ρ are still thrown about
LONGEST_BLOCK, _SHORTEST_BLOCK = 10**8, 10**4  # in work, which models nanoseconds
_PATIENCE = 8  # a stage that takes this many times its expected work is planned again
# Budgets, after which a walk that makes no headway ends as stalled. They only ever withhold a result.
_LEAST_SEARCH, _SEARCH_FACTOR = 2 * 10**9, 50
_BARREN_STAGES, _LEAST_BARREN_WORK = 3, 3 * 10**10


class Outlook(NamedTuple):
    phase: str
    round_trips: int
    goal: int
    work: int
    work_left: float


class WangLandauController(Generic[Settings]):
    """A method gives it a stall rule by overriding `is_hopeless`, `has_met_a_bottleneck` and `give_up`."""

    def __init__(self, chains: Chains, schedule: Schedule[Settings]) -> None:
        self.chains, self.schedule, self.context = chains, schedule, schedule.context
        self._inner_steps = [name for move in self.context.MOVES.values() for name in move.inner_steps]
        self._states = chains.states

    def is_hopeless(self) -> bool:
        """Whether the pilot run has shown that the result would be of no use."""
        return False

    def has_met_a_bottleneck(self, least_trip_steps: float) -> bool:
        """`least_trip_steps` is this stage's, were every walker about to finish a round trip."""
        return False

    def give_up(self, highest: int, steps: int) -> None:
        """No walker reaches the upper bound. The run ends as stalled, unless this raises an FmcError."""

    def range_text(self) -> str:
        return f"bins 1 to {self.chains.stage.upper}"

    def observe(self, states: np.ndarray) -> None:
        if states["highest"].max() > self._states["highest"].max():
            self.chains.work_at_last_gain = self.chains.learnt("work") + int(states["work"].sum())
        self._states = states

    def _total(self, count: str) -> int:
        return int(self._states[count].sum())

    def _ever(self, count: str) -> int:
        return self.chains.learnt(count) + self._total(count)

    def ending(self) -> Ending:
        settings, stage, work = self.context.settings, self.chains.stage, self._ever("work")
        if stage.production and self._total("round_trips") >= settings.round_trips:
            return "done"
        if sum(map(self._ever, ["steps", *self._inner_steps])) >= (settings.max_steps or math.inf):
            return "budget"
        if work > _LEAST_SEARCH and self.is_hopeless():
            return "stalled"
        if (highest := int(self._states["highest"].max())) >= stage.upper:
            return "stalled" if work >= _LEAST_BARREN_WORK and self._trips_have_ceased() else ""
        least = _LEAST_SEARCH * max(1, len(self._states) / 64)
        if work <= max(least, _SEARCH_FACTOR * self.chains.work_at_last_gain):
            return ""
        self.give_up(highest, self._ever("steps"))
        return "stalled"

    def _trips_have_ceased(self) -> bool:
        most_trips = self._total("round_trips") + len(self._states)
        least_trip_steps = self._total("steps") / most_trips
        if not self.context.settings.max_steps and self.has_met_a_bottleneck(least_trip_steps):
            return True
        if self.chains.stage.production:
            return self._total("work") > 100 * self._expected_work(most_trips)
        recent = self.chains.refinements[-_BARREN_STAGES:]
        return len(recent) == _BARREN_STAGES and not any(each.total("round_trips") for each in recent)

    def _expected_work(self, round_trips: float) -> float:
        return round_trips * self.chains.stage.trip_steps * self.chains.stage.step_work

    def merge_is_due(self) -> bool:
        stage = self.chains.stage
        overdue = self._total("work") > _PATIENCE * self._expected_work(stage.quota)
        return not stage.production and (self._total("round_trips") >= stage.quota or overdue)

    def block_work(self) -> int:
        """Blocks grow with the stage, so a quota is overshot by little. They do not depend on the number
        of round trips asked for, so that an extended run equals one made at once."""
        wanted = max(self._expected_work(1 / 4), self._total("work") / len(self._states) / 12)
        return int(np.clip(wanted, _SHORTEST_BLOCK, LONGEST_BLOCK))

    def merge(self, walkers: list[Walker]) -> Stage:
        chains = self.chains
        chains.refinements.append(merged(chains.stage, walkers))
        stage = self.schedule.next_stage(chains.refinements)
        if stage.upper > chains.stage.upper:
            chains.work_at_last_gain = chains.learnt("work")
        chains.stage = stage
        return stage

    def outlook(self) -> Outlook:
        stage, settings, trips = self.chains.stage, self.context.settings, self._total("round_trips")
        trip_work = self._total("work") / trips if trips >= 8 else self._expected_work(1)
        if stage.production:
            phase, goal, trips_left = "production", settings.round_trips, max(settings.round_trips - trips, 0)
        else:
            number = len(self.chains.refinements) + 1
            phase = f"refinement {number} ({self.range_text()}, ln f = {stage.ln_f:.1e})"
            goal, trips_left = stage.quota, settings.round_trips + settings.learning_round_trips
            trip_work *= (self.context.last_bin / stage.upper) ** COST_EXPONENT
        return Outlook(phase, trips, goal, self._ever("work"), trips_left * trip_work)
