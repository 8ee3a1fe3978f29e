"""Expands a config into every run that the workflow makes."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import SampleSettings, UniformSettings
from fmc_core.inputs.values import exact_parameter
from fmc_core.methods.tilted.settings import STRETCH, TiltSettings
from fmc_core.pipeline.paper.runs import PaperRuns, paper_runs
from fmc_core.pipeline.planning import cost
from fmc_core.pipeline.planning.cases import Case, Planned, Run, Settings, Tilt, Walk, digest, planned_run
from fmc_core.pipeline.planning.config import CaseKeys, WorkflowConfig
from fmc_core.runtime.task import Prepared, prepare_sample, prepare_tilt
from fmc_core.systems.lookup import find_map, reading_files_once

_LISTS = ("t_max", "moves", "engine", "seed", "horizon")
_TILT_ONLY = {"horizon", "betas", "weight"}
_TILT_KEYS = {*TiltSettings.model_fields, "N", "ranks"}
_MOST_CASES = 10_000
_ORBITS = 4
_LONG_DIGEST = 20
_Keys = dict[str, Any]  # CaseKeys, as pydantic dumps them


@dataclass(frozen=True)
class Plan:
    config: WorkflowConfig
    cases: list[Case]
    paper: PaperRuns | None
    tilts: list[Tilt]

    @property
    def out(self) -> Path:
        return Path(self.config.out).expanduser()

    @cached_property
    def runs(self) -> dict[str, Planned]:
        """By folder. Where two entries ask for one run, the one that asks for more has it."""
        runs: list[Planned] = [run for case in self.cases for run in (case.walk, case.baseline)]
        runs += self.paper.walks if self.paper else []
        runs += self.tilts
        return {run.folder: run for run in sorted(runs, key=_effort)}

    @property
    def walks(self) -> list[Walk]:
        return [run for run in self.runs.values() if isinstance(run.settings, SampleSettings)]

    @property
    def sampled(self) -> list[Planned]:
        """The runs that have a verdict in the report: all but the baselines."""
        return [*self.walks, *self.tilts]

    def needs(self, run: Planned) -> cost.Needs:
        return cost.needs(run.settings, run.size, run.ranks, self.config.longest_job_hours)

    @property
    def core_hours(self) -> float:
        return sum(self.needs(run).core_hours for run in self.runs.values())

    @property
    def portable(self) -> str:
        """The config as JSON, without what belongs to one site or one place."""
        local = {"out", "launcher", "account", "partition", "longest_job_hours"}
        return self.config.model_dump_json(exclude=local, exclude_none=True)

    @cached_property
    def digest(self) -> str:
        return digest([self.portable, sorted(self.runs)])


def _effort(run: Planned) -> tuple[float, float]:
    if isinstance(run.settings, UniformSettings):
        return run.settings.samples, 0
    return run.settings.round_trips, run.settings.max_steps or math.inf


@reading_files_once()
def make_plan(config: WorkflowConfig, report: Callable[[int], None] = lambda _: None) -> Plan:
    """`report` is told how many cases have been planned."""
    defaults = config.model_dump(include=set(CaseKeys.model_fields), exclude_none=True)
    cases: dict[str, Case] = {}
    tilts: dict[str, Tilt] = {}
    for number, entry in enumerate(config.cases, 1):
        try:
            keys = _keys_of(entry, defaults)
            for each in _expand_tilts(keys) if _TILT_ONLY & set(keys) else _expand(keys):
                if isinstance(each, Case):
                    rivals = (cases.get(each.walk.identity, each), each)
                    cases[each.walk.identity] = max(rivals, key=lambda case: _effort(case.walk))
                else:
                    tilts[each.identity] = max(each, tilts.get(each.identity, each), key=_effort)
                report(len(cases) + len(tilts))
        except FmcError as error:
            raise FmcError(f"cases.{number}: {error}" if len(config.cases) > 1 else str(error)) from None
    paper = paper_runs(config.paper, (config.seed or [1])[0]) if config.paper else None
    return _with_distinct_names(Plan(config, list(cases.values()), paper, list(tilts.values())))


def _with_distinct_names(plan: Plan) -> Plan:
    """Among 10,000 runs, two have the same short digest once in a hundred. Both then get a longer one."""
    runs: list[Planned] = [*(run for case in plan.cases for run in (case.walk, case.baseline)), *plan.tilts]
    claims = Counter(folder for folder, _ in {(run.folder, run.identity) for run in runs})

    def renamed(run: Run[Settings]) -> Run[Settings]:
        longer = f"{run.name.rpartition('-')[0]}-{run.identity[:_LONG_DIGEST]}"
        return replace(run, name=longer) if claims[run.folder] > 1 else run

    cases = [replace(case, walk=renamed(case.walk), baseline=renamed(case.baseline)) for case in plan.cases]
    return replace(plan, cases=cases, tilts=list(map(renamed, plan.tilts)))


def _keys_of(entry: CaseKeys, defaults: _Keys) -> _Keys:
    """An entry takes only the defaults of its own kind."""
    own = entry.model_dump(exclude_none=True)
    is_same_map = own.get("map") in (None, defaults.get("map", "henon"))
    params = (_params(defaults) if is_same_map else {}) | _params(own)
    if "t_max" in own:
        defaults = {name: value for name, value in defaults.items() if name not in _TILT_ONLY}
    elif _TILT_ONLY & set(own) or (_TILT_ONLY & set(defaults) and "t_max" not in defaults):
        defaults = {name: value for name, value in defaults.items() if name in _TILT_KEYS}
    return {name: value for name, value in (defaults | own).items() if name != "N"} | {"params": params}


def _params(keys: _Keys) -> dict[str, list[str]]:
    if "N" in keys and "N" in keys.get("params", {}):
        raise FmcError("N is given twice: on its own and in params")
    return keys.get("params", {}) | ({"N": keys["N"]} if "N" in keys else {})


def _choices(spec: str, keys: _Keys) -> Iterator[tuple[_Keys, _Keys]]:
    """Each combination of the lists, as the map's parameters and the settings."""
    definition = find_map(spec)
    params = {
        name: _scanned(values, definition.defaults.get(name)) for name, values in keys["params"].items()
    }
    lists = {name: keys[name] for name in _LISTS if name in keys}
    if (count := math.prod(map(len, [*params.values(), *lists.values()]))) > _MOST_CASES:
        raise FmcError(f"the lists make {count:,} cases; the limit is {_MOST_CASES:,}")
    shared = {name: value for name, value in keys.items() if name != "params"}
    for values, choice in itertools.product(_combinations(params), _combinations(lists)):
        yield values, shared | choice


def _expand(keys: _Keys) -> Iterator[Case]:
    spec, observables = keys.pop("map", "henon"), keys.pop("observables", [])
    ranks, orbits = keys.pop("ranks", None), keys.pop("orbits", _ORBITS)
    samples, expects_a_bound = keys.pop("uniform_samples", None), keys.pop("expected_bound", False)
    for values, asked in _choices(spec, keys):
        walk = prepare_sample(spec, values, asked, observables)
        shared = walk.settings.model_dump(include={"map", "params", "t_max", "seed"})
        uniform = UniformSettings.checked(shared | ({"samples": samples} if samples else {}))
        yield Case(
            replace(planned_run(walk, ranks, spec, values), expects_a_bound=expects_a_bound),
            planned_run(Prepared(uniform, walk.system), None, spec, values),
            orbits,
        )


def _expand_tilts(keys: _Keys) -> Iterator[Tilt]:
    if foreign := sorted(set(keys) - _TILT_KEYS):
        raise FmcError(f"a tilted case, which has a horizon and betas, takes no {foreign[0]}")
    spec, weight, ranks = keys.pop("map", "henon"), keys.pop("weight", None), keys.pop("ranks", None)
    for values, asked in _choices(spec, keys):
        yield planned_run(
            Prepared(*prepare_tilt(spec, values, asked, weight or STRETCH)), ranks, spec, values
        )


def _scanned(values: list[str], default: object) -> list[str]:
    """A list is a scan, unless it has just the depth of an array parameter, and so is one value."""

    def depth(text: str) -> int:
        return len(text) - len(text.lstrip("["))

    is_one_array = default is not None and depth(exact_parameter("", default)) == depth(values[0]) + 1
    return [f"[{','.join(values)}]"] if is_one_array else values


def _combinations(lists: Mapping[str, Sequence[object]]) -> list[dict[str, object]]:
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]
