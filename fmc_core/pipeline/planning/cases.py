"""A case: one run of `fmc sample`, `fmc uniform` or `fmc tilt`, with its folder and its task."""

import hashlib
import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Generic, TypedDict, TypeVar

from pydantic import Field

from fmc_core.inputs.settings import SampleSettings, SystemSettings, UniformSettings
from fmc_core.mcmc.wang_landau.records import SampleRun, StoredRun
from fmc_core.methods.escape_time.doubts import is_only_a_bound
from fmc_core.methods.tilted.settings import TiltSettings
from fmc_core.pipeline.planning.cost import Size, choose_ranks
from fmc_core.runtime.fingerprint import is_edited
from fmc_core.runtime.result import Result
from fmc_core.runtime.task import Prepared
from fmc_core.systems.protocol import System

Settings = TypeVar("Settings", bound=SampleSettings | UniformSettings | TiltSettings)
DIGEST_LENGTH = 8
_GOALS = {"round_trips", "max_steps", "samples"}
_FOLDERS: dict[type[SystemSettings], str] = {
    SampleSettings: "cases",
    UniformSettings: "baselines",
    TiltSettings: "tilts",
}


def digest(content: object, length: int | None = DIGEST_LENGTH) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:length]


class Certificate(TypedDict):
    orbits: int
    t: int | None
    problem: str | None


def read_certificate(folder: Path, count: int) -> Certificate:
    return json.loads(certificate_file(folder, count).read_text(encoding="utf-8"))


def certificate_file(folder: Path, orbits: int | str) -> Path:
    """`orbits` is how many were asked for, or Snakemake's wildcard for that."""
    return folder / f"certified-{orbits}.json"


@dataclass(frozen=True)
class Run(Generic[Settings]):
    """It is plain data, and never looks at a user's file again."""

    name: str
    identity: str  # runs that share it can be resumed as each other; the name ends in its first digits
    settings: Settings
    size: Size
    ranks: int
    fingerprints: Mapping[str, str]
    task: Annotated[bytes, Field(exclude=True)] = field(default=b"", repr=False)  # packed
    spec: str = ""  # the map, as the config names it
    given: tuple[str, ...] = ()  # the parameters that the config sets
    expects_a_bound: bool = False

    @property
    def folder(self) -> str:
        """Within the results."""
        return f"{_FOLDERS[type(self.settings)]}/{self.name}"

    @property
    def goal(self) -> str:
        """Changes when more is asked of the same run, or an observable is edited, so its job runs."""
        asked = self.settings.model_dump(include=_GOALS)
        return digest([asked, self.fingerprints] if self.fingerprints else asked)

    @property
    def marker(self) -> str:
        """Snakemake deletes a job's outputs before a retry, so this empty file is a run's only output."""
        return f"{self.folder}/.done-{self.goal}"

    @property
    def log(self) -> str:
        return f"logs/{self.folder}-{self.goal}.log"

    def is_met_by(self, stored: SystemSettings) -> bool:
        """Whether a run that ended with those settings has gone at least as far as this one asks."""
        asked, had = (each.model_dump(include=_GOALS) for each in (self.settings, stored))
        return all((had.get(name) or math.inf) >= (value or math.inf) for name, value in asked.items())

    def is_expected_bound(self, result: Result) -> bool:
        return self.expects_a_bound and is_only_a_bound(result.why_not_converged)

    def is_stored_as(self, stored: StoredRun) -> bool:
        """Whether that run has the planned settings, equations and weight."""
        settings = stored.settings
        if isinstance(settings, TiltSettings) and isinstance(self.settings, TiltSettings):
            settings = settings.model_copy(update={"betas": self.settings.betas})  # more may have been added
        return _identity(settings, stored.system) == self.identity

    def has_observables_of(self, stored: StoredRun) -> bool:
        then = stored.fingerprints if isinstance(stored, SampleRun) else {}
        return not any(is_edited(then.get(name), now) for name, now in self.fingerprints.items())


def planned_run(
    task: Prepared[Settings], ranks: int | str | None, spec: str = "", given: Iterable[str] = ()
) -> Run[Settings]:
    settings, system = task.settings, task.system
    parts = [system.name, *(f"N{value}" for key, value in settings.params.items() if key == "N")]
    parts.append(f"n{settings.horizon}" if isinstance(settings, TiltSettings) else f"t{settings.t_max}")
    if isinstance(settings, SampleSettings):
        parts.append("exact" if settings.engine == "exact" else settings.moves)
    identity, size = _identity(settings, system), Size(system.dimension, system.evaluations)
    name = re.sub(r"[^A-Za-z0-9_-]", "_", "-".join([*parts, identity[:DIGEST_LENGTH]]))
    ranks = choose_ranks(settings, size, ranks)
    return Run(name, identity, settings, size, ranks, task.fingerprints, task.pack(), spec, tuple(given))


def _identity(settings: SystemSettings, system: System) -> str:
    identity, is_users = settings.identity(), settings.map.startswith("user:") or bool(system.weight)
    if isinstance(settings, TiltSettings):  # a folder keeps each β that it has ever had
        identity["betas"] = settings.betas
    return digest([identity, system.to_json() if is_users else None], length=None)


Walk = Run[SampleSettings]
Baseline = Run[UniformSettings]
Tilt = Run[TiltSettings]
Planned = Walk | Baseline | Tilt


@dataclass(frozen=True)
class Case:
    """A row of the efficiency table."""

    walk: Walk
    baseline: Baseline
    orbits: int
