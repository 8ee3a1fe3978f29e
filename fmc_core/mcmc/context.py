"""The run context: what every rank knows of a walk. Each method that is a Markov chain subclasses it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from fmc_core.compiler.native import native
from fmc_core.inputs.settings import WalkSettings
from fmc_core.mcmc.engine import Engine, Factories, ShadowEngine, plain_work
from fmc_core.mcmc.ensemble import Ensemble
from fmc_core.mcmc.state import Replica, Snapshots, StageParameters, count_names, make_walker
from fmc_core.mcmc.wang_landau.records import Stage
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.lookup import Observable
from fmc_core.systems.protocol import System

Settings = TypeVar("Settings", bound=WalkSettings, covariant=True)
BATCHES, KEPT_ORBITS = 64, 32  # over all walkers


class Measurer:
    """Adds a walker's snapshots to its sums. A walk that takes none needs no more than this."""

    def rehearse(self, replica: Replica) -> None:
        """Before each stage, so that a mistake shows within seconds."""

    def add(self, replica: Replica, snapshots: Snapshots) -> None:
        pass


@dataclass(frozen=True)
class RunContext(ABC, Generic[Settings]):
    MOVES: ClassVar[Factories]
    LARGEST_SLOPE: ClassVar[float] = math.inf  # of ln ρ, where it is continued to higher bins

    settings: Settings
    system: System
    # First guesses, from the pilot run.
    ln_rho: np.ndarray  # by bin, up to the last
    rate: float = 0.0  # the largest Lyapunov exponent
    expanding: Sequence[int] = ()  # the coordinates that lie most nearly along the expanding directions
    lower: int = 1  # the first bin that is not rare. Round trips end there.
    lag: int = 0  # σ is divided by how much an orbit stretches up to so many rows before its end
    favours_rare_exits: bool = False
    multiplicities: np.ndarray | None = None  # a lattice's: their shares, laid out as the boosts

    @abstractmethod
    def make_ensemble(self) -> Ensemble: ...

    @abstractmethod
    def longest(self, upper: int) -> int:
        """The last row that an orbit can have in the bins up to `upper`."""

    @property
    def last_bin(self) -> int:
        return len(self.ln_rho) - 1

    @property
    def is_lattice(self) -> bool:
        return self.multiplicities is not None

    @property
    def bins(self) -> np.ndarray:
        """Those that orbits may be in."""
        return np.arange(1, self.last_bin + 1)

    @property
    def ln_sigma(self) -> np.ndarray:
        """A first guess of the step length in each bin, if a move learns one."""
        return np.zeros_like(self.ln_rho)

    @property
    def step_work(self) -> int:
        """A first guess."""
        return plain_work(system := native(self.system)) + 4 * system.iteration_work

    def snapshot_stride(self, stage: Stage) -> int:
        """In production. 0 takes no snapshots."""
        return 0

    def make_measurer(self, observables: Mapping[str, Observable]) -> Measurer:
        return Measurer()

    def make_engine(self) -> Engine:
        return ShadowEngine(self.system, self.longest(self.last_bin), self.make_ensemble(), self.MOVES, self)

    @property
    def counts(self) -> list[str]:
        return [count for _, move in sorted(self.MOVES.items()) for count in move.counts]

    def make_replica(self, stage: Stage, purpose: Purpose, index: int, batches: int, kept: int) -> Replica:
        size, longest = self.system.dimension, self.longest(self.last_bin)
        walker = make_walker(self.last_bin, longest, size, batches, kept, self.counts, len(stage.ln_boost))
        replica = Replica(index, stream(self.settings, purpose, index), walker, np.empty((0, size)))
        begin_stage(replica, stage, 0)
        return replica

    def first_replicas(self, stage: Stage) -> list[Replica]:
        walkers = self.settings.walkers
        batches, kept = -(-BATCHES // walkers), -(-KEPT_ORBITS // walkers)
        return [self.make_replica(stage, Purpose.WALKER, index, batches, kept) for index in range(walkers)]

    def parameters(self, stage: Stage) -> StageParameters:
        ranges = (min(self.lower, stage.upper - 1), stage.upper, self.longest(stage.upper))
        stride = self.snapshot_stride(stage) if stage.production else 0
        return StageParameters(*ranges, float(stage.ln_f), stage.ln_boost, np.exp(-stage.ln_boost), stride)


def begin_stage(replica: Replica, stage: Stage, previous_upper: int) -> None:
    walker = replica.walker
    walker.ln_rho[:], walker.ln_sigma[:] = stage.ln_rho, stage.ln_sigma + stage.ln_stretch
    walker.tally[:] = walker.multiplicity_mass[:] = walker.stretching[:] = walker.jumps[:] = 0
    for count in count_names(walker.state):
        walker.state[count] = 0
    if stage.upper != previous_upper:
        walker.state["descending"] = 0
