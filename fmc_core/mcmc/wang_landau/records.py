"""What a run consists of. docs/files.md says how each field is stored."""

import math
from dataclasses import astuple, dataclass, field
from typing import ClassVar, Literal, TypedDict

import numpy as np

from fmc_core.inputs.settings import SampleSettings, UniformSettings
from fmc_core.mcmc.replica import Replica
from fmc_core.methods.tilted.settings import TiltSettings
from fmc_core.systems.protocol import System

Ending = Literal["", "done", "budget", "stalled"]
FORMAT_VERSION = 5
LARGEST_RESIDUAL = 1e-6  # in eighths of the box
TRUSTED_COUNT, _LEVELS_FOR_A_PATTERN = 10, 3
_GROSS_SHIFT = 6.0
TRAPPED_TRIPS = 6  # a scout that takes this many mean round trips to come down is trapped


def iterations(counts: np.ndarray) -> int:
    """The map iterations behind counts by t."""
    times = np.minimum(np.arange(len(counts)), len(counts) - 2)
    return int(counts @ times)


class Outlasting(TypedDict):
    """The survey's starts that escape after t_max. A stay counts from the last level up to t_max."""

    count: int
    mean: float  # of their stays
    stride: int  # between the levels that orbits have
    room: int  # the longest stay that could be seen


@dataclass
class Survey:
    """A short uniform sample. It fixes ρ's normalisation and gives the walk a first guess."""

    LARGEST_SLOPE: ClassVar[float] = 0.0  # of ln ρ

    counts: np.ndarray  # by t; the last element is "still inside at t_max"
    horizon: int
    never_escaping: float  # the fraction of the box still inside at `horizon`
    never_escaping_err: float
    rate: float  # a rough largest Lyapunov exponent
    expanding: list[int]  # empty in a uniform run
    lag: int  # see `Brief.lag`; 0 in a uniform run
    step_shift: float = 0.0  # how far a flow's counts move when its step is halved, in standard errors
    outlasting: Outlasting | None = None

    @property
    def finds_step_too_long(self) -> bool:
        return self.step_shift > _GROSS_SHIFT

    @property
    def is_futile(self) -> bool:
        """An integrator that is far off may have no saddle at all, and its result is of no use."""
        return self.finds_step_too_long

    @property
    def bottom(self) -> int:
        """The first level that is not rare. Round trips end there."""
        escaped = self.counts[:-1]
        return int(np.argmax(escaped >= 0.01 * escaped.max()))

    @property
    def levels(self) -> np.ndarray:
        """Those that orbits may have. Some systems cannot be left at t = 1, or only at every other t."""
        escaped, t = self.counts[:-1], np.arange(len(self.counts) - 1)
        seen = np.flatnonzero(escaped)
        last_common = np.flatnonzero(escaped >= min(TRUSTED_COUNT, escaped.max()))[-1]
        stride = (
            np.gcd.reduce(np.diff(seen)) if (escaped >= TRUSTED_COUNT).sum() >= _LEVELS_FOR_A_PATTERN else 1
        )
        return np.flatnonzero((escaped > 0) | ((t > last_common) & ((t - seen[0]) % stride == 0)))

    def level_at_most(self, t: int) -> int:
        return int(self.levels[max(int((self.levels <= t).sum()) - 1, 0)])


@dataclass(kw_only=True)
class TiltedSurvey(Survey):
    """Of one β. Its `counts` are of the starts that reach each level."""

    LARGEST_SLOPE: ClassVar[float] = math.inf

    ln_rho: np.ndarray  # a first guess
    why_futile: str  # empty if the walk has a chance

    @property
    def is_futile(self) -> bool:
        return bool(self.why_futile)

    @property
    def bottom(self) -> int:
        return 1

    @property
    def levels(self) -> np.ndarray:
        return np.arange(1, len(self.ln_rho))


@dataclass
class Stage:
    """The orders for one refinement, or for production."""

    top: int
    ln_f: float
    quota: int  # round trips over all walkers
    trip_steps: float  # what one round trip is expected to take
    step_work: float
    ln_rho: np.ndarray
    ln_sigma: np.ndarray
    ln_stretch: np.ndarray  # of a typical orbit, whose σ that is
    ln_boost: np.ndarray
    tuning: dict[str, float]  # the moves' own
    # Steps in each cycle, by move, for even and for odd walkers. They differ while two mixes race.
    shares: dict[str, list[int]]  # the paper's move has the rest
    production: bool = False


@dataclass
class Refinement:
    """A finished stage of learning."""

    stage: Stage
    states: np.ndarray  # each walker's counts
    walker_ln_rho: np.ndarray
    walker_ln_sigma: np.ndarray
    walker_visits: np.ndarray
    rung_mass: np.ndarray
    ln_rho: np.ndarray
    ln_sigma: np.ndarray
    ln_stretch: np.ndarray

    def total(self, count: str) -> int:
        return int(self.states[count].sum())

    @property
    def met_quota(self) -> bool:
        return self.total("round_trips") >= self.stage.quota


@dataclass
class Clock:
    """CPU seconds over all ranks and all resumptions."""

    setup: float = 0.0  # importing and compiling
    production: float = 0.0
    total: float = 0.0  # all but the setup
    witness: float = 0.0


class Provenance(TypedDict):
    """Of one job."""

    started: str
    ranks: int
    nodes: int
    mpi: str
    platform: str
    versions: dict[str, str]


@dataclass
class ExactDraws:
    counts: np.ndarray  # by t; the last element is "still inside"
    bits: int
    non_finite: int  # of them ended by overflow or NaN


class Decay(TypedDict):
    """Of the slowest saddle that the map's small cells lead to."""

    rate: float
    error: float


class Search(TypedDict):
    """Where a swarm of clones ended up, and what became of the scouts sent from there."""

    place: list[float]
    rate: float
    is_unvisited: bool
    descents: list[float]  # in mean round trips


class StepTrial(TypedDict):
    """Of a flow, run again with another step."""

    steps: int  # in an interval
    what: str  # the result that moved most; empty if that run could not be finished
    shift: float  # in standard errors
    agrees: bool


class RareStep(TypedDict):
    """A kind of step that few orbits take."""

    share: float  # of all steps, untilted
    gain: float  # what it adds to S
    where: str


class Band(TypedDict):
    """The steps that add more to S than `edge`, or less if `sign` is negative."""

    sign: float
    edge: float
    gain: float  # the median of what they add
    ln_share: float  # of all steps, untilted


class Weighed(TypedDict):
    """What plain draws say of a tilted run's ln Z, by n."""

    draws: int
    ln_z: list[float]  # as far as uniform ones can tell
    ln_z_err: list[float]
    least_ln_z: list[float]  # what some small cube of starts adds up to, at least
    places: list[list[float]]  # of each n's cube, in the box
    rare_steps: list[RareStep]
    tail: list[Band]


class Coarsened(TypedDict):
    """What became of some orbits when the arithmetic was made coarser."""

    bits: int
    tried: int
    changed: int


@dataclass
class Evidence:
    """What the witness gathered once the run had ended."""

    draws: ExactDraws | None  # a tilted run has `weighed` instead
    replayed: list[bool]
    searches: list[Search]
    grazes_a_wall: bool = False
    slowest: Decay | None = None
    step_trials: list[StepTrial] = field(default_factory=list)
    has_tried_steps: bool = False  # the last trial decides
    weighed: Weighed | None = None
    crosses_a_jump: bool = False  # of a flow's rates, along the orbits that the run kept
    coarsened: Coarsened | None = None


@dataclass
class SampleRun:
    settings: SampleSettings
    system: System
    survey: Survey
    bits: int  # 0 in the shadow engine
    stage: Stage
    replicas: list[Replica]
    refinements: list[Refinement] = field(default_factory=list)
    work_at_last_gain: int = 0  # when a walker last set a record, or the top last rose
    ending: Ending = ""
    clock: Clock = field(default_factory=Clock)
    provenance: list[Provenance] = field(default_factory=list)
    evidence: Evidence | None = None
    format: int = FORMAT_VERSION  # in which it was last stored
    fingerprints: dict[str, str] = field(default_factory=dict)  # of the observables
    unverified: list[str] = field(default_factory=list)  # observables that were resumed without one

    @property
    def states(self) -> np.ndarray:
        return np.concatenate([replica.walker.state for replica in self.replicas])

    @property
    def stored_orbits(self) -> list[np.ndarray]:
        """Those that the walkers kept, as they store them, without their exits. An unused slot's is empty."""
        walkers = [replica.walker for replica in self.replicas]
        return [orbit[:t] for each in walkers for orbit, t in zip(each.kept, each.kept_t, strict=True)]

    @property
    def kept_orbits(self) -> list[np.ndarray]:
        """With a state in each row, and without their exits."""
        return [self.system.lifted_orbit(orbit) for orbit in self.stored_orbits if len(orbit)]

    @property
    def misses_stretching(self) -> bool:
        return self.system.misses_stretching or bool(self.evidence and self.evidence.crosses_a_jump)

    def learnt(self, count: str) -> int:
        return sum(refinement.total(count) for refinement in self.refinements)


@dataclass
class UniformRun:
    settings: UniformSettings
    system: System
    survey: Survey
    counts: np.ndarray  # (batch, t), of whole chunks
    last_counts: np.ndarray  # of a last, partial chunk, which an extension draws again
    ending: Ending = ""
    clock: Clock = field(default_factory=Clock)
    provenance: list[Provenance] = field(default_factory=list)
    evidence: Evidence | None = None
    format: int = FORMAT_VERSION


@dataclass
class TiltRun:
    """A walk for each β, one after another."""

    settings: TiltSettings
    system: System
    legs: dict[float, SampleRun] = field(default_factory=dict)  # by β, of those that have begun
    provenance: list[Provenance] = field(default_factory=list)
    format: int = FORMAT_VERSION

    @property
    def ending(self) -> Ending:
        has_ended = all(beta in self.legs and self.legs[beta].ending for beta in self.settings.betas)
        return "done" if has_ended else ""

    @property
    def clock(self) -> Clock:
        return Clock(*map(sum, zip(*(astuple(leg.clock) for leg in self.legs.values()), strict=True)))


Run = SampleRun | UniformRun
StoredRun = Run | TiltRun


def awaits_step_trial(run: Run) -> bool:
    is_decided = run.survey.finds_step_too_long or (run.evidence and run.evidence.has_tried_steps)
    return bool(run.system.steps) and not is_decided
