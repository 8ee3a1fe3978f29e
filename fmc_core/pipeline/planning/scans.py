"""Which parameters a plan scans, and so which figures it will have."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from fmc_core.pipeline.planning.cases import Planned
from fmc_core.pipeline.planning.plan import Plan


class Scanned(NamedTuple):
    """One map's cases."""

    label: str
    runs: list[Planned]
    figures: dict[str, str]  # the name of its files, for each parameter that varies


def scanned_maps(plan: Plan) -> list[Scanned]:
    by_spec: dict[str, list[Planned]] = defaultdict(list)
    for case in plan.cases:
        by_spec[case.run.spec].append(case.run)
    labels, numbers = _labels(by_spec), itertools.count(1)
    return [
        Scanned(labels[spec], each, {name: f"scan-{next(numbers)}-{name}" for name in _varying(each)})
        for spec, each in by_spec.items()
    ]


def _labels(by_spec: Mapping[str, list[Planned]]) -> dict[str, str]:
    """Maps of one name are told apart by their files."""
    names = {spec: runs[0].settings.map.removeprefix("user:") for spec, runs in by_spec.items()}
    for longer in (lambda spec: Path(spec).name, str):
        uses = Counter(names.values())
        names = {spec: name if uses[name] == 1 else longer(spec) for spec, name in names.items()}
    return names


def _varying(runs: list[Planned]) -> list[str]:
    """A flow's step varies with the rest where fmc chooses it, but is then no part of the scan."""
    given = dict.fromkeys(name for run in runs for name in run.given)
    return [name for name in given if len({run.settings.params[name] for run in runs}) > 1]
