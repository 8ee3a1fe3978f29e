"""What a run consists of, whatever its method. Its fields are stored by name, as docs/files.md says."""

from dataclasses import dataclass, field, replace
from typing import Self, TypedDict

import numpy as np

from fmc_core.inputs.settings import RunSettings, WalkSettings
from fmc_core.mcmc.wang_landau.records import Chains, Ending
from fmc_core.systems.probes.rounding import Coarsened
from fmc_core.systems.protocol import System

FORMAT_VERSION = 9


@dataclass
class Clock:
    """CPU seconds over all ranks and all resumptions."""

    setup: float = 0.0  # importing and compiling
    production: float = 0.0
    total: float = 0.0  # all but the setup
    witness: float = 0.0


@dataclass
class Unseen:
    """Of some orbits of a flow that entered the escape region, those that had left it by the next look."""

    entered: int
    missed: int


class Provenance(TypedDict):
    """Of one job."""

    started: str
    ranks: int
    nodes: int
    mpi: str
    platform: str
    versions: dict[str, str]


class StepTrial(TypedDict):
    """Of a run that was made again with another step."""

    steps: int  # in an interval
    what: str  # the result that moved most; empty if that run could not be finished
    shift: float  # in standard errors
    agrees: bool


@dataclass(kw_only=True)
class Evidence:
    """What the witness gathered once the run had ended. A method adds its own."""

    replayed: list[bool] = field(default_factory=list)  # whether each orbit proved true in high precision
    step_trials: list[StepTrial] = field(default_factory=list)
    has_tried_steps: bool = False  # the last trial decides
    crosses_a_jump: bool = False  # of a flow's rates, along the orbits that the run kept
    coarsened: Coarsened | None = None


@dataclass(kw_only=True)
class Run:
    settings: RunSettings
    system: System
    ending: Ending = ""
    clock: Clock = field(default_factory=Clock)
    provenance: list[Provenance] = field(default_factory=list)
    evidence: Evidence | None = None
    unseen: Unseen | None = None
    format: int = FORMAT_VERSION  # in which it was last stored

    @property
    def done(self) -> int:
        """Of its settings' goal."""
        raise NotImplementedError

    @property
    def headway(self) -> int:
        """Grows with every checkpoint that holds more than the one before."""
        return self.done + bool(self.ending) + bool(self.evidence)

    @property
    def kept_orbits(self) -> list[np.ndarray]:
        """With a state in each row, and without their exits."""
        return []

    @property
    def awaits_step_trial(self) -> bool:
        return self.system.has_integrator and not (self.evidence and self.evidence.has_tried_steps)

    @property
    def misses_stretching(self) -> bool:
        return self.system.misses_stretching or bool(self.evidence and self.evidence.crosses_a_jump)

    def afresh(self, system: System, **goals: int) -> Self:
        """A copy for the same system with another step, which gives it other random streams too."""
        params = self.settings.params | {"step": f"{system.integrator_step:.12f}"}
        settings = self.settings.checked(self.settings.model_dump() | {"params": params} | goals)
        return replace(self, **vars(Run(settings=settings, system=system)))


@dataclass(kw_only=True)
class WalkRun(Run, Chains):
    settings: WalkSettings
    bits: int = 0  # 0 in the shadow engine
    fingerprints: dict[str, str] = field(default_factory=dict)  # of the observables
    unverified: list[str] = field(default_factory=list)  # observables that were resumed without one

    @property
    def done(self) -> int:
        return self.stage.production * self.total("round_trips")

    @property
    def headway(self) -> int:
        return super().headway + self.learnt("steps") + self.total("steps")

    @property
    def kept_orbits(self) -> list[np.ndarray]:
        return [self.system.orbit_of_states(orbit) for orbit in self.stored_orbits if len(orbit)]
