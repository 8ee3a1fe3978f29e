"""The state of a Wang-Landau walk. A name in `Annotated` is the one under which the field is stored."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np

from fmc_core.mcmc.state import Replica, with_counts

Ending = Literal["", "done", "budget", "stalled"]


@dataclass
class Stage:
    """One refinement, or production."""

    upper: Annotated[int, "top"]  # the highest bin
    quota: int  # round trips over all walkers
    trip_steps: float  # what one round trip is expected to take
    step_work: float
    ln_rho: np.ndarray
    ln_sigma: np.ndarray
    ln_stretch: np.ndarray  # of a typical orbit, whose σ that is
    ln_boost: np.ndarray
    ln_f: float = 0.0
    tuning: dict[str, float] = field(default_factory=dict)  # the moves' own
    # Steps in each cycle, by move, for even and for odd walkers. They differ while two mixes race.
    shares: dict[str, list[int]] = field(default_factory=dict)
    production: bool = False


@dataclass
class Refinement:
    """A finished stage of learning."""

    stage: Stage
    states: np.ndarray  # each walker's counts
    walker_ln_rho: np.ndarray
    walker_ln_sigma: np.ndarray
    walker_visits: np.ndarray
    multiplicity_mass: Annotated[np.ndarray, "rung_mass"]
    ln_rho: np.ndarray
    ln_sigma: np.ndarray
    ln_stretch: np.ndarray

    def total(self, count: str) -> int:
        return int(self.states[count].sum())

    @property
    def met_quota(self) -> bool:
        return self.total("round_trips") >= self.stage.quota


@dataclass(kw_only=True)
class Chains:
    """All walkers, and what they have learnt."""

    stage: Stage
    replicas: Annotated[list[Replica], "walkers"]
    refinements: list[Refinement] = field(default_factory=list)
    work_at_last_gain: int = 0  # when a walker last set a record, or the upper bound last rose

    @property
    def states(self) -> np.ndarray:
        return np.concatenate([replica.walker.state for replica in self.replicas])

    def total(self, count: str) -> int:
        """In this stage."""
        return int(self.states[count].sum())

    def learnt(self, count: str) -> int:
        return sum(refinement.total(count) for refinement in self.refinements)

    @property
    def stored_orbits(self) -> list[np.ndarray]:
        """Those that the walkers kept, as they store them, without their exits. An unused slot's is empty."""
        walkers = [replica.walker for replica in self.replicas]
        return [orbit[:t] for each in walkers for orbit, t in zip(each.kept, each.kept_t, strict=True)]

    def add_counts(self, names: list[str]) -> None:
        """A stored walk lacks the counts of any move that came later."""
        for replica in self.replicas:
            replica.walker = replica.walker._replace(state=with_counts(replica.walker.state, names))
        for refinement in self.refinements:
            refinement.states = with_counts(refinement.states, names)
