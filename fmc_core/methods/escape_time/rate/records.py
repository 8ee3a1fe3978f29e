"""What a run of `fmc rate` consists of."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from fmc_core.methods.escape_time.departures import Departures, together
from fmc_core.methods.escape_time.draws import Draws
from fmc_core.methods.escape_time.rate.settings import RateSettings
from fmc_core.methods.escape_time.records import SampleRun
from fmc_core.runtime.records import Evidence, Run
from fmc_core.statistics.lifetimes import LOG_ENDS, Lifetimes

# Uniform starts, the same in coarser arithmetic, starts in small cells, trapped orbits nudged, or clones.
Variant = Literal["plain", "coarser", "cells", "nudged", "clones"]
Sampler = Literal["direct", "walk"]
SCOUTS = 256  # the first starts, and the survivors that are followed past a horizon


def _by_bin() -> np.ndarray:
    return np.zeros(len(LOG_ENDS), np.int64)


@dataclass
class Tally:
    """The lifetimes under one integrator, in logarithmic bins. Its seconds are those of `choice.py`."""

    steps: int  # in an interval; 0 for a map
    variant: Variant
    escapes: np.ndarray = field(default_factory=_by_bin)
    unfinished: np.ndarray = field(default_factory=_by_bin)
    iterations: int = 0
    seconds: float = 0.0
    scouting_seconds: float = 0.0  # of those, spent on following survivors past their horizon
    # Before each round of new starts: the seconds of sampling so far, and the error that they had left.
    rounds: list[list[float]] = field(default_factory=list)
    departures: Departures | None = None

    @property
    def starts(self) -> int:
        return int(self.escapes.sum() + self.unfinished.sum())

    @property
    def sampling_seconds(self) -> float:
        return self.seconds - self.scouting_seconds


@dataclass
class Chunk:
    """Some of an order's starts. It has a random stream of its own, so any rank may take it."""

    number: int
    starts: int
    escapes: np.ndarray = field(default_factory=_by_bin)
    draws: Draws | None = None  # once it is begun
    departures: Departures | None = None


@dataclass
class Order:
    """Starts to follow up to a horizon. Decisions are taken only between orders, so no result depends on the
    number of ranks, or on where the run was stopped."""

    tally: int  # its place in the run's list
    horizon: int  # a bin
    waiting: int  # starts that are in no chunk yet
    cohort: int  # starts that are followed side by side
    chunk_size: int
    given: np.ndarray  # states to go on from, as rows; none for uniform starts
    given_bin: int = 0  # at whose end they are
    paused: list[Chunk] = field(default_factory=list)


@dataclass
class Survivors:
    """The first orbits of the last order that were still inside at its horizon."""

    bin: int
    states: np.ndarray  # as rows, with the riders of `recording.py`
    chunks: np.ndarray  # the number of each one's


@dataclass
class Clones:
    begins: int  # the time at which the first parents were taken
    generation: int  # its iterations
    parents: Survivors | None = None
    alive: list[int] = field(default_factory=list)  # the first parents, and each generation's survivors


@dataclass(kw_only=True)
class RateEvidence(Evidence):
    growth: np.ndarray  # the sums of a `Growth`
    stride: int = 1


@dataclass(kw_only=True)
class RateRun(Run):
    settings: RateSettings
    steps: int  # those of the tally that gives the result
    may_change_step: bool
    tallies: list[Tally] = field(default_factory=list)
    order: Order | None = None
    survivors: Survivors | None = None
    clones: Clones | None = None
    chunks: int = 0  # that have been begun
    method: Sampler = "direct"
    why_method: str = ""
    walk: SampleRun | None = None  # that gives the result, or checks it
    walk_failure: str = ""
    doubts_decay: bool = False  # that failure speaks against a plain exponential tail
    walk_iterations: int = 0  # of walks that were given up
    forecast: float = 0.0  # of the result's tally, in its seconds; 0 if there is none
    elapsed: float = 0.0  # wall-clock seconds of sampling, over all jobs
    evidence: RateEvidence | None = None

    def tally(self, steps: int, variant: Variant = "plain") -> Tally:
        """An empty one joins the list only with its first order."""
        found = (each for each in self.tallies if (each.steps, each.variant) == (steps, variant))
        return next(found, Tally(steps, variant))

    @property
    def main(self) -> Tally:
        return self.tally(self.steps)

    @property
    def is_out_of_time(self) -> bool:
        return self.elapsed >= self.settings.efforts[1]

    def survivors_of(self, tally: Tally) -> Survivors | None:
        """Those of its last order, if they are kept."""
        if tally.variant == "clones" and self.clones:
            return self.clones.parents
        return self.survivors if tally is self.main else None

    def paused(self, tally: Tally) -> list[Chunk]:
        return self.order.paused if self.order and self.tallies[self.order.tally] is tally else []

    def lifetimes(self, tally: Tally) -> Lifetimes:
        """Orbits that are under way count as unfinished. Leaving them out would make κ too large."""
        escapes, unfinished = tally.escapes.astype(float), tally.unfinished.astype(float)
        for chunk in self.paused(tally):
            assert self.order and chunk.draws
            waiting, _, inside, t, bin, *_ = chunk.draws.place
            share_of_bin = (t - LOG_ENDS[bin - 1]) / (LOG_ENDS[bin] - LOG_ENDS[bin - 1]) if bin else 1
            escapes += chunk.escapes
            unfinished[bin] += inside * share_of_bin
            unfinished[bin - 1] += inside * (1 - share_of_bin)
            unfinished[self.order.horizon] += chunk.starts - waiting - inside - chunk.escapes.sum()
        return Lifetimes(LOG_ENDS, escapes, unfinished)

    @property
    def departures(self) -> Departures | None:
        return together(self.main.departures, *(chunk.departures for chunk in self.paused(self.main)))

    @property
    def iterations(self) -> int:
        walk = self.walk
        walked = walk.learnt("map_iterations") + walk.total("map_iterations") if walk else 0
        return sum(each.iterations for each in self.tallies) + self.walk_iterations + walked

    @property
    def done(self) -> int:
        if self.ending == "done":
            return self.settings.goal
        if self.method == "walk":
            return self.settings.goal * self.walk.done // self.walk.settings.goal if self.walk else 0
        return int(self.settings.goal * min(self.main.seconds / self.forecast, 1)) if self.forecast else 0

    @property
    def headway(self) -> int:
        return self.iterations + bool(self.ending) + bool(self.evidence)
