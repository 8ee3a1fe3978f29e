"""The course of `fmc basins`, as tasks that any rank may take."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from fmc_core.compiler.clock import compile_clock
from fmc_core.inputs.settings import LONGEST
from fmc_core.methods.escape_time.basins import entropy, pictures, pressure, uncertainty, wada
from fmc_core.methods.escape_time.basins.following import Follower, Outcomes, pilot_run
from fmc_core.methods.escape_time.basins.plane import Plane
from fmc_core.methods.escape_time.basins.records import BATCHES, BasinsRun, Picture
from fmc_core.methods.escape_time.basins.settings import BasinsSettings
from fmc_core.methods.escape_time.departures import new_departures
from fmc_core.methods.escape_time.pilot import count_escapes, shift_at_half_the_step
from fmc_core.runtime.control import News, pool_news
from fmc_core.runtime.job import Job
from fmc_core.runtime.progress import Progress
from fmc_core.statistics.sparse_counts import added
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.probes.sites import MOST_WHOLE
from fmc_core.systems.protocol import System

_TASKS_EACH = 2  # for each rank, between two reviews
Found = TypeVar("Found")
Work = Callable[[Follower, np.random.Generator], Found]


class _Report(NamedTuple, Generic[Found]):
    found: Found
    iterations: int
    seconds: float


class _Stage(NamedTuple, Generic[Found]):
    name: str
    works: list[Work[Found]]
    take: Callable[[int, _Report[Found]], None]  # adds what one of them has found to the run


def start_basins(settings: BasinsSettings, system: System) -> BasinsRun:
    run = pilot_run(settings, system)
    run.pictures.append(pictures.next_picture(run))
    if system.has_integrator:
        rng, departures = stream(settings, Purpose.WITNESS), new_departures(system)
        counts = count_escapes(system, min(run.horizon, LONGEST), rng, departures)
        run.step_shift = shift_at_half_the_step(system, counts, departures, rng)
    return run


def _stages(run: BasinsRun) -> Iterator[_Stage]:
    """Each is made only once those before it are done, and is made alike when the run is resumed."""
    for number in range(run.settings.zooms + 1):
        if number == len(run.pictures):
            run.pictures.append(pictures.next_picture(run))
        yield _painting(run, run.pictures[number], f"zoom {number}" if number else "picture")
    census = pictures.census(run)
    if census.tells_by_way:
        yield _entropy(run)
    if len(census.basins) > 2:
        yield _wada(run, census.basins)
    if not run.system.misses_stretching and run.system.dimension <= MOST_WHOLE:
        yield _pressure(run)
    for number in range(-(-run.settings.pairs // uncertainty.ROUND)):
        if number == run.rounds:
            run.rounds, run.shares = number + 1, uncertainty.next_shares(run, census)
        yield _pairs(run)


def _painting(run: BasinsRun, picture: Picture, name: str) -> _Stage[Outcomes]:
    def take(task: int, report: _Report[Outcomes]) -> None:
        pictures.fill_in(picture, strips[task], report.found)
        run.departures.add(report.found.departures)
        picture.seconds += report.seconds

    strips, grid = pictures.rows_of(run, picture), (picture.corner, picture.side, picture.t.shape[1])
    return _Stage(name, [partial(pictures.paint, *grid, rows) for rows in strips], take)


def _entropy(run: BasinsRun) -> _Stage[np.ndarray]:
    def take(_: int, report: _Report[np.ndarray]) -> None:
        run.entropy = run.entropy + report.found

    each = run.chunk // entropy.IN_A_BOX
    return _Stage("basin entropy", [partial(entropy.sum_entropies, each)] * -(-entropy.BOXES // each), take)


def _wada(run: BasinsRun, basins: list[int]) -> _Stage[np.ndarray]:
    def take(_: int, report: _Report[np.ndarray]) -> None:
        run.neighbours = np.r_[run.neighbours.reshape(-1, len(basins)), report.found]

    pairs = wada.straddling_pixels(run, basins, stream(run.settings, Purpose.SEARCH))
    return _Stage("Wada test", [partial(wada.count_neighbours, ends, basins) for ends in pairs], take)


def _pressure(run: BasinsRun) -> _Stage[pressure.Stretches]:
    def take(task: int, report: _Report[pressure.Stretches]) -> None:
        run.stretches = added(run.stretches, report.found.counts)
        run.second_stretch = report.found.second + (run.second_stretch if task else 0)

    work = partial(pressure.count_stretches, run.chunk, pressure.bin_width(run))
    return _Stage("witness", [work] * (pressure.STARTS // run.chunk), take)


def _pairs(run: BasinsRun) -> _Stage[np.ndarray]:
    def take(task: int, report: _Report[np.ndarray]) -> None:
        run.pairs[task % BATCHES] += report.found

    each = min(run.chunk // 2, uncertainty.ROUND // BATCHES)
    work = partial(uncertainty.compare_pairs, each, run.shares)
    return _Stage("uncertain pairs", [work] * (uncertainty.ROUND // each), take)


class _Root:
    """The steps that only rank 0 takes. Elsewhere it holds nothing and is never called."""

    def __init__(self, run: BasinsRun | None, job: Job) -> None:
        self._control, self._ranks = job.control, job.world.size
        self.tasks: list[tuple[int, Work]] = []
        if run:
            self._run, self._stages, self._first = run, _stages(run), 0
            self._stage: _Stage | None = next(self._stages)

    def setting(self) -> tuple[BasinsSettings, System, int]:
        return self._run.settings, self._run.system, self._run.horizon

    def review(self, heard: list[tuple[list[_Report], News]]) -> bool:
        """Whether there is more to do."""
        run, news = self._run, [news for _, news in heard]
        is_witness = bool(self._stage and self._stage.name == "witness")
        signals = pool_news(news, run.clock, not is_witness)
        run.clock.witness += is_witness * sum(each.working_seconds for each in news)
        if self._stage and not any(each.has_given_up for each in news):  # stored tasks must leave no gap
            for report in (each for own, _ in heard for each in own):
                self._stage.take(run.tasks - self._first, report)
                run.tasks, run.iterations = run.tasks + 1, run.iterations + report.iterations
        while self._stage and run.tasks >= self._first + len(self._stage.works):
            self._first, self._stage = self._first + len(self._stage.works), next(self._stages, None)
        run.ending, self.tasks = "" if self._stage else "done", []
        if stage := self._stage:
            done = run.tasks - self._first
            self.tasks = list(enumerate(stage.works[done:][: _TASKS_EACH * self._ranks], run.tasks))
            counted = (
                (run.done, run.settings.pairs, "pairs") if run.rounds else (done, len(stage.works), "parts")
            )
            self._control.report(Progress(stage.name, *counted, None))
        if self._control.is_due(signals):
            self._control.checkpoint(run, signals)
        return bool(self._stage)


def take_to_the_end(run: BasinsRun | None, job: Job) -> None:
    """Every rank calls this, but only the root holds the run."""
    world, root = job.world, _Root(run, job)
    settings, system, horizon = world.decide(root.setting)
    follower = Follower(system, Plane(system, settings), horizon)
    reports: list[_Report] = []

    def carry_out(tasks: list[tuple[int, Work]]) -> None:
        for number, work in tasks:
            follower.iterations, began = 0, time.process_time() - compile_clock.seconds
            found = work(follower, stream(settings, Purpose.UNIFORM, number))
            reports.append(
                _Report(found, follower.iterations, time.process_time() - compile_clock.seconds - began)
            )

    while world.decide(root.review, world.gather([(reports, job.control.news())])):
        reports.clear()
        job.control.attempt(partial(carry_out, world.deal(root.tasks)))
