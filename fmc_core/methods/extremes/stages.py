"""Takes a walk to its end, over all ranks: it climbs to the threshold, learns there, and then counts.

Counting begins with fresh orbits, and ends only when every chain has finished its tour. So its tours are
independent and whole, and no chain that is stuck on a peak can go unnoticed.
"""

import math
import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.mcmc.wang_landau.records import Ending
from fmc_core.methods.extremes.chains import Chains
from fmc_core.methods.extremes.engine import BadScore, Block, run_block, stepper_of
from fmc_core.methods.extremes.layout import Layout, row_seconds
from fmc_core.methods.extremes.records import ExtremesRun
from fmc_core.methods.extremes.settings import USUAL_ROUND_TRIPS, ExtremesSettings
from fmc_core.methods.extremes.stepping import lanes_of
from fmc_core.methods.extremes.tuning import Tuning, Yields
from fmc_core.runtime.control import Control, News, pool_news
from fmc_core.runtime.job import Job
from fmc_core.runtime.progress import Progress
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.statistics.thresholds import LEAST_ROUND_TRIPS
from fmc_core.systems.protocol import System

_LEARNING_ROUND_TRIPS = 24
# Seconds here are those of `row_seconds`, and not of a clock.
_LONGEST_BLOCK, _BLOCKS, _LEAST_STEPS_A_BLOCK = 0.08, 16, 24  # seconds for a walker; in a stage; for a chain
_LEAST_SECONDS, _MOST_SECONDS = 0.5, 100.0  # of counting, if no round trips are asked for
_MOST_FOR_A_VERDICT = 800.0  # likewise, while the round trips are too few for that
_PATIENCE, _PATIENT_STEPS, _SLOWDOWN = 15.0, 10**6, 4  # a stage may take the longest of these
_FOR_THOSE_STEPS, _LONGEST_CLIMB = 3600.0, 240.0  # seconds at most; and of all its stages together


class _Report(NamedTuple):
    chains: list[Chains]  # none if the rank has no walker
    yields: list[Yields]
    news: News
    error: str


def _begin_stage(run: ExtremesRun) -> None:
    run.earlier_steps, run.earlier_rows = run.steps, run.rows
    run.chains.begin_stage(len(run.ladder.levels))


def _learn(run: ExtremesRun, yields: list[Yields]) -> None:
    ladder, chains = run.ladder, run.chains
    for each in yields:
        run.tuning.learn(each)
    ladder.learn(chains, run.steps)
    chains.clear_counts(before := len(ladder.levels))
    if run.has_reached and chains.total("round_trips") >= _LEARNING_ROUND_TRIPS:
        run.is_learnt, chains.state["is_home"], chains.state["bin"] = True, 1, 0
        _begin_stage(run)
    elif not run.has_reached and ladder.extend(chains, run.settings.threshold):
        run.tuning.add_levels(len(ladder.levels) - before)
        _begin_stage(run)


class _Root:
    """The steps that only rank 0 takes."""

    def __init__(self, run: ExtremesRun | None, control: Control) -> None:
        self._control, self._pace = control, (time.monotonic(), run.rows if run else 0)
        if run:
            self._run, self._layout, self._seconds = run, Layout.of(run.system), row_seconds(run.system)
            run.is_finishing = run.is_finishing and not self._wants_more()

    def setting(self) -> tuple[ExtremesSettings, System]:
        return self._run.settings, self._run.system

    def shares(self, ranks: int) -> list[Chains]:
        """Copies, so that a block which is cut short leaves no trace."""
        chains, parts = self._run.chains, min(ranks, self._run.settings.walkers)
        return [chains.take(each) for each in np.array_split(np.arange(len(chains)), parts)]

    def review(self, reports: list[_Report]) -> Block | None:
        run, control, news = self._run, self._control, [each.news for each in reports]
        signals = pool_news(news, run.clock, run.is_learnt)
        control.stop_if_failed(run, news)
        for error in (each.error for each in reports if each.error):
            raise FmcError(error)
        if reports[0].chains and not any(each.has_given_up for each in news):
            run.chains = Chains.joined([chains for each in reports for chains in each.chains])
            if not run.is_learnt:
                _learn(run, [yields for each in reports for yields in each.yields])
        run.is_finishing = run.is_learnt and not self._wants_more()
        run.ending = self._ending()
        if not run.ending:
            run.evidence = None
        control.report(self._progress())
        if run.ending or control.is_due(signals):
            control.checkpoint(run, signals)
        return None if run.ending else self._block()

    def _wants_more(self) -> bool:
        run, seconds = self._run, self._seconds * self._run.chains.total("rows")
        if run.settings.round_trips:
            return run.done < run.settings.round_trips
        may_go_on = seconds < _MOST_FOR_A_VERDICT or not run.done
        if run.chains.effective_round_trips < 2 * LEAST_ROUND_TRIPS and may_go_on:
            return not run.is_finishing or bool(run.chains.state["is_home"].all())
        return seconds < _LEAST_SECONDS or (run.done < USUAL_ROUND_TRIPS and seconds < _MOST_SECONDS)

    def _ending(self) -> Ending:
        run = self._run
        if run.is_finishing and run.chains.state["is_home"].all():
            return "done"
        if run.steps >= (run.settings.max_steps or math.inf):
            return "budget"
        gives_up = not run.settings.max_steps and self._is_out_of_patience()
        return "stalled" if gives_up or run.is_too_deep else ""

    def _is_out_of_patience(self) -> bool:
        run, chains = self._run, self._run.chains
        earlier, lately = self._seconds * run.earlier_rows, self._seconds * chains.total("rows")
        if run.is_finishing:
            return self._has_waited_too_long()
        if lately < (_PATIENCE if chains.total("steps") > _PATIENT_STEPS else _FOR_THOSE_STEPS):
            return False
        if not run.has_reached:
            return lately > _SLOWDOWN * earlier or earlier + lately > _LONGEST_CLIMB
        if not run.is_learnt:
            return lately > max(_SLOWDOWN * earlier, _PATIENCE * chains.total("round_trips"))
        return lately > _SLOWDOWN * earlier * (1 + run.done / _LEARNING_ROUND_TRIPS)

    def _has_waited_too_long(self) -> bool:
        """For the last tours. One chain alone costs as much as a whole vector of them."""
        run, rows = self._run, self._run.chains.state["rows"]
        extra = (rows - np.median(rows)).clip(0)
        waited = extra.sum() + lanes_of(run.system) * extra.max()
        return bool(waited > max(_PATIENCE / self._seconds, _SLOWDOWN * (run.rows - extra.sum())))

    def _block(self) -> Block:
        run, chains = self._run, self._run.chains
        rungs, a_step = run.ladder.rungs, run.rows / run.steps if run.steps else run.tuning.rows
        longest = _LONGEST_BLOCK * run.settings.walkers / self._seconds
        rows = min(max(run.rows / _BLOCKS, _LEAST_STEPS_A_BLOCK * a_step * len(chains)), longest)
        if run.is_learnt and not run.is_finishing and run.settings.round_trips:
            a_trip = (chains.total("rows") + a_step * len(chains)) / (run.done + 1)
            rows = min(rows, a_trip * run.settings.round_trips / 4)
        menu = run.tuning.menu(rungs.depths, run.system, self._layout)
        return Block(rungs, menu, math.ceil(rows / len(chains)), run.is_finishing)

    def _progress(self) -> Progress:
        run, (began, rows_before) = self._run, self._pace
        if not run.has_reached:
            return Progress.uncounted(f"climbing, at log10 P = {run.ladder.ln_p[-1] / math.log(10):z.0f}")
        trips = run.chains.total("round_trips")
        if not run.is_learnt:
            return Progress("learning", trips, _LEARNING_ROUND_TRIPS, "round trips", None)
        goal, rows = run.settings.goal, run.chains.total("rows")
        if not run.settings.round_trips and trips:
            affordable = math.ceil(trips * _MOST_SECONDS / (self._seconds * rows))
            goal = min(goal, max(affordable, 4 * LEAST_ROUND_TRIPS))
        pace = (time.monotonic() - began) / max(run.rows - rows_before, 1)
        left = pace * rows * (goal / trips - 1) if 0 < trips < goal else None
        phase = "finishing" if run.is_finishing else "production"
        return Progress(phase, trips, max(goal, trips), "round trips", left)


def walk(run: ExtremesRun | None, job: Job) -> None:
    """Takes the run, which only the root holds, to its end."""
    world, control, root = job.world, job.control, _Root(run, job.control)
    settings, system = world.decide(root.setting)
    system, mine, yields, errors = system.calling(job.task.system), list[Chains](), list[Yields](), [""]

    def advance(block: Block) -> None:
        try:
            yields.extend(run_block(stepper_of(system), settings, chains, block) for chains in mine)
        except BadScore as error:
            errors.append(str(error))

    while block := world.decide(
        root.review, world.gather([_Report(mine, yields, control.news(), errors[-1])])
    ):
        mine, yields = world.deal(root.shares(world.size) if run else []), []
        control.attempt(partial(advance, block))


def walked_again(run: ExtremesRun, system: System, share: int) -> ExtremesRun:
    """For a trial of another step, with that share of the round trips. It keeps the ladder."""
    trips = max(run.done // share, LEAST_ROUND_TRIPS)
    budget = {"max_steps": run.steps + _SLOWDOWN * run.settings.max_steps} if run.settings.max_steps else {}
    other, layout = run.afresh(system, round_trips=trips, **budget), Layout.of(system)
    chains = Chains.at_home(len(run.chains), other.settings, layout, stream(other.settings, Purpose.WALKER))
    chains.begin_stage(len(run.ladder.levels))
    other = replace(other, chains=chains, is_finishing=False, ladder=replace(run.ladder))
    if layout.parts != Layout.of(run.system).parts:  # leads are in rows, so they are learnt anew
        rows = other.settings.horizon * layout.parts
        other.tuning = Tuning.untried(run.stretching / layout.parts, rows, layout)
        other.tuning.add_levels(len(run.ladder.levels) - 1)
        other.is_learnt = False
    return other
