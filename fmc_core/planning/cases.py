"""A case: one run of `fmc sample`, `fmc uniform` or `fmc tilt`, with its folder and its command line."""

import hashlib
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

from fmc_core.settings.run import SampleSettings, SystemSettings, UniformSettings
from fmc_core.settings.tilt import TiltSettings
from fmc_core.settings.values import exact_parameter
from fmc_core.systems.lookup import find_map
from fmc_core.systems.protocol import System

Settings = TypeVar("Settings", bound=SystemSettings)
_NOT_FLAGS = {"map", "params", "observables", "weights", "weight", "betas"}
_GOALS = {"round_trips", "max_steps", "samples"}
_FOLDERS: dict[type[SystemSettings], str] = {
    SampleSettings: "cases",
    UniformSettings: "baselines",
    TiltSettings: "tilts",
}
COMMANDS = {"cases": "sample", "baselines": "uniform", "tilts": "tilt"}  # by folder


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:8]


def certificate_file(folder: Path, orbits: int | str) -> Path:
    """`orbits` is how many were asked for, or Snakemake's wildcard for that."""
    return folder / f"certified-{orbits}.json"


@dataclass(frozen=True)
class Run(Generic[Settings]):
    spec: str  # the map, as `--map` takes it
    system: System
    settings: Settings
    ranks: int
    observables: list[str] = field(default_factory=list)
    fingerprints: Mapping[str, str] = field(default_factory=dict)
    weight: str | None = None  # as `--weight` takes it

    @property
    def name(self) -> str:
        """Runs that cannot be resumed as each other never share a name."""
        settings, is_users = self.settings, self.settings.map.startswith("user:")
        parts = [self.system.name, *(f"N{value}" for key, value in settings.params.items() if key == "N")]
        identity = settings.identity()
        if isinstance(settings, TiltSettings):  # a folder keeps each β that it has ever had
            parts.append(f"n{settings.horizon}")
            identity["betas"], is_users = settings.betas, is_users or bool(self.system.weight)
        else:
            parts.append(f"t{identity['t_max']}")
        if isinstance(settings, SampleSettings):
            parts.append("exact" if settings.engine == "exact" else settings.moves)
        parts.append(digest([identity, self.system.to_json() if is_users else None]))
        return re.sub(r"[^A-Za-z0-9_-]", "_", "-".join(parts))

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

    @property
    def arguments(self) -> list[str]:
        flags = self.settings.model_dump(exclude=_NOT_FLAGS, exclude_defaults=True)
        # A matrix may be longer than a command line.
        params = {
            name: value
            for name, value in self.settings.params.items()
            if value[0] != "[" or value != exact_parameter(name, find_map(self.spec).defaults[name])
        }
        return [
            f"--map={self.spec}",
            *(f"--param={name}={value}" for name, value in params.items()),
            *(f"--observable={spec}" for spec in self.observables),
            *(f"--beta={beta}" for beta in getattr(self.settings, "betas", [])),
            *([f"--weight={self.weight}"] if self.weight else []),
            *(f"--{name.replace('_', '-')}={value}" for name, value in flags.items()),
        ]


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
