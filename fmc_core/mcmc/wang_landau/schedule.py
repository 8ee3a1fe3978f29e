"""The order of stages, as pure functions of the refinements so far."""

import math
from collections import Counter
from dataclasses import replace
from typing import Generic

import numpy as np

from fmc_core.mcmc.context import RunContext, Settings
from fmc_core.mcmc.move import Adaptation
from fmc_core.mcmc.move_selection import choose_shares, costly_work, dearer_by, uses_costly_moves
from fmc_core.mcmc.state import count_names
from fmc_core.mcmc.wang_landau.boosts import first_boosts, next_boosts
from fmc_core.mcmc.wang_landau.density_of_states import extended
from fmc_core.mcmc.wang_landau.records import Refinement, Stage
from fmc_core.statistics.slopes import rough_slope

COST_EXPONENT = 2.3  # steps per round trip grow about as the upper bound to this power
PUSH = 1.5  # how far one refinement raises ln ρ, on average
_LAST_PUSH = 0.6  # in the last two: a strong push leaves the highest bins too low, and the histogram tilted
_WARM_UPS = 3  # refinements on the first range, where σ may be far off
_FINAL_QUOTAS = (1 / 7, 2 / 7, 4 / 7)  # of `learning_round_trips`
_LATTICE_TRIP = 30.0  # steps, over the upper bound squared. Tent and Lozi lattices took 15 to 40.


class Schedule(Generic[Settings]):
    """Climbs a ladder of ranges, each twice the last, and refines on the whole range. A method that wants
    another order overrides `first_range`, `begin` and `advance`."""

    def __init__(self, context: RunContext[Settings]) -> None:
        self.context = context

    def bin_at_most(self, upper: int) -> int:
        bins = self.context.bins
        return int(bins[max(int((bins <= upper).sum()) - 1, 0)])

    def ladder(self) -> list[tuple[int, int]]:
        """The upper bound and the quota of each refinement."""
        last, settings = self.context.last_bin, self.context.settings
        uppers, trips = [last], settings.learning_round_trips
        while (half := -(-uppers[0] // 2)) >= self.context.lower + 3:
            uppers.insert(0, half)
        # Lower ranges are cheap, so they get more round trips.
        plan = [(upper, trips * min(last / upper / 8, 2)) for upper in [uppers[0]] * _WARM_UPS + uppers[1:-1]]
        plan += [(last, trips * part) for part in _FINAL_QUOTAS]
        return [(self.bin_at_most(upper), max(round(quota), settings.walkers)) for upper, quota in plan]

    def first_range(self) -> tuple[int, int]:
        return self.ladder()[0]

    def begin(self, stage: Stage) -> None:
        """Sets the first stage's ln f."""
        stage.ln_f = self._ln_f(stage)

    def advance(self, stage: Stage, done: int, last: Stage) -> None:
        """Sets the range, the quota and ln f that follow so many refinements, or begins production."""
        if not (remaining := self.ladder()[done:]):
            stage.production = True
            return
        stage.upper, stage.quota = remaining[0]
        stage.trip_steps *= (stage.upper / last.upper) ** COST_EXPONENT
        stage.ln_f = self._ln_f(stage)
        if len(remaining) < len(_FINAL_QUOTAS):
            stage.ln_f = min(stage.ln_f * _LAST_PUSH / PUSH, last.ln_f / 2)

    def allow_for(self, stage: Stage, dearer: float) -> None:
        """Steps are that much dearer. A round trip's work is expected to stay, and so is its push."""
        stage.step_work, stage.trip_steps = stage.step_work * dearer, stage.trip_steps / dearer
        stage.ln_f = min(stage.ln_f * dearer, 1.0)

    def first_stage(self, given: np.ndarray | None = None) -> Stage:
        """`given` has ln ρ and ln σ, in place of the pilot run's guesses."""
        context, (upper, quota) = self.context, self.first_range()
        ln_rho, ln_sigma = (context.ln_rho, context.ln_sigma) if given is None else given
        rarest_gain = float(np.nanmax(-np.diff(ln_rho[context.bins[context.bins <= upper]]), initial=-np.inf))
        lagged = np.maximum(np.arange(len(ln_sigma)), context.lag)
        trip_steps = upper**2 * (4 + math.exp(min(rarest_gain, 8)))
        ln_stretch, ln_boost = ln_sigma[lagged[0]] - ln_sigma[lagged], first_boosts(context)
        stage = Stage(upper, quota, trip_steps, context.step_work, ln_rho, ln_sigma, ln_stretch, ln_boost)
        choose_shares(context, stage, [])
        decay = -rough_slope(ln_rho, context.last_bin, context.bins)
        self._tune(stage, Adaptation({}, Counter(), decay, 0, upper, ln_sigma, stage.shares))
        if self._climbs_by_sites(stage):
            stage.trip_steps = _LATTICE_TRIP * upper**2
            stage.step_work += costly_work(context, stage)
        self.begin(stage)
        return stage

    def next_stage(self, history: list[Refinement]) -> Stage:
        context, last = self.context, history[-1]
        counts = Counter({name: last.total(name) for name in count_names(last.states)})
        trips, steps, upper = counts["round_trips"], counts["steps"], last.stage.upper
        trip_steps = steps / trips if trips else 4 * last.stage.trip_steps
        if trips and not last.met_quota and self._climbs_by_sites(last.stage):
            # Its walkers were held up by a wrong ρ, which the lower ln f of long trips would mend too slowly.
            trip_steps = min(trip_steps, 2 * last.stage.trip_steps)
        stage = replace(last.stage, trip_steps=trip_steps, step_work=counts["work"] / steps)
        stage.ln_rho, stage.ln_sigma, stage.ln_stretch = extended(last, context)
        self.advance(stage, sum(refinement.met_quota for refinement in history), last.stage)
        if context.favours_rare_exits:
            stage.ln_boost = next_boosts(last)
        choose_shares(context, stage, history)
        decay = -rough_slope(last.ln_rho, upper, context.bins)
        seen = Adaptation(stage.tuning, counts, decay, upper, stage.upper, last.ln_sigma, stage.shares)
        self._tune(stage, seen)
        self.allow_for(stage, dearer_by(context, stage, history))
        return replace(stage, ln_f=0.0, quota=0) if stage.production else stage

    def _climbs_by_sites(self, stage: Stage) -> bool:
        """Its costly moves grow with the lattice, so the steps in a round trip hardly do."""
        return self.context.is_lattice and uses_costly_moves(self.context, stage)

    def _tune(self, stage: Stage, adaptation: Adaptation) -> None:
        tunings = (move.tune(self.context, adaptation) for move in self.context.MOVES.values())
        stage.tuning = {name: value for tuning in tunings for name, value in tuning.items()}

    def _ln_f(self, stage: Stage) -> float:
        return min(PUSH * stage.upper * self.context.settings.walkers / (stage.quota * stage.trip_steps), 1.0)
