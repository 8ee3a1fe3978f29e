"""A parameter scan: each case's results beside the parameters that vary."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from fmc_core.analysis.labels import is_number, with_error
from fmc_core.analysis.result import Result
from fmc_core.figures import scan as scan_figure
from fmc_core.figures.scan import Measured, Point, Quantity
from fmc_core.planning.cases import Planned
from fmc_core.settings.tilt import STRETCH
from fmc_core.settings.values import abbreviated
from fmc_core.storage.tables import Row, distinct_names
from fmc_core.summaries.readable import verdict

_SETTINGS = ("t_max", "horizon", "moves", "engine", "seed")  # each has a column if it varies
_MOST_EXPONENTS = 4
_KAPPA, _LAMBDA = (
    Quantity("kappa", "escape rate κ", spans_decades=True),
    Quantity("lambda", "Lyapunov exponent λ"),
)
_SINGLE = (
    Quantity("information_dimension", "information dimension"),
    Quantity("topological_entropy", "topological entropy"),
)
_NEVER_ESCAPING = Quantity("never_escaping_fraction", "share that never escapes")


class Picture(NamedTuple):
    name: str  # of its files
    map: str
    parameter: str
    others: list[str]  # that vary too


class _Case(NamedTuple):
    run: Planned
    result: Result
    measured: dict[Quantity, Measured]


class Scan:
    def __init__(self, runs: Iterable[Planned], results: Mapping[str, Result]) -> None:
        """Of those runs that have a result. Which parameters vary follows from all of them."""
        by_spec: dict[str, list[Planned]] = defaultdict(list)
        for run in runs:
            by_spec[run.spec].append(run)
        labels = _labels(by_spec)
        self._varying = {labels[spec]: _varying(each) for spec, each in by_spec.items()}
        self._cases = {
            labels[spec]: [
                _Case(run, result, _measured(result))
                for run in sorted(each, key=lambda run: _place(run, self._varying[labels[spec]]))
                if (result := results.get(run.name))
            ]
            for spec, each in by_spec.items()
        }
        cases = [case for each in self._cases.values() for case in each]
        self._parameters = list(dict.fromkeys(name for each in self._varying.values() for name in each))
        self._settings = [
            name for name in _SETTINGS if len({case.result.settings.get(name) for case in cases} - {None}) > 1
        ]
        self._quantities = _quantities(cases)

    def rows(self) -> list[Row]:
        own = ["map", *self._settings, "converged", "folder"]
        own += [quantity.column + ending for quantity in self._quantities for ending in ("", "_err")]
        columns = dict(zip(distinct_names(self._parameters, own), self._parameters, strict=True))
        return [
            {"map": label}
            | {column: _shown(case.run, name) for column, name in columns.items()}
            | {name: case.result.settings.get(name) for name in self._settings}
            | {
                quantity.column + ending: number
                for quantity in self._quantities
                for ending, number in zip(
                    ("", "_err"), case.measured.get(quantity, (None, None)), strict=True
                )
            }
            | {"converged": case.result.converged, "folder": case.run.folder}
            for label, cases in self._cases.items()
            for case in cases
        ]

    def readable_rows(self) -> list[dict[str, str]]:
        columns = distinct_names(self._parameters, ["map", *self._settings, "converged"])
        return [
            {"map": label}
            | {
                column: _shown(case.run, name) or "–"
                for column, name in zip(columns, self._parameters, strict=True)
            }
            | {name: str(case.result.settings.get(name, "–")) for name in self._settings}
            | {each.title: with_error(*case.measured.get(each, (None, None))) for each in self._quantities}
            | {"converged": verdict(case.result.converged, case.run.is_expected_bound(case.result))}
            for label, cases in self._cases.items()
            for case in cases
        ]

    def draw(self, folder: Path) -> list[Picture]:
        """One figure for each parameter that varies in a map."""
        pictures: list[Picture] = []
        for label, cases in self._cases.items():
            varying = self._varying[label]
            drawn = [each for each in _quantities(cases) if any(each in case.measured for case in cases)]
            points = [
                Point({name: _shown(run, name) or "" for name in varying}, measured, result.converged)
                for run, result, measured in cases
                if not measured.keys().isdisjoint(drawn)
            ]
            for parameter in varying if drawn else ():
                others = [name for name in varying if name != parameter]
                pictures.append(Picture(f"scan-{len(pictures) + 1}-{parameter}", label, parameter, others))
                scan_figure.draw(folder, pictures[-1].name, label, parameter, points, drawn)
        return pictures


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


def _shown(run: Planned, parameter: str) -> str | None:
    value = run.settings.params.get(parameter)
    return value and abbreviated(value)


def _place(run: Planned, parameters: list[str]) -> list[float]:
    """Arrays keep the config's order."""
    values = (run.settings.params[name] for name in parameters)
    return [math.inf if value.startswith("[") else float(value) for value in values]


def _quantities(cases: list[_Case]) -> list[Quantity]:
    found = dict.fromkeys([_KAPPA, _LAMBDA, *(each for case in cases for each in case.measured)])
    has_attractor = any(case.result.summary.get(_NEVER_ESCAPING.column) for case in cases)
    return [each for each in found if has_attractor or each != _NEVER_ESCAPING]


def _measured(result: Result) -> dict[Quantity, Measured]:
    summary = result.summary
    singles = (_KAPPA, _LAMBDA, *_SINGLE, _NEVER_ESCAPING)
    found = {each: (summary.get(each.column), summary.get(f"{each.column}_err")) for each in singles}
    spectrum = zip(*(summary.get(f"lyapunov_spectrum{end}") or [] for end in ("", "_err")), strict=True)
    for number, exponent in list(enumerate(spectrum, 1))[1:_MOST_EXPONENTS]:
        found[Quantity(f"lambda_{number}", f"Lyapunov exponent {number}")] = exponent
    for name, average in summary.get("observables", {}).items():
        means, errors = (each if isinstance(each, list) else [each] for each in average.values())
        for number, mean in enumerate(zip(means, errors, strict=True), 1):
            label = f"{name}_{number}" if len(means) > 1 else name
            found[Quantity(f"mean_{label}", f"mean of {label}")] = mean
    if table := result.pressure:
        weight = (
            "" if result.settings["weight"] == STRETCH else result.settings["weight"].removeprefix("user:")
        )
        for beta, *pressure in zip(table["beta"], table["pressure"], table["pressure_err"], strict=True):
            column = "_".join(filter(None, ["pressure", weight, f"{beta:.12g}"]))
            found[Quantity(column, f"pressure{f' of {weight}' * bool(weight)} at β = {beta:g}")] = tuple(
                pressure
            )
    return {each: (value, error) for each, (value, error) in found.items() if is_number(value)}
