"""Expands a config into every run that the workflow makes."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ConfigDict

from fmc_core.errors import FmcError
from fmc_core.inputs.values import exact_parameter
from fmc_core.pipeline.paper.runs import PaperRuns, paper_runs
from fmc_core.pipeline.planning import cost
from fmc_core.pipeline.planning.cases import Case, Planned, digest, planned_run, varying_numbers
from fmc_core.pipeline.planning.config import METHODS, SCANNED, CaseKeys, WorkflowConfig, keys_of
from fmc_core.runtime.method import Method
from fmc_core.systems.lookup import find_map, reading_files_once

_MOST_CASES = 10_000
_LONG_DIGEST = 20
_Keys = dict[str, Any]  # CaseKeys, as pydantic dumps them


@dataclass(frozen=True)
class Plan:
    __pydantic_config__ = ConfigDict(extra="forbid")  # so that no plan of another layout is thawed in part

    config: WorkflowConfig
    cases: list[Case]
    paper: PaperRuns | None

    @property
    def out(self) -> Path:
        return Path(self.config.out).expanduser()

    @cached_property
    def runs(self) -> dict[str, Planned]:
        """By folder. Where two entries ask for one run, the one that asks for more has it."""
        runs = [*(run for case in self.cases for run in case.runs), *(self.paper.walks if self.paper else [])]
        return {run.folder: run for run in sorted(runs, key=lambda run: run.settings.efforts)}

    @property
    def compared(self) -> list[tuple[Case, Planned]]:
        """The cases that have a baseline, each with it."""
        return [(case, case.baseline) for case in self.cases if case.baseline]

    @cached_property
    def sampled(self) -> list[Planned]:
        """The runs that have a verdict in the report: all but the baselines."""
        return [run for method in METHODS for run in self.runs.values() if run.method is method]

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


@reading_files_once()
def make_plan(config: WorkflowConfig, report: Callable[[int], None] = lambda _: None) -> Plan:
    """`report` is told how many cases have been planned."""
    defaults = config.model_dump(include=set(CaseKeys.model_fields), exclude_none=True)
    cases: dict[str, Case] = {}
    for number, entry in enumerate(config.cases, 1):
        try:
            for each in _expand(*_keys_of(entry, defaults)):
                rivals = (cases.get(each.run.identity, each), each)
                cases[each.run.identity] = max(rivals, key=lambda case: case.run.settings.efforts)
                report(len(cases))
        except FmcError as error:
            raise FmcError(f"cases.{number}: {error}" if len(config.cases) > 1 else str(error)) from None
    runs = [case.run for case in cases.values()]
    of_each_map = ([run for run in runs if run.spec == spec] for spec in {run.spec for run in runs})
    if config.fit and not any(map(varying_numbers, of_each_map)):
        raise FmcError("fit needs a scan: give one of the map's params several values")
    paper = paper_runs(config.paper, defaults.get("seed", [1])[0]) if config.paper else None
    in_order = sorted(cases.values(), key=lambda case: METHODS.index(case.run.method))
    return Plan(config, _with_distinct_names(in_order), paper)


def _with_distinct_names(cases: list[Case]) -> list[Case]:
    """Among 10,000 runs, two have the same short digest once in a hundred. Both then get a longer one."""
    claims = Counter({(run.folder, run.identity): run.folder for case in cases for run in case.runs}.values())

    def renamed(run: Planned) -> Planned:
        longer = f"{run.name.rpartition('-')[0]}-{run.identity[:_LONG_DIGEST]}"
        return replace(run, name=longer) if claims[run.folder] > 1 else run

    return [Case(renamed(case.run), case.baseline and renamed(case.baseline), case.orbits) for case in cases]


def _keys_of(entry: CaseKeys, defaults: _Keys) -> tuple[Method, _Keys]:
    """An entry's own keys choose its method, or else the defaults. It takes only that method's defaults."""
    own = entry.model_dump(exclude_none=True)
    telling = _telling(own) or _telling(defaults)
    usual = _method_of(_telling(defaults))
    method = usual if set(telling) <= set(usual.identifying_keys) else _method_of(telling)
    known = {*keys_of(method), "map", "params", "N", "ranks"}
    if foreign := sorted({*own, *telling} - known):
        marks = method.identifying_keys
        marked = " and ".join(key for key in telling if key in marks) or marks[0]
        raise FmcError(
            f"a case with {marked} is one of fmc {method.settings.KIND}, and takes no {foreign[0]}"
        )
    is_same_map = own.get("map") in (None, defaults.get("map", "henon"))
    params = (_params(defaults) if is_same_map else {}) | _params(own)
    keys = {name: value for name, value in (defaults | own).items() if name in known and name != "N"}
    return method, keys | {"params": params}


def _telling(keys: _Keys) -> list[str]:
    return list(dict.fromkeys(key for method in METHODS for key in method.identifying_keys if key in keys))


def _method_of(telling: list[str]) -> Method:
    """A key that two methods share tells for the first."""
    return next(method for method in METHODS if not telling or telling[-1] in method.identifying_keys)


def _params(keys: _Keys) -> dict[str, list[str]]:
    if "N" in keys and "N" in keys.get("params", {}):
        raise FmcError("N is given twice: on its own and in params")
    return keys.get("params", {}) | ({"N": keys["N"]} if "N" in keys else {})


def _choices(spec: str, keys: _Keys) -> Iterator[tuple[_Keys, _Keys]]:
    """Each combination of the lists, as the map's parameters and the settings."""
    definition = find_map(spec)
    params = {name: _scanned(each, definition.defaults.get(name)) for name, each in keys["params"].items()}
    lists = {name: keys[name] for name in SCANNED if name in keys}
    if (count := math.prod(map(len, [*params.values(), *lists.values()]))) > _MOST_CASES:
        raise FmcError(f"the lists make {count:,} cases; the limit is {_MOST_CASES:,}")
    shared = {name: value for name, value in keys.items() if name != "params"}
    for values, choice in itertools.product(_combinations(params), _combinations(lists)):
        yield values, shared | choice


def _expand(method: Method, keys: _Keys) -> Iterator[Case]:
    spec, ranks = keys.pop("map", "henon"), keys.pop("ranks", None)
    for values, asked in _choices(spec, keys):
        task, baseline, orbits, expects_a_bound = method.plan(spec, values, asked)
        run = replace(planned_run(task, ranks, spec, values), expects_a_bound=expects_a_bound)
        yield Case(run, baseline and planned_run(baseline, None, spec, values), orbits)


def _scanned(values: list[str], default: object) -> list[str]:
    """A list is a scan, unless it has just the depth of an array parameter, and so is one value."""

    def depth(text: str) -> int:
        return len(text) - len(text.lstrip("["))

    is_one_array = default is not None and depth(exact_parameter("", default)) == depth(values[0]) + 1
    return [f"[{','.join(values)}]"] if is_one_array else values


def _combinations(lists: Mapping[str, Sequence[object]]) -> list[dict[str, object]]:
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]
