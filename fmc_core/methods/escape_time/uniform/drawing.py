"""The uniform baseline over all ranks. Each chunk of draws has its own stream, so any rank may take it."""

import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fmc_core.methods.escape_time.departures import Departures, new_departures, together
from fmc_core.methods.escape_time.pilot import pilot_run
from fmc_core.methods.escape_time.recording import recorder_of
from fmc_core.methods.escape_time.records import UniformRun, iterations
from fmc_core.methods.escape_time.sampler import cohort_size
from fmc_core.methods.escape_time.settings import UniformSettings
from fmc_core.runtime.control import News, pool_news
from fmc_core.runtime.job import Job
from fmc_core.runtime.progress import Progress
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.protocol import System

BATCHES = 64
_CHUNK_WORK = 2**22  # coordinates computed
_CHUNKS_EACH = 8  # for each rank, between two reviews


class _Chunk(NamedTuple):
    number: int
    draws: int
    is_partial: bool


class _Drawn(NamedTuple):
    """Each has that of the whole chunks, and then that of a partial one."""

    counts: np.ndarray
    departures: list[Departures | None]


def start_baseline(settings: UniformSettings, system: System) -> UniformRun:
    pilot, none = pilot_run(settings, system), np.zeros((BATCHES, settings.t_max + 2), np.int64)
    return UniformRun(settings=settings, system=system, pilot=pilot, counts=none, last_counts=none.copy())


def _chunk_size(run: UniformRun) -> int:
    mean_time = iterations(run.pilot.counts) // int(run.pilot.counts.sum())
    draw_work = run.system.dimension * run.system.evaluations * (1 + mean_time)
    cohort = cohort_size(run.system)
    return cohort * max(1, _CHUNK_WORK // (cohort * draw_work))


def _chunks(done: int, goal: int, size: int, most: int) -> list[_Chunk]:
    """The first is short if an earlier release, whose chunks had another size, has drawn part of it."""
    numbers = range(done // size, -(-goal // size))[:most]
    spans = ((number, max(number * size, done), (number + 1) * size) for number in numbers)
    return [_Chunk(number, min(end, goal) - first, end > goal) for number, first, end in spans]


def draw(run: UniformRun | None, job: Job) -> None:
    """Takes the run, which only the root holds, to its end."""
    world, control = job.world, job.control
    started, drawn_before = time.monotonic(), int(run.counts.sum()) if run else 0

    def setting() -> tuple[UniformSettings, System, int]:
        assert run
        return run.settings, run.system, _chunk_size(run)

    def review(reports: list[tuple[_Drawn, News]]) -> list[_Chunk]:
        assert run
        signals = pool_news([news for _, news in reports], run.clock, True)
        is_whole = not any(news.has_given_up for _, news in reports)  # stored chunks must leave no gap
        for (whole, last), departures in (drawn for drawn, _ in reports if is_whole):
            run.counts += whole
            run.departures = together(run.departures, departures[0])
            if whole.any() or last.any():
                run.last_counts = last.copy()  # reports come in order, and only the last chunk is partial
                run.last_departures = departures[1]
        control.stop_if_failed(run, [news for _, news in reports])
        done, goal = int(run.counts.sum() + run.last_counts.sum()), settings.samples
        run.ending = "done" if done >= goal else ""
        if not run.ending:
            run.evidence = None
        rate = (run.counts.sum() - drawn_before) / (time.monotonic() - started)
        seconds_left = max(goal - done, 0) / rate if rate else None
        control.report(Progress("uniform", done, goal, "samples", seconds_left))
        if run.ending or control.is_due(signals):
            control.checkpoint(run, signals)
        return [] if run.ending else _chunks(int(run.counts.sum()), goal, size, _CHUNKS_EACH * world.size)

    settings, system, size = world.decide(setting)
    recorder = recorder_of(system.calling(job.task.system))
    counts, departures = drawn = _Drawn(np.zeros((2, BATCHES, settings.t_max + 2), np.int64), [None, None])

    def count(chunks: list[_Chunk]) -> None:
        for number, draws, is_partial in chunks:
            rng = stream(settings, Purpose.UNIFORM, number)
            found = recorder.sampler.count(draws, settings.t_max, rng, recorder.into(departures[is_partial]))
            times = np.flatnonzero(found)  # each orbit joins a batch at random
            counts[int(is_partial)][:, times] += rng.multinomial(found[times], [1 / BATCHES] * BATCHES).T

    while chunks := world.decide(review, world.gather([(drawn, control.news())])):
        counts[:], departures[:] = 0, (new_departures(system), new_departures(system))
        each = -(-len(chunks) // world.size)
        control.attempt(partial(count, chunks[world.rank * each : (world.rank + 1) * each]))


def drawn_again(run: UniformRun, system: System, share: int) -> UniformRun:
    other = run.afresh(system, samples=-(-run.settings.samples // share))
    none = np.zeros_like(run.counts)
    return replace(other, counts=none, last_counts=none.copy(), departures=None, last_departures=None)
