"""What a tilted run consists of."""

import math
from dataclasses import astuple, dataclass, field
from typing import Annotated, ClassVar, TypedDict

import numpy as np

from fmc_core.methods.tilted.settings import BetaSettings, TiltSettings
from fmc_core.runtime.records import Clock, Evidence, Run, WalkRun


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
    least_ln_z: list[float]  # what some small cube in the box adds up to, at least
    places: list[list[float]]  # of each n's cube, in the box
    rare_steps: list[RareStep]
    tail: list[Band]


@dataclass(kw_only=True)
class BetaEvidence(Evidence):
    UNUSED: ClassVar = {"searches": [], "grazes_a_wall": False, "slowest": None}

    weighed: Weighed


@dataclass
class BetaPilot:
    """A short uniform sample, which gives the walk at one β a first guess."""

    UNUSED: ClassVar = {"rate": 0.0, "lag": 0, "step_shift": 0.0, "outlasting": None}
    UNUSED |= {"never_escaping": math.nan, "never_escaping_err": math.nan}

    counts: np.ndarray  # of the initial conditions that reach each bin
    horizon: int
    expanding: list[int]  # at β = 1 only
    ln_rho: np.ndarray
    why_hopeless: Annotated[str, "why_futile"]  # empty if the walk has a chance


@dataclass(kw_only=True)
class BetaRun(WalkRun):
    settings: BetaSettings
    pilot: Annotated[BetaPilot, "survey"]
    evidence: BetaEvidence | None = None


@dataclass(kw_only=True)
class TiltRun(Run):
    """A run at each β, one after another."""

    settings: TiltSettings
    begun: Annotated[list[BetaRun], "legs"] = field(default_factory=list)  # in the order of β

    @property
    def by_beta(self) -> dict[float, BetaRun]:
        return {each.settings.beta: each for each in self.begun}

    @property
    def done(self) -> int:
        return sum(each.done for each in self.begun)

    @property
    def headway(self) -> int:
        return sum(each.headway for each in self.begun)

    def take_stock(self) -> None:
        """Its ending and its clock follow from those at each β."""
        ended = {each.settings.beta for each in self.begun if each.ending}
        self.ending = "done" if ended >= set(self.settings.betas) else ""
        self.clock = Clock(*map(sum, zip(*(astuple(each.clock) for each in self.begun), strict=True)))
