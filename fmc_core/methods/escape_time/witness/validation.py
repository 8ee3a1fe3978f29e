"""Gathers the witness's evidence on a run that has ended. docs/witness.md says what it is worth."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from fmc_core.mcmc.context import Brief
from fmc_core.mcmc.wang_landau.density_of_states import slope
from fmc_core.mcmc.wang_landau.records import Evidence, Run, SampleRun, Search, Stage, iterations
from fmc_core.methods.escape_time.doubts import least_round_trips
from fmc_core.methods.escape_time.witness.cloning import Niche, box_niche, cell_niches, unvisited
from fmc_core.methods.escape_time.witness.exact_draws import draw_exactly
from fmc_core.methods.escape_time.witness.overdispersed import Mission, Scouting
from fmc_core.methods.escape_time.witness.slowest_decay import slowest_decay
from fmc_core.methods.escape_time.witness.walls import grazes_a_wall
from fmc_core.methods.tilted.partition import measure_partition
from fmc_core.methods.tilted.settings import TiltedSettings
from fmc_core.methods.tilted.tails import replay, tails_of
from fmc_core.methods.tilted.witness.draws import weigh
from fmc_core.runtime.control import Control, News, pool_news
from fmc_core.runtime.ranks.world import World
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.probes.certify import replays
from fmc_core.systems.probes.rounding import coarsened

_PHASE = "witness"
_SHARE = 0.01  # of the run's work, for the exact draws and again for the search
_LEAST_DRAWING_WORK = 5 * 10**7  # for maps with branches or linear parts, where doubles are least safe
_SEARCH_DRAWS, _DRAW_WORK = (2**14, 2**24), 60  # in coordinates, and for each
_REPLAYS, _MOST_REPLAYS, _LARGEST_REPLAY = 2, 8, 10**7  # the last is t_max × dimension²
_SCOUTED_CELLS = 3
_SCOUTS, _TRIPS_FOR_A_SCOUT = (2, 4), 64  # for each niche


class _Orders(NamedTuple):
    brief: Brief
    stage: Stage
    trip_work: float


class _Examiner:
    """The steps that only rank 0 takes."""

    def __init__(self, run: Run | None, control: Control) -> None:
        self._control = control
        if run:
            self._run = run
        self.missions: list[Mission] = []
        self._searches: list[Search] = []  # one for each mission

    def begin(self) -> bool:
        """Whether there is anything to examine."""
        run = self._run
        if run.ending != "done" or run.evidence:
            return False
        self._control.phase(_PHASE, run, self._gather_evidence)
        return True

    def _gather_evidence(self) -> None:
        run = self._run
        work, rng = round(_SHARE * _work_of(run)), stream(run.settings, Purpose.WITNESS)
        is_plain = run.system.is_smooth and not run.system.draining
        draws = draw_exactly(
            run.system, run.survey, work if is_plain else max(work, _LEAST_DRAWING_WORK), rng
        )
        self._evidence = Evidence(draws, [], [])
        self._evidence.coarsened = coarsened(run, stream(run.settings, Purpose.ROUNDING))
        if isinstance(run, SampleRun):
            self._evidence.crosses_a_jump = run.system.crosses_jumps(run.kept_orbits)
            self._evidence.grazes_a_wall = grazes_a_wall(run, range(run.system.dimension))
            self._evidence.replayed = _replayed(run, self._evidence.grazes_a_wall)
            if run.states["round_trips"].sum() >= least_round_trips(run.settings):
                self._search(run, work, rng)

    def _search(self, run: SampleRun, work: int, rng: np.random.Generator) -> None:
        system, t_max = run.system, run.settings.t_max
        kappa = -slope(run.stage.ln_rho, t_max, run.survey)
        draws = max(int(np.clip(work / _DRAW_WORK, *_SEARCH_DRAWS)) // system.dimension, 256)
        whole, rivals = box_niche(system, draws, t_max, rng), cell_niches(system, t_max, kappa, rng)
        niches = [niche for niche in [whole, *rivals] if niche.orbits]
        visited = np.concatenate([replica.saddle for replica in run.replicas])
        strangers = unvisited(system, [niche for niche in niches if niche.rivals(kappa)], visited)
        self._evidence.slowest = slowest_decay(system, rivals, kappa, rng)
        scouts = int(np.clip(run.states["round_trips"].sum() // _TRIPS_FOR_A_SCOUT, *_SCOUTS))
        for rank, niche in enumerate(niches):
            search = _search_record(niche, any(niche is each for each in strangers))
            self._evidence.searches.append(search)
            for orbit in niche.orbits[:scouts] if rank <= _SCOUTED_CELLS and not strangers else []:
                self.missions.append(Mission(len(self.missions), orbit))
                self._searches.append(search)

    def orders(self) -> _Orders | None:
        run = self._run
        if not (self.missions and isinstance(run, SampleRun)):
            return None
        trip_work = run.states["work"].sum() / run.states["round_trips"].sum()
        return _Orders(Brief.of(run), run.stage, float(trip_work))

    def end(self, reports: list[tuple[list[float], News]]) -> None:
        run, news = self._run, [each for _, each in reports]
        run.clock.witness += sum(each.working_seconds for each in news)
        self._control.stop_if_asked(run, pool_news(news, run.clock, False))
        descents = (trips for each, _ in reports for trips in each)
        for search, trips in zip(self._searches, descents, strict=True):
            search["descents"].append(trips)
        run.evidence = self._evidence


def examine(run: Run | None, world: World, control: Control) -> None:
    """Every rank calls this, and scouts are dealt out to all. Only the root holds the run."""
    examiner = _Examiner(run, control)
    if not world.decide(examiner.begin):
        return
    descents: list[float] = []
    if orders := world.decide(examiner.orders):
        scouting = Scouting(*orders, control.is_stopping)
        descents = list(map(scouting.descent, world.deal(examiner.missions)))
    world.decide(examiner.end, world.gather([(descents, control.news())]))


def examine_leg(leg: SampleRun | None, world: World, control: Control) -> None:
    """As `examine`, for a tilted walk at one β."""
    world.decide(_examine_leg, leg, control)


def _examine_leg(leg: SampleRun, control: Control) -> None:
    if leg.ending != "done" or leg.evidence:
        return
    leg.evidence = control.phase(_PHASE, leg, partial(_leg_evidence, leg))
    news = control.news()
    leg.clock.witness += news.working_seconds
    control.stop_if_asked(leg, pool_news([news], leg.clock, False))


def _leg_evidence(leg: SampleRun) -> Evidence:
    assert isinstance(leg.settings, TiltedSettings)
    ln_z = np.nan_to_num(measure_partition(leg).ln_z.value)
    weighed = weigh(leg.system, leg.settings.beta, ln_z, stream(leg.settings, Purpose.WITNESS))
    outcomes = (replay(leg.system, tail) is not None for tail in tails_of([leg]))
    evidence = Evidence(None, _first_replays(leg, outcomes, _REPLAYS), [], weighed=weighed)
    evidence.crosses_a_jump = leg.system.crosses_jumps(leg.kept_orbits)
    evidence.coarsened = coarsened(leg, stream(leg.settings, Purpose.ROUNDING))
    return evidence


def _work_of(run: Run) -> int:
    if isinstance(run, SampleRun):
        return run.learnt("work") + int(run.states["work"].sum())
    return iterations((run.counts + run.last_counts).sum(axis=0)) * (
        6 + run.system.dimension * run.system.evaluations
    )


def _replayed(run: SampleRun, replays_all: bool) -> list[bool]:
    return _first_replays(
        run, (orbit is not None for orbit in replays(run)), None if replays_all else _REPLAYS
    )


def _first_replays(run: SampleRun, outcomes: Iterator[bool], enough: int | None) -> list[bool]:
    """More are tried if any of the first fails."""
    if run.settings.t_max * run.system.dimension**2 > _LARGEST_REPLAY:
        return []
    found = list(itertools.islice(outcomes, enough))
    return found if all(found) else [*found, *itertools.islice(outcomes, _MOST_REPLAYS - _REPLAYS)]


def _search_record(niche: Niche, is_unvisited: bool) -> Search:
    return Search(place=niche.place, rate=niche.rate, is_unvisited=is_unvisited, descents=[])
