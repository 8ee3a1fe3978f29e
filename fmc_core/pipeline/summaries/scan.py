"""A parameter scan: each case's results beside the parameters that vary."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fmc_core.inputs.values import briefly
from fmc_core.pipeline.planning.cases import Planned
from fmc_core.pipeline.planning.config import METHODS
from fmc_core.pipeline.planning.plan import Plan
from fmc_core.pipeline.planning.scans import scanned_maps
from fmc_core.pipeline.summaries import scan_figure as scan_figure
from fmc_core.pipeline.summaries import scan_fit
from fmc_core.pipeline.summaries.scan_figure import Point
from fmc_core.pipeline.summaries.scan_fit import Fitted
from fmc_core.pipeline.summaries.troubles import verdict_text
from fmc_core.runtime.result import KAPPA, LAMBDA, Measured, Quantity, Result, is_number, with_error
from fmc_core.runtime.storage.tables import Row, distinct_names

# Each of these has a column if it varies.
_SETTINGS = [each.settings.EXTENT for each in METHODS] + [name for each in METHODS for name in each.columns]
_SETTINGS = list(dict.fromkeys([*_SETTINGS, "walkers", "seed"]))
_NONE = (None, None)


class _Case(NamedTuple):
    run: Planned
    measured: dict[Quantity, Measured]
    is_converged: bool
    verdict_text: str


class Scan:
    def __init__(self, plan: Plan, results: Mapping[str, Result]) -> None:
        """A case that has failed has no result, and a row all the same."""
        self.maps = scanned_maps(plan)
        self._cases: dict[str, list[_Case]] = {}
        for label, runs, figures, _ in self.maps:
            in_order = sorted(runs, key=partial(_place, list(figures)))
            self._cases[label] = [_case(run, results.get(run.name)) for run in in_order]
        cases = [case for each in self._cases.values() for case in each]
        self._parameters = list(dict.fromkeys(name for each in self.maps for name in each.figures))
        values = {name: {_setting(case.run, name) for case in cases} - {None} for name in _SETTINGS}
        self._settings = [name for name in _SETTINGS if len(values[name]) > 1]
        self._quantities = _quantities(cases)
        self.fits: dict[str, list[Fitted]] = {}  # by the name of their figure
        for label, _, figures, fits in self.maps:
            points = [_point(case, figures) for case in self._cases[label]]
            for parameter, name in fits.items():
                assert plan.config.fit
                self.fits[name] = scan_fit.fitted(
                    label, parameter, points, plan.config.fit, plan.config.critical
                )

    def rows(self) -> list[Row]:
        results = [each.column + ending for each in self._quantities for ending in ("", "_err")]
        rows = []
        for key, case in self._keyed([*results, "converged", "folder"]):
            numbers = (number for each in self._quantities for number in case.measured.get(each, _NONE))
            row = key | dict(zip(results, numbers, strict=True))
            rows.append(row | {"converged": case.is_converged, "folder": case.run.folder})
        return rows

    def readable_rows(self) -> list[dict[str, str]]:
        return [
            {name: "–" if value is None else str(value) for name, value in key.items()}
            | {each.title: with_error(*case.measured.get(each, _NONE)) for each in self._quantities}
            | {"converged": case.verdict_text}
            for key, case in self._keyed(["converged"])
        ]

    def draw(self, folder: Path) -> None:
        for label, _, figures, _ in self.maps:
            cases = self._cases[label]
            points = [_point(case, figures) for case in cases]
            for parameter, name in figures.items():
                scan_figure.draw(folder, name, label, parameter, points, _quantities(cases))
        for name, fits in self.fits.items():
            scan_fit.draw(folder, name, fits)

    def _keyed(self, other_columns: list[str]) -> Iterator[tuple[Row, _Case]]:
        """Each case, with the cells that tell it from the others."""
        columns = distinct_names(self._parameters, ["map", *self._settings, *other_columns])
        for label, cases in self._cases.items():
            for case in cases:
                params = zip(columns, (_shown(case.run, name) for name in self._parameters), strict=True)
                settings = {name: _setting(case.run, name) for name in self._settings}
                yield {"map": label, **dict(params), **settings}, case


def _case(run: Planned, result: Result | None) -> _Case:
    if not result:
        return _Case(run, {}, False, "failed")
    found = {each: pair for each, pair in run.method.quantities(result).items() if is_number(pair[0])}
    return _Case(run, found, result.converged, verdict_text(result.converged, run.is_expected_bound(result)))


def _point(case: _Case, parameters: Iterable[str]) -> Point:
    params = {name: _shown(case.run, name) or "" for name in parameters}
    return Point(params, case.measured, case.is_converged)


def _setting(run: Planned, name: str) -> object:
    return getattr(run.settings, name, None)


def _shown(run: Planned, parameter: str) -> str | None:
    value = run.settings.params.get(parameter)
    return value and briefly(value)


def _place(parameters: list[str], run: Planned) -> list[float]:
    """Arrays keep the config's order."""
    values = (run.settings.params[name] for name in parameters)
    return [math.inf if value.startswith("[") else float(value) for value in values]


def _quantities(cases: list[_Case]) -> list[Quantity]:
    found = dict.fromkeys([KAPPA, LAMBDA, *(each for case in cases for each in case.measured)])
    nonzero = {each for case in cases for each, (value, _) in case.measured.items() if value}
    return [each for each in found if each in nonzero or not each.is_mostly_zero]
