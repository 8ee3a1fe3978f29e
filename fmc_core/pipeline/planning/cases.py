"""A case of a config, and each run that it needs, with its folder and its task."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, TypedDict

from pydantic import Field, PlainSerializer, PlainValidator

from fmc_core.inputs.settings import RunSettings
from fmc_core.pipeline.planning.cost import Size, choose_ranks
from fmc_core.runtime.method import Method
from fmc_core.runtime.records import Run, WalkRun
from fmc_core.runtime.registry import find_method
from fmc_core.runtime.result import Result
from fmc_core.runtime.task import Task
from fmc_core.systems.fingerprint import is_edited
from fmc_core.systems.protocol import System

DIGEST_LENGTH = 8
# A frozen plan holds them with their method's name.
_Settings = Annotated[
    RunSettings,
    PlainSerializer(lambda settings: [settings.KIND, settings.model_dump()]),
    PlainValidator(lambda pair: find_method(pair[0]).settings(**pair[1])),
]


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
class Planned:
    """It is plain data, and never looks at a user's file again."""

    name: str
    identity: str  # runs that share it can be resumed as each other; the name ends in its first digits
    settings: _Settings
    size: Size
    ranks: int
    fingerprints: Mapping[str, str]
    task: Annotated[bytes, Field(exclude=True)] = field(default=b"", repr=False)  # packed
    spec: str = ""  # the map, as the config names it
    given: tuple[str, ...] = ()  # the parameters that the config sets
    expects_a_bound: bool = False

    @property
    def method(self) -> Method:
        return find_method(self.settings.KIND)

    @property
    def folder(self) -> str:
        """Within the results."""
        return f"{self.method.folder}/{self.name}"

    @property
    def goal(self) -> str:
        """Changes when more is asked of the same run, or an observable is edited, so its job runs."""
        asked = self.settings.model_dump(include=set(self.settings.GOALS))
        return digest([asked, self.fingerprints] if self.fingerprints else asked)

    @property
    def marker(self) -> str:
        """Snakemake deletes a job's outputs before a retry, so this empty file is a run's only output."""
        return f"{self.folder}/.done-{self.goal}"

    @property
    def log(self) -> str:
        return f"logs/{self.folder}-{self.goal}.log"

    def is_met_by(self, stored: RunSettings) -> bool:
        """Whether a run that ended with those settings has gone at least as far as this one asks."""
        return all(had >= asked for had, asked in zip(stored.efforts, self.settings.efforts, strict=True))

    def is_expected_bound(self, result: Result) -> bool:
        return self.expects_a_bound and self.method.is_only_a_bound(result)

    def is_stored_as(self, stored: Run) -> bool:
        """Whether that run has the planned settings and equations. Its growing lists may hold more."""
        planned = self.settings.model_dump(include=set(stored.settings.GROWING))
        return _identity(stored.settings.model_copy(update=planned), stored.system) == self.identity

    def has_observables_of(self, stored: Run) -> bool:
        then = stored.fingerprints if isinstance(stored, WalkRun) else {}
        return not any(is_edited(then.get(name), now) for name, now in self.fingerprints.items())


def planned_run(
    task: Task[RunSettings], ranks: int | str | None, spec: str = "", given: Iterable[str] = ()
) -> Planned:
    settings, system = task.settings, task.system
    sites = [f"N{settings.params['N']}"] if "N" in settings.params else []
    parts = [system.name, *sites, settings.label]
    identity, size = _identity(settings, system), Size(system.dimension, system.evaluations)
    name = re.sub(r"[^A-Za-z0-9_-]", "_", "-".join([*parts, identity[:DIGEST_LENGTH]]))
    ranks = choose_ranks(settings, size, ranks)
    return Planned(name, identity, settings, size, ranks, task.fingerprints, task.pack(), spec, tuple(given))


def _identity(settings: RunSettings, system: System) -> str:
    """A growing list is part of it, since a folder keeps each value that it has ever had."""
    identity = settings.identity() | settings.model_dump(include=set(settings.GROWING))
    is_users = settings.map.startswith("user:") or bool(system.weight)
    return digest([identity, system.to_json() if is_users else None], length=None)


def varying(runs: list[Planned]) -> list[str]:
    """The parameters in which one map's runs differ. A flow's step is none where fmc chooses it."""
    given = dict.fromkeys(name for run in runs for name in run.given)
    return [name for name in given if len({run.settings.params[name] for run in runs}) > 1]


def varying_numbers(runs: list[Planned]) -> list[str]:
    return [name for name in varying(runs) if not any("[" in run.settings.params[name] for run in runs)]


@dataclass(frozen=True)
class Case:
    run: Planned
    baseline: Planned | None  # with one, it is a row of the efficiency table
    orbits: int  # to certify

    @property
    def runs(self) -> list[Planned]:
        return [self.run, self.baseline] if self.baseline else [self.run]
