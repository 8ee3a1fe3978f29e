"""What a run of `fmc extremes` consists of."""

from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from fmc_core.methods.extremes.chains import Chains
from fmc_core.methods.extremes.ladder import Ladder
from fmc_core.methods.extremes.layout import UNSCORED
from fmc_core.methods.extremes.settings import ExtremesSettings
from fmc_core.methods.extremes.thresholds import DEEPEST
from fmc_core.methods.extremes.tuning import Tuning
from fmc_core.runtime.records import Evidence, Run


@dataclass
class Draws:
    """What direct sampling has counted. Each array has the batch as its first axis."""

    reached: np.ndarray  # orbits, by level
    exposure: np.ndarray  # time spent inside and still below a level, by (level, period)
    inside: np.ndarray  # states, by period
    high: np.ndarray  # those of them whose score reaches the lowest level


class Route(TypedDict):
    """To the threshold, by orbits that go further in some guide than any that the walk has kept."""

    guide: str
    ln_p: float
    place: str  # where one of them arrives


@dataclass(kw_only=True)
class ExtremesEvidence(Evidence):
    draws: Draws
    guides: int = 0  # that were followed
    routes: list[Route] = field(default_factory=list)


@dataclass(kw_only=True)
class ExtremesRun(Run):
    settings: ExtremesSettings
    stretching: float  # a rough Lyapunov exponent, for a step
    ladder: Ladder
    tuning: Tuning
    chains: Chains
    is_learnt: bool = False  # the ladder and the moves are then fixed, and the chains' counts are results
    is_finishing: bool = False
    earlier_steps: int = 0  # of the stages before this one
    earlier_rows: int = 0
    evidence: ExtremesEvidence | None = None

    @property
    def done(self) -> int:
        return self.is_learnt * self.chains.total("round_trips")

    @property
    def steps(self) -> int:
        return self.earlier_steps + self.chains.total("steps")

    @property
    def rows(self) -> int:
        return self.earlier_rows + self.chains.total("rows")

    @property
    def headway(self) -> int:
        return super().headway + self.steps

    @property
    def highest_score(self) -> float | None:
        highest = float(self.chains.state["highest"].max())
        return highest if highest > UNSCORED else None

    @property
    def first_scored(self) -> int:
        """The levels before it are those of orbits that have not lasted the burn-in."""
        return int(self.ladder.levels.searchsorted(UNSCORED, side="right"))

    @property
    def has_reached(self) -> bool:
        return bool(self.ladder.levels[-1] == self.settings.threshold)

    @property
    def is_too_deep(self) -> bool:
        return not self.has_reached and self.ladder.ln_p[-1] < DEEPEST
