"""Carries the planner's orders out over all ranks, in blocks between which rank 0 listens."""

import math
import time
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.clock import compile_clock
from fmc_core.methods.escape_time.choice import start_seconds
from fmc_core.methods.escape_time.departures import new_departures, together
from fmc_core.methods.escape_time.rate.orders import Orders
from fmc_core.methods.escape_time.rate.planning import next_order
from fmc_core.methods.escape_time.rate.records import SCOUTS, Chunk, Order, RateRun, Survivors, Variant
from fmc_core.methods.escape_time.rate.settings import RateSettings
from fmc_core.methods.escape_time.recording import recorder_of
from fmc_core.methods.escape_time.sampler import COARSER, LAST_DIGIT
from fmc_core.runtime.control import News, pool_news
from fmc_core.runtime.job import Job
from fmc_core.runtime.progress import Progress
from fmc_core.statistics.lifetimes import LOG_ENDS
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.protocol import System

_BLOCK_SECONDS, _CHUNKS_EACH = 0.2, 4


class Stopwatch:
    """Adds to a run's elapsed time. Compiling does not count, or a short budget would buy nothing."""

    def __init__(self, run: RateRun) -> None:
        self._run, self._mark = run, time.monotonic() - compile_clock.seconds

    def is_up(self) -> bool:
        before, self._mark = self._mark, time.monotonic() - compile_clock.seconds
        self._run.elapsed += max(self._mark - before, 0)
        return self._run.is_out_of_time


class _Block(NamedTuple):
    steps: int
    variant: Variant
    horizon: int
    cohort: int
    given: np.ndarray
    given_bin: int
    iterations: int  # for each chunk, after which it is paused


class _Report(NamedTuple):
    chunk: Chunk
    is_finished: bool
    starts: int  # that were drawn in this block
    iterations: int
    lanes_used: int  # over all iterations; a few survivors cost as much as a full block


class _Root:
    """The steps that only rank 0 takes. Elsewhere it holds nothing and is never called."""

    def __init__(self, run: RateRun | None, job: Job) -> None:
        self._control, self._ranks = job.control, job.world.size
        self.chunks: list[Chunk] = []
        if run:
            self._run, self._orders, self._stopwatch = run, Orders(run), Stopwatch(run)
            self._began = run.elapsed, sum(each.seconds for each in run.tallies)

    def setting(self) -> tuple[RateSettings, System]:
        return self._run.settings, self._run.system

    def review(self, reports: list[tuple[list[_Report], News]]) -> _Block | None:
        run, order, all_news = self._run, self._run.order, [news for _, news in reports]
        is_main = not order or run.tallies[order.tally] is run.main
        signals = pool_news(all_news, run.clock, is_main)
        run.clock.witness += 0 if is_main else sum(news.working_seconds for news in all_news)
        for report in (each for own, _ in reports for each in own):
            assert order
            self._add(order, report)
        self._control.stop_if_failed(run, all_news)
        if order and not (order.waiting or order.paused):
            run.order = None
            if run.tallies[order.tally].variant == "clones" and run.clones and run.clones.parents:
                run.clones.alive.append(len(run.clones.parents.states))
        if not run.order:
            self._begin(next_order(run, self._orders))
        is_up = self._stopwatch.is_up() and run.lifetimes(run.main).starts > 0
        if run.order and not is_up:
            run.ending, run.evidence = "", None
        self._control.report(self._progress())
        if self._control.is_due(signals):
            self._control.checkpoint(run, signals)
        return None if is_up or not run.order else self._next_block(run.order)

    def _begin(self, order: Order | None) -> None:
        run = self._run
        run.order = order
        if not order:
            return
        none_yet = Survivors(order.horizon, np.zeros((0, run.system.dimension)), np.zeros(0, int))
        if (tally := run.tallies[order.tally]) is run.main:
            run.survivors = none_yet
        elif tally.variant == "clones" and run.clones:
            run.clones.parents = none_yet

    def _add(self, order: Order, report: _Report) -> None:
        run, tally, chunk = self._run, self._run.tallies[order.tally], report.chunk
        assert chunk.draws
        seconds = report.lanes_used * self._orders.iteration_seconds(tally.steps)
        tally.iterations += report.iterations
        tally.seconds += seconds + report.starts * start_seconds(run.system)
        tally.scouting_seconds += seconds if order.given_bin else 0
        if not report.is_finished:
            order.paused.append(chunk)
            return
        tally.escapes += chunk.escapes
        if tally.variant == "plain":
            tally.departures = together(tally.departures, chunk.departures)
        tally.unfinished[order.horizon] += chunk.starts - chunk.escapes.sum()
        if kept := run.survivors_of(tally):
            survivors = chunk.draws.survivors
            numbers = np.append(kept.chunks, [chunk.number] * len(survivors)).astype(int)
            first = np.argsort(numbers, kind="stable")[:SCOUTS]
            kept.states = np.r_[kept.states.reshape(-1, survivors.shape[1]), survivors][first]
            kept.chunks = numbers[first]

    def _next_block(self, order: Order) -> _Block:
        run, tally = self._run, self._run.tallies[order.tally]
        iterations = math.ceil(_BLOCK_SECONDS / self._orders.iteration_seconds(tally.steps))
        each = 1 if order.chunk_size <= order.cohort else _CHUNKS_EACH
        self.chunks, order.paused = order.paused, []
        while order.waiting and len(self.chunks) < each * self._ranks:
            self.chunks.append(Chunk(run.chunks, min(order.waiting, order.chunk_size)))
            run.chunks, order.waiting = run.chunks + 1, order.waiting - self.chunks[-1].starts
            tally.unfinished[order.given_bin] -= len(order.given) if order.given_bin else 0
        given = order.given, order.given_bin
        return _Block(tally.steps, tally.variant, order.horizon, order.cohort, *given, iterations)

    def _progress(self) -> Progress:
        run, (elapsed, seconds) = self._run, self._began
        spent = sum(each.seconds for each in run.tallies) - seconds
        if not (run.forecast and run.why_method and spent > 0) or run.method == "walk":
            return Progress.uncounted(f"pilot run, to t = {LOG_ENDS[run.lifetimes(run.main).last_bin]:,}")
        left = max(run.forecast - run.main.seconds, 0) * (run.elapsed - elapsed) / spent
        return Progress("direct sampling", run.done, run.settings.goal, "late escapes", left)


def draw(run: RateRun | None, job: Job) -> None:
    """Until no order is left, or the time is up. Only the root holds the run."""
    world, root = job.world, _Root(run, job)
    settings, system = world.decide(root.setting)
    systems = {system.steps: system.calling(job.task.system)}

    def advanced(chunk: Chunk, block: _Block) -> _Report:
        if block.steps not in systems:
            systems[block.steps] = system.with_steps(block.steps)
        recorder, ends = recorder_of(systems[block.steps]), LOG_ENDS[: block.horizon + 1]
        sampler = recorder.sampler
        if not chunk.draws:
            chunk.departures = new_departures(system) if block.variant == "plain" else None
            rng, t = stream(settings, Purpose.UNIFORM, chunk.number), int(ends[block.given_bin])
            given = sampler.given(block.given, rng, t, block.given_bin) if len(block.given) else None
            chunk.draws = given or sampler.uniform(chunk.starts, rng, SCOUTS, block.cohort)
        before, shaking = chunk.draws.place, COARSER if block.variant == "coarser" else LAST_DIGIT
        listener, is_finished = recorder.into(chunk.departures), False
        with job.control.surviving_failure():
            is_finished = sampler.advance(
                chunk.draws, ends, chunk.escapes, block.iterations, shaking, listener=listener
            )
        after = chunk.draws.place
        iterations = after.iterations - before.iterations
        lanes_used = max(iterations, sampler.lanes * (after.t - before.t))
        return _Report(chunk, is_finished, before.waiting - after.waiting, iterations, lanes_used)

    reports: list[_Report] = []
    while block := world.decide(root.review, world.gather([(reports, job.control.news())])):
        reports = [advanced(chunk, block) for chunk in world.deal(root.chunks)]
