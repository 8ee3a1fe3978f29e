"""Which parameters a plan scans, and so which figures it will have."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from fmc_core.pipeline.planning.cases import Planned, varying, varying_numbers
from fmc_core.pipeline.planning.plan import Plan


class Scanned(NamedTuple):
    """One map's cases."""

    label: str
    runs: list[Planned]
    figures: dict[str, str]  # the name of its files, for each parameter that varies
    fits: dict[str, str]  # likewise, for each to which a law is fitted


def scanned_maps(plan: Plan) -> list[Scanned]:
    by_spec: dict[str, list[Planned]] = defaultdict(list)
    for case in plan.cases:
        by_spec[case.run.spec].append(case.run)
    labels, numbers = _labels(by_spec), itertools.count(1)
    found = []
    for spec, runs in by_spec.items():
        figures = {name: f"scan-{next(numbers)}-{name}" for name in varying(runs)}
        fitted = varying_numbers(runs) if plan.config.fit else []
        found.append(Scanned(labels[spec], runs, figures, {name: f"{figures[name]}-fit" for name in fitted}))
    return found


def _labels(by_spec: Mapping[str, list[Planned]]) -> dict[str, str]:
    """Maps of one name are told apart by their files."""
    names = {spec: runs[0].settings.map.removeprefix("user:") for spec, runs in by_spec.items()}
    for longer in (lambda spec: Path(spec).name, str):
        uses = Counter(names.values())
        names = {spec: name if uses[name] == 1 else longer(spec) for spec, name in names.items()}
    return names
