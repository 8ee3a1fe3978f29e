"""Takes a walk to its end, gathers the evidence on it, and checks a flow's step."""

from dataclasses import replace

import numpy as np

from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.wang_landau.histogram import least_round_trips
from fmc_core.mcmc.wang_landau.records import Stage
from fmc_core.methods.escape_time.departures import new_departures
from fmc_core.methods.escape_time.estimates import analyse_walk
from fmc_core.methods.escape_time.orbits import replays
from fmc_core.methods.escape_time.pilot import count_escapes
from fmc_core.methods.escape_time.records import EscapeEvidence, SampleRun, Search
from fmc_core.methods.escape_time.schedule import EscapeController
from fmc_core.methods.escape_time.summary import estimates_of
from fmc_core.methods.escape_time.validation.cloning import cloned_from_cells, cloned_from_the_box, unvisited
from fmc_core.methods.escape_time.validation.exact_draws import WITNESS_SHARE, draw_exactly
from fmc_core.methods.escape_time.validation.overdispersed import Overdispersed
from fmc_core.methods.escape_time.validation.slowest_decay import slowest_decay
from fmc_core.methods.escape_time.validation.splitting import split_by_sites
from fmc_core.methods.escape_time.validation.walls import grazes_a_wall
from fmc_core.runtime.job import Job
from fmc_core.runtime.replicas import walk, walked_again
from fmc_core.runtime.step_size import Repeating, converge_step
from fmc_core.runtime.validation import first_replays, validate
from fmc_core.statistics.slopes import rough_slope
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.exact import ExactSystem
from fmc_core.systems.probes.rounding import ORBITS_TRIED, Coarsened, longest_coarsened
from fmc_core.systems.protocol import System

_FEWER_BITS = 17  # with which the exact engine's orbits are iterated again
_SEARCH_DRAWS, _DRAW_WORK = (2**14, 2**24), 60  # in coordinates, and for each
_CELLS_TRIED = 3
_CHAINS, _TRIPS_FOR_A_CHAIN = (2, 4), 64  # overdispersed ones, for each population


def walk_and_validate(run: SampleRun | None, job: Job) -> None:
    _advance(run, job)
    witness = _Witness(run, job)
    validate(run, witness.gather, job, witness.run_chains)
    converge_step(run, Repeating(_again, _advance, lambda each: estimates_of(analyse_walk(each))), job)


def _advance(run: SampleRun | None, job: Job) -> None:
    walk(run, EscapeController, job)


def _again(run: SampleRun, system: System, share: int) -> SampleRun:
    other = walked_again(run, EscapeController, system, share)
    departures = new_departures(system)
    counts = count_escapes(system, run.settings.t_max, stream(other.settings, Purpose.PILOT), departures)
    return replace(other, pilot=replace(run.pilot, counts=counts, departures=departures))


class _Witness:
    def __init__(self, run: SampleRun | None, job: Job) -> None:
        self._run, self._job = run, job
        self._orbits: list[np.ndarray] = []  # on which overdispersed chains start
        self._searches: list[Search] = []  # that found each of them

    def gather(self, run: SampleRun) -> EscapeEvidence:
        system, settings = run.system, run.settings
        work = round(WITNESS_SHARE * (run.learnt("work") + run.total("work")))
        rng = stream(settings, Purpose.WITNESS)
        evidence = EscapeEvidence(draws=draw_exactly(system, run.pilot, work, rng))
        rounding = stream(settings, Purpose.ROUNDING)
        orbits = run.stored_orbits
        evidence.coarsened = _iterated_again(run) if run.bits else longest_coarsened(system, orbits, rounding)
        evidence.crosses_a_jump = system.crosses_jumps(run.kept_orbits)
        evidence.grazes_a_wall = grazes_a_wall(run, range(system.dimension))
        outcomes = (orbit is not None for orbit in replays(run))
        evidence.replayed = first_replays(outcomes, system, settings.t_max, evidence.grazes_a_wall)
        evidence.split = split_by_sites(system, run.pilot, 2 * work, stream(settings, Purpose.SPLITTING))
        if run.total("round_trips") >= least_round_trips(settings.walkers):
            self._search(run, evidence, work, rng)
        return evidence

    def _search(self, run: SampleRun, evidence: EscapeEvidence, work: int, rng: np.random.Generator) -> None:
        """For other saddles, by cloning."""
        system, t_max = run.system, run.settings.t_max
        kappa = -rough_slope(run.stage.ln_rho, t_max, run.pilot.bins)
        draws = max(int(np.clip(work / _DRAW_WORK, *_SEARCH_DRAWS)) // system.dimension, 256)
        whole = cloned_from_the_box(system, draws, t_max, rng)
        rivals = cloned_from_cells(system, t_max, kappa, rng)
        populations = [clones for clones in [whole, *rivals] if clones.orbits]
        visited = np.concatenate([replica.saddle for replica in run.replicas])
        strangers = unvisited(system, [clones for clones in populations if clones.rivals(kappa)], visited)
        evidence.slowest = slowest_decay(system, rivals, kappa, rng)
        chains = int(np.clip(run.total("round_trips") // _TRIPS_FOR_A_CHAIN, *_CHAINS))
        for rank, clones in enumerate(populations):
            is_unvisited = any(clones is each for each in strangers)
            search = Search(place=clones.place, rate=clones.rate, is_unvisited=is_unvisited, descents=[])
            evidence.searches.append(search)
            for orbit in clones.orbits[:chains] if rank <= _CELLS_TRIED and not strangers else []:
                self._orbits.append(orbit)
                self._searches.append(search)

    def run_chains(self) -> None:
        """Every rank calls this, and the chains are dealt out to all."""
        world = self._job.world
        if setting := world.decide(self._setting):
            chains = Overdispersed(*setting, self._job.control.is_stopping)
            descents = [chains.descent(*each) for each in world.deal(list(enumerate(self._orbits)))]
            for search, trips in zip(self._searches, world.gather(descents), strict=True):
                search["descents"].append(trips)

    def _setting(self) -> tuple[RunContext, Stage, float] | None:
        if not (self._orbits and (run := self._run)):
            return None
        return EscapeController(run).context, run.stage, run.total("work") / run.total("round_trips")


def _iterated_again(run: SampleRun) -> Coarsened | None:
    exact = ExactSystem(run.system, run.bits - _FEWER_BITS)
    starts = ((each, int(slot), start) for each in run.replicas for slot, start in each.kept_starts.items())
    kept = [(start, int(replica.walker.kept_t[slot])) for replica, slot, start in starts][:ORBITS_TRIED]
    with exact.precision():
        changed = sum(exact.orbit(exact.parse(start), t)[0] != t for start, t in kept)
    return Coarsened(bits=exact.bits, tried=len(kept), changed=changed) if kept else None
