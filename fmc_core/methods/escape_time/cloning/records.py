"""What a run of cloning consists of."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmc_core.methods.escape_time.cloning.settings import CloningSettings
from fmc_core.methods.escape_time.records import EscapeRun
from fmc_core.statistics.lifetimes import bin_of
from fmc_core.systems.exit_names import way_names
from fmc_core.systems.protocol import System

BATCHES = 64


class Passage(NamedTuple):
    """Of one population, from t = 0 to t_max. Its first three are by t, and end with "still inside"."""

    ln_masses: np.ndarray  # the shares of the box that its escapes stand for
    escapes: np.ndarray
    at_risk: np.ndarray
    ways: np.ndarray  # escapes by (logarithmic bin of t, way out)


@dataclass
class Populations:
    """The sums of their passages."""

    size: int  # of each, once it has been thinned
    ln_masses: np.ndarray  # by (batch, t)
    escapes: np.ndarray
    at_risk: np.ndarray
    ways: np.ndarray  # by (batch, bin, way)
    ln_survivals: np.ndarray  # at t_max, of each one

    @classmethod
    def none_yet(cls, size: int, t_max: int, system: System) -> "Populations":
        escapes, at_risk = np.zeros((2, t_max + 2), np.int64)
        ways = np.zeros((BATCHES, bin_of(t_max) + 1, len(way_names(system))), np.int64)
        return cls(size, np.full((BATCHES, t_max + 2), -np.inf), escapes, at_risk, ways, np.zeros(0))

    @property
    def count(self) -> int:
        return len(self.ln_survivals)

    def add(self, passage: Passage) -> None:
        batch = self.count % BATCHES
        self.ln_masses[batch] = np.logaddexp(self.ln_masses[batch], passage.ln_masses)
        self.escapes, self.at_risk = self.escapes + passage.escapes, self.at_risk + passage.at_risk
        self.ways[batch] += passage.ways
        self.ln_survivals = np.append(self.ln_survivals, passage.ln_masses[-1])

    @property
    def scatter(self) -> float:
        """The variance of ln of a population's estimate. It is infinite if any has died out."""
        is_known = np.isfinite(self.ln_survivals).all()
        return float(self.ln_survivals.var(ddof=self.count > 1)) if is_known and self.count else np.inf


@dataclass(kw_only=True)
class CloningRun(EscapeRun):
    settings: CloningSettings
    populations: Populations
    kick: float  # by how much of the region the noise typically moves an orbit in one step
    is_size_settled: bool = False
    discarded: int = 0  # populations that were too small, and whose random streams are spent
    iterations: int = 0

    @property
    def done(self) -> int:
        return self.populations.count

    @property
    def headway(self) -> int:
        return super().headway + self.discarded
