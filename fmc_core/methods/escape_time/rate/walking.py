"""The walk within `fmc rate`: taken to the precision if it gives the result, and else a short check."""

import math
from dataclasses import replace

from fmc_core.errors import FmcError
from fmc_core.mcmc.wang_landau.histogram import measure_histogram
from fmc_core.mcmc.wang_landau.records import Ending
from fmc_core.methods.escape_time.choice import walk_plan
from fmc_core.methods.escape_time.durations.curves import TOO_UNEVEN
from fmc_core.methods.escape_time.estimates import rates_of_walk
from fmc_core.methods.escape_time.rate.drawing import Stopwatch
from fmc_core.methods.escape_time.rate.reading import Reading
from fmc_core.methods.escape_time.rate.records import RateRun
from fmc_core.methods.escape_time.records import SampleRun
from fmc_core.methods.escape_time.schedule import EscapeController, start_walk
from fmc_core.methods.escape_time.settings import SampleSettings
from fmc_core.methods.escape_time.validation.evidence import walk_and_validate
from fmc_core.runtime.control import News, pool_news
from fmc_core.runtime.job import Job
from fmc_core.runtime.replicas import walk
from fmc_core.runtime.task import Task
from fmc_core.statistics.slopes import Slope
from fmc_core.statistics.tails import EXPONENTIAL

_LONGER, _LONGEST = 2, 4  # a range in which κ has not settled grows by the first, up to the second
_SPARE, _GROWTH = 1.15, 8  # of the round trips beyond the forecast, since an error is itself known to 13%
_CHECK_SECONDS, _CHECK_SHARE, _ROUGH = 0.4, 0.5, 0.05  # what a checking walk may take, and its precision
_MOST_FOR_UNEVEN_STEPS = 20_000  # round trips that have still given no κ
_PATIENCE = 50  # times the steps of its plan, for a checking walk


class _Timed(EscapeController):
    def __init__(self, run: SampleRun, stopwatch: Stopwatch) -> None:
        super().__init__(run)
        self._stopwatch = stopwatch

    def ending(self) -> Ending:
        is_up = self._stopwatch.is_up()
        return super().ending() or ("budget" if is_up else "")

    def give_up(self, highest: int, steps: int) -> None:
        """Direct sampling takes over."""


def _needs_a_longer_range(slope: Slope, goal: float) -> bool:
    """Part of a systematic error is noise, so more round trips are tried first if they might do."""
    statistical = slope.estimate.error
    return bool(
        slope.systematic > 2 * statistical and (slope.systematic > 2 * goal or 3 * statistical < goal)
    )


class _Root:
    """The steps that only rank 0 takes. Elsewhere it holds nothing and is never called."""

    def __init__(self, run: RateRun | None, job: Job) -> None:
        self._control = job.control
        self.walk = run.walk if run else None
        if run:
            self._run, self._stopwatch = run, Stopwatch(run)

    def controller(self, walk: SampleRun) -> EscapeController:
        return _Timed(walk, self._stopwatch)

    def save(self, _: object) -> None:
        self._control.save(self._run)

    def is_due(self) -> bool:
        """Whether the walk, which this may begin or prolong, must go on."""
        run = self._run
        is_free = not (self._stopwatch.is_up() or run.order or run.walk_failure)
        is_due = is_free and run.system.has_exact_arithmetic and self._prepared()
        if is_due:
            run.ending, run.evidence = "", None
        self.walk = run.walk
        return is_due

    def _prepared(self) -> bool:
        run, precision = self._run, self._run.settings.precision
        plan = walk_plan(run.system, run.lifetimes(run.main), precision if run.method == "walk" else _ROUGH)
        walk = run.walk
        if run.method == "walk" and (not walk or walk.settings.max_steps):  # a mere check has such a budget
            return self._begin(t_max=plan.t_max, round_trips=plan.round_trips)
        if not walk:
            tail = Reading(run).tail
            is_cheap = plan.seconds < max(_CHECK_SECONDS, _CHECK_SHARE * run.main.seconds)
            steps = _PATIENCE * plan.round_trips * plan.t_max**2
            is_wanted = tail and tail.law == EXPONENTIAL and tail.first < plan.t_max / 2 and is_cheap
            return bool(is_wanted) and self._begin(
                t_max=plan.t_max, round_trips=plan.round_trips, max_steps=steps
            )
        if run.method == "direct":
            return not walk.ending
        if walk.ending == "stalled":
            return self._give_up("it stalled")
        return walk.ending != "done" or self._prolonged(walk, plan.t_max)

    def _prolonged(self, walk: SampleRun, planned_t_max: int) -> bool:
        per_iteration, rate, _ = rates_of_walk(walk, measure_histogram(walk).ln_share)
        settings = walk.settings
        goal = self._run.settings.precision * float(rate.slope.estimate.value) if rate.slope else 0.0
        if rate.slope and rate.slope.error <= goal:
            return False
        # Uneven durations cut the fitted range short, and only more orbits lengthen it.
        is_cut_short = per_iteration.slope and not (
            rate.slope and rate.slope.bins[1] >= per_iteration.slope.bins[1]
        )
        if is_cut_short and not rate.slope and walk.done > _MOST_FOR_UNEVEN_STEPS:
            return self._give_up(TOO_UNEVEN, doubts_decay=False)
        if not is_cut_short and (not rate.slope or _needs_a_longer_range(rate.slope, goal)):
            # Under a running clock a rate that drifts need never settle.
            if _LONGER * settings.t_max > _LONGEST * planned_t_max or walk.system.has_clock:
                return self._give_up(f"its decay had not settled by t = {settings.t_max}")
            return self._begin(
                t_max=_LONGER * settings.t_max, round_trips=settings.round_trips // _LONGER + 32
            )
        shortfall = float(rate.slope.error / goal) if rate.slope else math.inf
        trips = math.ceil(walk.done * min(_SPARE * shortfall**2, _GROWTH))
        walk.settings, walk.ending = settings.model_copy(update={"round_trips": trips}), ""
        return True

    def _begin(self, **asked: int) -> bool:
        run = self._run
        self._drop()
        settings = SampleSettings.checked(run.settings.model_dump(include={"map", "params", "seed"}) | asked)

        def started() -> SampleRun | str:
            try:
                return start_walk(Task(settings, run.system))
            except FmcError as error:
                return str(error)

        if isinstance(found := self._control.phase("pilot run of the walk", run, started), str):
            return self._give_up(found, doubts_decay=False)
        run.walk = found
        return True

    def _give_up(self, reason: str, doubts_decay: bool = True) -> bool:
        self._drop()
        self._run.method, self._run.walk_failure = "direct", reason
        self._run.doubts_decay = doubts_decay
        return False

    def _drop(self) -> None:
        run, iterations = self._run, self._run.iterations
        if run.walk:
            run.clock.total += run.walk.clock.total
            run.clock.setup += run.walk.clock.setup
        run.walk = None
        run.walk_iterations += iterations - run.iterations

    def is_done(self) -> bool:
        return bool(self.walk and self.walk.ending == "done")

    def end(self, news: list[News]) -> None:
        self._control.stop_if_asked(self._run, pool_news(news, self._run.clock, False))


def take_the_walk(run: RateRun | None, job: Job) -> None:
    """Every rank calls this, whether or not there is a walk to take."""
    world, root = job.world, _Root(run, job)
    own = job._replace(control=replace(job.control, save=root.save))
    while world.decide(root.is_due):
        walk(root.walk, root.controller, own)
    if world.decide(root.is_done):
        walk_and_validate(root.walk, own)
    world.decide(root.end, world.gather([own.control.news()]))
    job.control.news()  # that time is on the walk's clock
