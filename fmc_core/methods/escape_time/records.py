"""What a run of `fmc sample` or `fmc uniform` consists of."""

from dataclasses import dataclass, field
from typing import Annotated, ClassVar, TypedDict

import numpy as np

from fmc_core.methods.escape_time.departures import Departures
from fmc_core.methods.escape_time.settings import EscapeSettings, SampleSettings, UniformSettings
from fmc_core.methods.escape_time.thresholds import GROSS_SHIFT
from fmc_core.runtime.records import Evidence, Run, WalkRun
from fmc_core.statistics.slopes import continued, rough_slope

# A replica's sums, each by (batch, t, column). The mass normalises the others.
SNAPSHOT_MASS, LYAPUNOV = "_mass", "lyapunov"
LARGEST_EXPONENT = "_largest_exponent"  # of each orbit, and its square
EXITS = "_exits"  # a column for each way out, and one for the squares of the masses
_TRUSTED_COUNT, _TIMES_FOR_A_PATTERN = 10, 3


def iterations(counts: np.ndarray) -> int:
    """The map iterations behind counts by t."""
    times = np.minimum(np.arange(len(counts)), len(counts) - 2)
    return int(counts @ times)


class Outlasting(TypedDict):
    """The pilot's orbits that escape after t_max. A stay counts from the last bin up to t_max."""

    count: int
    mean: float  # of their stays
    stride: int  # between the escape times that orbits have
    room: int  # the longest stay that could be seen


@dataclass
class Pilot:
    """A short uniform sample. It fixes ρ's normalisation and gives the walk a first guess."""

    counts: np.ndarray  # by t; the last element is "still inside at t_max"
    horizon: int
    never_escaping: float  # the fraction of the box still inside at `horizon`
    never_escaping_err: float
    rate: float  # a rough largest Lyapunov exponent
    expanding: list[int]  # empty in a uniform run
    lag: int  # see `EscapeContext.lag`; 0 in a uniform run
    step_shift: float = 0.0  # how far a flow's counts move when its step is halved, in standard errors
    outlasting: Outlasting | None = None
    departures: Departures | None = None  # of the orbits in `counts`

    @property
    def finds_step_too_long(self) -> bool:
        return self.step_shift > GROSS_SHIFT

    @property
    def lower(self) -> int:
        """The first bin that is not rare. Round trips end there."""
        escaped = self.counts[:-1]
        return int(np.argmax(escaped >= 0.01 * escaped.max()))

    @property
    def bins(self) -> np.ndarray:
        """Those that orbits may have. Some systems cannot be left at t = 1, or only at every other t."""
        escaped, t = self.counts[:-1], np.arange(len(self.counts) - 1)
        seen = np.flatnonzero(escaped)
        last_common = np.flatnonzero(escaped >= min(_TRUSTED_COUNT, escaped.max()))[-1]
        has_pattern = (escaped >= _TRUSTED_COUNT).sum() >= _TIMES_FOR_A_PATTERN
        stride = np.gcd.reduce(np.diff(seen)) if has_pattern else 1
        return np.flatnonzero((escaped > 0) | ((t > last_common) & ((t - seen[0]) % stride == 0)))

    def first_guess(self, model: np.ndarray | None = None) -> np.ndarray:
        """Of ln ρ, by t. Where the counts end, it follows the `model` or else a straight line."""
        counts = self.counts[:-1]
        ln_rho = np.log(np.maximum(counts, 1) / self.counts.sum())
        beyond = np.flatnonzero(counts >= min(_TRUSTED_COUNT, counts.max()))[-1] + 1
        if model is not None:
            return np.r_[ln_rho[:beyond], model[beyond:] - model[beyond - 1] + ln_rho[beyond - 1]]
        last = int(self.bins[self.bins <= beyond][-1])
        return continued(ln_rho, last, min(rough_slope(ln_rho, last, self.bins), 0)) if last > 1 else ln_rho


@dataclass
class ExactDraws:
    """Or, where there is no exact arithmetic, draws with fewer bits than the run has."""

    counts: np.ndarray  # by t; the last element is "still inside"
    bits: int
    non_finite: int  # of them ended by overflow or NaN


class Decay(TypedDict):
    """Of the slowest saddle that the map's small cells lead to."""

    rate: float
    error: float


class Search(TypedDict):
    """Where a population of clones ended up, and what became of the overdispersed chains from there."""

    place: list[float]
    rate: float
    is_unvisited: bool
    descents: list[float]  # in mean round trips


@dataclass
class Growth:
    """Of frames along orbits that were drawn directly."""

    # By (batch, look, direction): the ln growth of the orbits that are inside, and lastly their number. Where
    # steps have durations, the time stands before that, and each orbit counts with the weight exp(κ T).
    sums: np.ndarray
    stride: int = 1  # iterations between two looks
    crosses_a_jump: bool = False


@dataclass(kw_only=True)
class EscapeEvidence(Evidence):
    UNUSED: ClassVar = {"weighed": None}

    draws: ExactDraws
    searches: list[Search] = field(default_factory=list)
    grazes_a_wall: bool = False
    slowest: Decay | None = None
    split: np.ndarray | None = None  # ln of the share that lasts n iterations, by (population, n − 1)
    growth: Growth | None = None  # of a system that no walk can serve


@dataclass(kw_only=True)
class EscapeRun(Run):
    settings: EscapeSettings
    pilot: Annotated[Pilot, "survey"]
    evidence: EscapeEvidence | None = None

    @property
    def awaits_step_trial(self) -> bool:
        return super().awaits_step_trial and not self.pilot.finds_step_too_long


@dataclass(kw_only=True)
class SampleRun(EscapeRun, WalkRun):
    settings: SampleSettings
    evidence: EscapeEvidence | None = None


@dataclass(kw_only=True)
class UniformRun(EscapeRun):
    settings: UniformSettings
    counts: np.ndarray  # (batch, t), of whole chunks
    last_counts: np.ndarray  # of a last, partial chunk, which an extension draws again
    departures: Departures | None = None
    last_departures: Departures | None = None

    @property
    def done(self) -> int:
        return int(self.counts.sum())
