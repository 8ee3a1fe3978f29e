"""Expands a config into every run that the workflow makes."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from fmc_core.errors import FmcError
from fmc_core.planning import cost
from fmc_core.planning.cases import Baseline, Case, Walk, digest
from fmc_core.planning.config import CaseKeys, WorkflowConfig
from fmc_core.planning.paper import PaperRuns, paper_runs
from fmc_core.preparing import prepare_sample
from fmc_core.settings.run import SampleSettings, UniformSettings
from fmc_core.settings.values import exact_parameter
from fmc_core.systems.lookup import find_map

_LISTS = ("t_max", "moves", "engine", "seed")
_MOST_CASES = 10_000
_ORBITS = 4
_Keys = dict[str, Any]  # CaseKeys, as pydantic dumps them


@dataclass(frozen=True)
class Plan:
    config: WorkflowConfig
    cases: list[Case]
    paper: PaperRuns | None

    @property
    def out(self) -> Path:
        return Path(self.config.out).expanduser()

    @cached_property
    def runs(self) -> dict[str, Walk | Baseline]:
        """By folder. Where two entries ask for one run, the one that asks for more has it."""
        runs: list[Walk | Baseline] = [run for case in self.cases for run in (case.walk, case.baseline)]
        runs += self.paper.walks if self.paper else []
        return {run.folder: run for run in sorted(runs, key=_effort)}

    @property
    def walks(self) -> list[Walk]:
        return [run for run in self.runs.values() if isinstance(run.settings, SampleSettings)]

    def needs(self, run: Walk | Baseline) -> cost.Needs:
        return cost.needs(run.settings, run.system, run.ranks, self.config.longest_job_hours)

    @property
    def core_hours(self) -> float:
        return sum(self.needs(run).core_hours for run in self.runs.values())

    @property
    def portable(self) -> str:
        """The config as JSON, without what belongs to one site or one place."""
        local = {"out", "launcher", "account", "partition", "longest_job_hours"}
        return self.config.model_dump_json(exclude=local, exclude_none=True)

    @property
    def digest(self) -> str:
        return digest([self.portable, sorted(self.runs)])


def _effort(run: Walk | Baseline) -> tuple[float, float]:
    if isinstance(run.settings, SampleSettings):
        return run.settings.round_trips, run.settings.max_steps or math.inf
    return run.settings.samples, 0


def make_plan(config: WorkflowConfig) -> Plan:
    defaults = config.model_dump(include=set(CaseKeys.model_fields), exclude_none=True)
    cases: dict[str, Case] = {}
    for number, entry in enumerate(config.cases, 1):
        try:
            cases |= {
                case.walk.name: case for case in _expand(_keys_of(entry, defaults)) if _wins(case, cases)
            }
        except FmcError as error:
            raise FmcError(f"cases.{number}: {error}" if len(config.cases) > 1 else str(error)) from None
    paper = paper_runs(config.paper, (config.seed or [1])[0]) if config.paper else None
    return Plan(config, list(cases.values()), paper)


def _wins(case: Case, cases: dict[str, Case]) -> bool:
    return case.walk.name not in cases or _effort(case.walk) > _effort(cases[case.walk.name].walk)


def _keys_of(entry: CaseKeys, defaults: _Keys) -> _Keys:
    own = entry.model_dump(exclude_none=True)
    is_same_map = own.get("map") in (None, defaults.get("map", "henon"))
    params = (_params(defaults) if is_same_map else {}) | _params(own)
    return {name: value for name, value in (defaults | own).items() if name != "N"} | {"params": params}


def _params(keys: _Keys) -> dict[str, list[str]]:
    if "N" in keys and "N" in keys.get("params", {}):
        raise FmcError("N is given twice: on its own and in params")
    return keys.get("params", {}) | ({"N": keys["N"]} if "N" in keys else {})


def _expand(keys: _Keys) -> Iterator[Case]:
    spec, params, observables = keys.pop("map", "henon"), keys.pop("params"), keys.pop("observables", [])
    definition = find_map(spec)
    params = {name: _scanned(values, definition.defaults.get(name)) for name, values in params.items()}
    ranks, orbits, samples = (
        keys.pop("ranks", None),
        keys.pop("orbits", _ORBITS),
        keys.pop("uniform_samples", None),
    )
    lists = {name: keys.pop(name) for name in _LISTS if name in keys}
    if (count := math.prod(map(len, [*params.values(), *lists.values()]))) > _MOST_CASES:
        raise FmcError(f"the lists make {count:,} cases; the limit is {_MOST_CASES:,}")
    for values, choice in itertools.product(_combinations(params), _combinations(lists)):
        settings, system, _, _, fingerprints = prepare_sample(spec, values, keys | choice, observables)
        shared = settings.model_dump(include={"map", "params", "t_max", "seed"})
        uniform = UniformSettings.checked(shared | ({"samples": samples} if samples else {}))
        yield Case(
            Walk(
                spec,
                system,
                settings,
                cost.choose_ranks(settings, system, ranks),
                observables,
                fingerprints,
            ),
            Baseline(spec, system, uniform, cost.choose_ranks(uniform, system, None)),
            orbits,
        )


def _scanned(values: list[str], default: object) -> list[str]:
    """A list is a scan, unless it has just the depth of an array parameter, and so is one value."""

    def depth(text: str) -> int:
        return len(text) - len(text.lstrip("["))

    is_one_array = default is not None and depth(exact_parameter("", default)) == depth(values[0]) + 1
    return [f"[{','.join(values)}]"] if is_one_array else values


def _combinations(lists: Mapping[str, Sequence[object]]) -> list[dict[str, object]]:
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]
