"""The root's decisions in a flat-histogram run: how far to walk, when to merge and when to stop."""

import math
import time

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import SampleSettings
from fmc_core.mcmc.context import Brief, begin_stage
from fmc_core.mcmc.moves import all_counts
from fmc_core.mcmc.replica import Replica
from fmc_core.mcmc.state import Walker, with_counts
from fmc_core.mcmc.wang_landau import density_of_states, schedule
from fmc_core.mcmc.wang_landau.records import Ending, SampleRun, Stage, Survey, TiltedSurvey
from fmc_core.methods.escape_time.pilot import take_survey
from fmc_core.runtime.progress import Progress
from fmc_core.statistics.streams import Purpose
from fmc_core.systems.exact import bits_chosen, bits_needed
from fmc_core.systems.probes.stretching import ln_first_survival
from fmc_core.systems.protocol import System

BATCHES, KEPT_ORBITS = 64, 32  # over all walkers
_LONGEST_BLOCK, _SHORTEST_BLOCK = 10**8, 10**4  # in work, which models nanoseconds
_LEAST_SEARCH = 2 * 10**9
_SEARCH_FACTOR = 50
_BARREN_STAGES, _LEAST_BARREN_WORK = 3, 3 * 10**10
_BOTTLENECK, _STEEPEST_COST, _LEAST_TELLING_TOP = 200, 3, 10
_SLOWEST_DIFFUSION = 2000  # steps in a tilted round trip, over the square of its length
_LN_HOPELESS = math.log(1e-15)


def start_run(settings: SampleSettings, system: System, given: np.ndarray | None) -> SampleRun:
    if (ln_survival := ln_first_survival(system)) < _LN_HOPELESS and not settings.max_steps:
        raise FmcError(
            f"only about 1e{ln_survival / math.log(10):.0f} of the box lasts one iteration, so "
            f"t_max = {settings.t_max} is out of reach: the walk gains each level by chance"
        )
    return run_from(take_survey(settings, system), settings, system, given)


def run_from(survey: Survey, settings: SampleSettings, system: System, given: np.ndarray | None) -> SampleRun:
    bits = (settings.bits or bits_chosen(survey.rate, settings.t_max)) if settings.engine == "exact" else 0
    brief = Brief(settings, system, survey, bits)
    stage = schedule.first_stage(brief, brief.make_engine().step_work, given)
    run = SampleRun(settings, system, survey, bits, stage, first_replicas(brief, stage))
    _check_bits(run, (density_of_states.first_guess(system, survey) if given is None else given)[1][1:])
    return run


def first_replicas(brief: Brief, stage: Stage) -> list[Replica]:
    walkers = brief.settings.walkers
    batches, kept = -(-BATCHES // walkers), -(-KEPT_ORBITS // walkers)
    replicas = [brief.make_replica(Purpose.WALKER, index, batches, kept) for index in range(walkers)]
    for replica in replicas:
        begin_stage(replica, stage, 0)
    return replicas


def _check_bits(run: SampleRun, ln_sigma: np.ndarray) -> None:
    if run.bits and run.bits < (needed := bits_needed(run.system, float(ln_sigma.min()))):
        advice = max(needed + 32, bits_chosen(run.survey.rate, run.settings.t_max))
        raise FmcError(
            f"{run.bits} bits are too few for t_max = {run.settings.t_max}: the steps need about {needed}; "
            f"use bits = {advice}"
        )


class Director:
    def __init__(self, run: SampleRun) -> None:
        counts = all_counts(run.settings)
        for replica in run.replicas:
            replica.walker = replica.walker._replace(state=with_counts(replica.walker.state, counts))
        for refinement in run.refinements:
            refinement.states = with_counts(refinement.states, counts)
        self.run, self._budgeted = run, ["steps", *(count for count in counts if count.endswith("_steps"))]
        self._states = run.states
        self._pace: tuple[float, int] | None = None

    def observe(self, states: np.ndarray) -> None:
        if states["highest"].max() > self._states["highest"].max():
            self.run.work_at_last_gain = self.run.learnt("work") + int(states["work"].sum())
        self._states = states

    def _total(self, count: str) -> int:
        return int(self._states[count].sum())

    def ending(self) -> Ending:
        run, stage = self.run, self.run.stage
        if stage.production and self._total("round_trips") >= run.settings.round_trips:
            return "done"
        spent = sum(run.learnt(count) + self._total(count) for count in self._budgeted)
        if spent >= (run.settings.max_steps or math.inf):
            return "budget"
        if self._is_wasted() or self._search_has_failed():
            return "stalled"
        return "stalled" if self._states["highest"].max() >= stage.top and self._trips_have_ceased() else ""

    def _is_wasted(self) -> bool:
        run = self.run
        return run.survey.is_futile and run.learnt("work") + self._total("work") > _LEAST_SEARCH

    def _trips_have_ceased(self) -> bool:
        run, work = self.run, self._total("work")
        if run.learnt("work") + work < _LEAST_BARREN_WORK:
            return False
        if not run.settings.max_steps and self._has_met_a_bottleneck():
            return True
        if run.stage.production:
            return work > 100 * self._expected_work(self._total("round_trips") + len(self._states))
        recent = run.refinements[-_BARREN_STAGES:]
        return len(recent) == _BARREN_STAGES and not any(each.total("round_trips") for each in recent)

    def _has_met_a_bottleneck(self) -> bool:
        if isinstance(self.run.survey, TiltedSurvey):
            return self._least_trip_steps() > _SLOWEST_DIFFUSION * self.run.stage.top**2
        return self.run.settings.fits_steps and self._slowdown() > _BOTTLENECK

    def _least_trip_steps(self) -> float:
        return self._total("steps") / (self._total("round_trips") + len(self._states))

    def _slowdown(self) -> float:
        """Of a round trip, against the quickest before. Once the weights allow for a tiny second saddle,
        each trip must find its way in."""
        top = self.run.stage.top
        before = [
            each.total("steps") / each.total("round_trips") * (top / each.stage.top) ** _STEEPEST_COST
            for each in self.run.refinements
            if each.met_quota and each.stage.top >= min(top // 2, _LEAST_TELLING_TOP)
        ]
        return self._least_trip_steps() / min(before, default=math.inf)

    def _search_has_failed(self) -> bool:
        """Without a budget this is an error. With one, the user has asked for whatever can be had, and a
        tilted run goes on to its other βs."""
        highest, run = int(self._states["highest"].max()), self.run
        allowed = max(_LEAST_SEARCH * max(1, len(self._states) / 64), _SEARCH_FACTOR * run.work_at_last_gain)
        failed = highest < run.stage.top and run.learnt("work") + self._total("work") > allowed
        if failed and not (run.settings.max_steps or isinstance(run.survey, TiltedSurvey)):
            steps = run.learnt("steps") + self._total("steps")
            raise FmcError(
                f"no orbit with an escape time above {highest} was found in {steps:.1e} steps, so "
                f"t_max = {run.settings.t_max} is out of reach: lower it, or check the map's parameters"
                + "; does start= give states that have escaped?"
                * bool(run.system.lift and highest == 1)
            )
        return failed

    def _expected_work(self, round_trips: float) -> float:
        return round_trips * self.run.stage.trip_steps * self.run.stage.step_work

    def merge_is_due(self) -> bool:
        stage = self.run.stage
        overdue = self._total("work") > schedule.PATIENCE * self._expected_work(stage.quota)
        return not stage.production and (self._total("round_trips") >= stage.quota or overdue)

    def block_work(self) -> int:
        """Blocks grow with the stage, so a quota is overshot by little. They do not depend on the number
        of round trips asked for, so that an extended run equals one made at once."""
        wanted = max(self._expected_work(1 / 4), self._total("work") / len(self._states) / 12)
        return int(np.clip(wanted, _SHORTEST_BLOCK, _LONGEST_BLOCK))

    def merge(self, walkers: list[Walker]) -> Stage:
        run = self.run
        run.refinements.append(density_of_states.merge(run.stage, walkers))
        stage = schedule.next_stage(Brief.of(run), run.refinements)
        if stage.ln_f < 2.0**-8:  # a larger f throws σ about
            _check_bits(run, stage.ln_sigma[1 : stage.top + 1])
        if stage.top > run.stage.top:
            run.work_at_last_gain = run.learnt("work")
        run.stage = stage
        return stage

    def progress(self) -> Progress:
        run, stage, settings = self.run, self.run.stage, self.run.settings
        trips, work = self._total("round_trips"), run.learnt("work") + self._total("work")
        trip_work = self._total("work") / trips if trips >= 8 else self._expected_work(1)
        if stage.production:
            phase, goal, trips_left = "production", settings.round_trips, max(settings.round_trips - trips, 0)
        else:
            reach = f"n < {stage.top}" if isinstance(run.survey, TiltedSurvey) else f"t ≤ {stage.top}"
            phase, goal = (
                f"refinement {len(run.refinements) + 1} ({reach}, ln f = {stage.ln_f:.1e})",
                stage.quota,
            )
            trip_work *= (settings.t_max / stage.top) ** schedule.COST_EXPONENT
            trips_left = settings.round_trips + settings.learning_round_trips
        if self._pace is None and work:
            self._pace = (time.monotonic(), work)
        seconds_left = None
        if self._pace and work - self._pace[1] > _LONGEST_BLOCK:
            seconds_left = (
                trips_left * trip_work * (time.monotonic() - self._pace[0]) / (work - self._pace[1])
            )
        return Progress(phase, trips, goal, "round trips", seconds_left)
