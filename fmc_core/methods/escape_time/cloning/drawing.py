"""Chooses the populations' size, and follows them over all ranks. Each has a random stream of its own."""

import logging
import math
import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fmc_core.methods.escape_time.choice import iteration_seconds, rough_rate
from fmc_core.methods.escape_time.cloning.population import follow_population
from fmc_core.methods.escape_time.cloning.records import CloningRun, Passage, Populations
from fmc_core.methods.escape_time.cloning.settings import CloningSettings
from fmc_core.methods.escape_time.direct_sampling import sampler_of
from fmc_core.methods.escape_time.pilot import pilot_run
from fmc_core.methods.escape_time.thresholds import ENLARGED_SCATTER, WIDEST_SCATTER
from fmc_core.runtime.control import News, pool_news
from fmc_core.runtime.job import Job
from fmc_core.runtime.progress import Progress
from fmc_core.statistics.lifetimes import Lifetimes
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.protocol import System

_GLIMPSED, _TRIED = 4, 16  # populations, which show if their size is far too small, and if it will do
_SMALLEST, _FOR_AN_E_FOLDING, _LATE_ESCAPES = 256, 8, 2  # orbits; the last are in the last 16th of the range
_TRIFLE, _MOST_FOR_A_TRIFLE = 0.005, 4096  # seconds of one population, and its orbits
_MOST_SECONDS, _MOST_COORDINATES = 4.0, 2**20  # of one population, to which it is enlarged
_WANTED_SCATTER, _MOST_GROWTH = 0.15, 16
_HOPELESS_SCATTER = 4.0  # which four populations of a sound size show once in 700,000 times
_KICKED = 256
_log = logging.getLogger("fmc")


class _Order(NamedTuple):
    number: int  # of its random stream
    size: int


def start_cloning(settings: CloningSettings, system: System) -> CloningRun:
    pilot, t_max = pilot_run(settings, system), settings.t_max
    e_foldings = max(rough_rate(Lifetimes.in_log_bins(pilot.counts)) * t_max, 1e-9)
    trifle = min(_TRIFLE / (t_max * iteration_seconds(system)), _MOST_FOR_A_TRIFLE)
    wanted = max(trifle, _FOR_AN_E_FOLDING * e_foldings, 16 * _LATE_ESCAPES / e_foldings)
    populations = Populations.none_yet(_affordable(wanted, system, t_max), t_max, system)
    kick = _typical_kick(system, stream(settings, Purpose.ROUNDING))
    return CloningRun(settings=settings, system=system, pilot=pilot, populations=populations, kick=kick)


def _affordable(size: float, system: System, t_max: int) -> int:
    most = min(_MOST_SECONDS / (t_max * iteration_seconds(system)), _MOST_COORDINATES / system.dimension)
    return _SMALLEST * max(math.ceil(min(size, most) / _SMALLEST), 1)


@np.errstate(invalid="ignore")
def _typical_kick(system: System, rng: np.random.Generator) -> float:
    sampler = sampler_of(system)
    sampler.finish(draws := sampler.uniform(_KICKED, rng, _KICKED), np.array([1]))
    if not len(draws.survivors):
        return math.nan
    one, other = (sampler.step(draws.survivors.T, rng)[0].T for _ in range(2))
    return float(np.median(np.nan_to_num(np.abs(one - other) / system.region.widths).max(axis=1)))


def _review_size(run: CloningRun) -> None:
    """Populations that are too small are discarded, since a rare one would carry their mean."""
    tried, t_max = run.populations, run.settings.t_max
    late = tried.escapes[t_max - t_max // 16 : -1].sum() / tried.count
    growth = max(
        tried.scatter / _WANTED_SCATTER if tried.scatter > ENLARGED_SCATTER else 1,
        _LATE_ESCAPES / max(late, 1e-9) if late < _LATE_ESCAPES / 2 else 1,
    )
    size = _affordable(tried.size * min(growth, _MOST_GROWTH), run.system, t_max)
    if size > tried.size:
        run.populations = Populations.none_yet(size, t_max, run.system)
        run.discarded += tried.count
        cause = "disagree" if tried.scatter > ENLARGED_SCATTER else "have too few late escapes"
        _log.info("populations of %s orbits %s, so they get %s", f"{tried.size:,}", cause, f"{size:,}")
    elif tried.scatter > WIDEST_SCATTER or not late:
        run.ending = "stalled"
    else:
        run.is_size_settled = True


def clone(run: CloningRun | None, job: Job) -> None:
    """Takes the run, which only the root holds, to its end."""
    world, control = job.world, job.control
    started, done_before = time.monotonic(), run.done if run else 0

    def setting() -> tuple[CloningSettings, System]:
        assert run
        return run.settings, run.system

    def review(reports: list[tuple[list[Passage], News]]) -> list[_Order]:
        nonlocal started, done_before
        assert run
        news = [each for _, each in reports]
        signals, is_whole = pool_news(news, run.clock, True), not any(each.has_given_up for each in news)
        for passage in (each for own, _ in reports for each in own if is_whole):
            run.populations.add(passage)
            run.iterations += int(passage.at_risk.sum())
        control.stop_if_failed(run, news)
        is_hopeless = run.done == _GLIMPSED and run.populations.scatter > _HOPELESS_SCATTER
        if not (run.is_size_settled or run.ending == "stalled") and (is_hopeless or run.done >= _TRIED):
            _review_size(run)
        trial = _GLIMPSED if run.done < _GLIMPSED else _TRIED
        goal = run.settings.round_trips if run.is_size_settled else trial
        if run.ending != "stalled":
            run.ending = "done" if run.done >= goal else ""
        if not run.ending:
            run.evidence = None
        if not run.done:
            started, done_before = time.monotonic(), 0
        rate = (run.done - done_before) / max(time.monotonic() - started, 1e-9)
        left = max(run.settings.round_trips - run.done, 0) / rate if rate else None
        phase = f"cloning {run.populations.size:,} orbits"
        control.report(Progress(phase, run.done, run.settings.round_trips, "populations", left))
        if run.ending or control.is_due(signals):
            control.checkpoint(run, signals)
        numbers = range(run.done, goal)[: 0 if run.ending else world.size]
        return [_Order(run.discarded + number, run.populations.size) for number in numbers]

    settings, system = world.decide(setting)
    system, passages = system.calling(job.task.system), list[Passage]()

    def follow(orders: list[_Order]) -> None:
        for number, size in orders:
            passages.append(
                follow_population(system, size, settings.t_max, stream(settings, Purpose.WALKER, number))
            )

    while orders := world.decide(review, world.gather([(passages, control.news())])):
        passages.clear()
        control.attempt(partial(follow, orders[world.rank :][:1]))


def cloned_again(run: CloningRun, system: System, share: int) -> CloningRun:
    """An error needs many populations, so a short run has half as many."""
    other = run.afresh(system, round_trips=max(run.done // min(share, 2), _TRIED))
    populations = Populations.none_yet(run.populations.size, run.settings.t_max, system)
    return replace(other, populations=populations, discarded=0, iterations=0)
