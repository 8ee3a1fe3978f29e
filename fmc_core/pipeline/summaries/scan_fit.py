"""Fits a config's law to κ against a scanned parameter, and draws the fit."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from fmc_core.errors import FmcError
from fmc_core.pipeline.summaries.scan_figure import Point
from fmc_core.runtime.figures import COLOURS, GREY, POINTS, figure, literal
from fmc_core.runtime.result import KAPPA, with_error
from fmc_core.runtime.storage.tables import Row
from fmc_core.statistics.rate_laws import FORMULAS, RateFit, RateLaw, fit_rates
from fmc_core.statistics.thresholds import POOR_FIT

_SYMBOLS = {"gamma": "γ", "critical": "p_c", "intercept": "c0", "slope": "c1"}


class Fitted(NamedTuple):
    """The cases of one map that differ in one parameter alone."""

    label: str
    parameter: str
    others: str  # the values of the other parameters
    law: RateLaw
    data: np.ndarray  # p, κ and its error
    fit: RateFit | None
    problem: str

    @property
    def _shown(self) -> list[str]:
        return ["gamma", "critical", "intercept"] if self.law == "power" else ["intercept", "slope"]

    def row(self) -> Row:
        fit, row = self.fit, dict[str, object](map=self.label, parameter=self.parameter, others=self.others)
        row["law"] = self.law
        for name in self._shown:
            row[name], row[f"{name}_err"] = fit.coefficients[name] if fit else (None, None)
        row |= {"cases": self.data.shape[1], "chi_square": fit and fit.chi_square}
        return row | {"degrees_of_freedom": fit and fit.freedom, "problem": self.problem}

    @property
    def coefficients(self) -> list[str]:
        pairs = {name: self.fit.coefficients[name] for name in self._shown} if self.fit else {}
        return [
            f"{_SYMBOLS[name]} = {with_error(value, error) if error else value}"
            for name, (value, error) in pairs.items()
        ]

    def __str__(self) -> str:
        what = f"{self.label}{f' at {self.others}' * bool(self.others)}, with p = {self.parameter}"
        if not self.fit:
            return f"{what}: no fit, since {self.problem}."
        found = f"{what}: {FORMULAS[self.law]} has {', '.join(self.coefficients)}"
        cases = f"{self.data.shape[1]} converged cases"
        quality = f"χ² = {self.fit.chi_square:.1f} for {self.fit.freedom} degree(s) of freedom"
        return f"{found}; {cases} give {quality}{f', so {self.problem}' * bool(self.problem)}."


def fitted(
    label: str, parameter: str, points: list[Point], law: RateLaw, critical: float | None
) -> list[Fitted]:
    """One for each choice of the other parameters, unless they all vary together with this one."""
    series: dict[str, list[Point]] = defaultdict(list)
    for point in points:
        others = (f"{name} = {value}" for name, value in point.params.items() if name != parameter)
        series[", ".join(others)].append(point)
    if all(len({point.params[parameter] for point in each}) == 1 for each in series.values()):
        series = {"": points}
    found = []
    for others_text, members in series.items():
        sound = (each for each in members if each.is_converged and each.measured.get(KAPPA, (0, 0))[1])
        data = (
            np.array([(each.params[parameter], *each.measured[KAPPA]) for each in sound], float)
            .reshape(-1, 3)
            .T
        )
        try:
            fit = fit_rates(law, data[0], data[1], data[2], critical)
            problem = "the law misses the cases, and its errors are widened to match" * (
                fit.chance < POOR_FIT
            )
            found.append(Fitted(label, parameter, others_text, law, data, fit, problem))
        except FmcError as error:
            found.append(Fitted(label, parameter, others_text, law, data, None, str(error)))
    return found


def draw(folder: Path, name: str, fits: list[Fitted]) -> None:
    first = fits[0]
    with figure(folder, name, (5.6, 4.8)) as drawing:
        drawing.suptitle(literal(f"{first.label}: {FORMULAS[first.law]}, with p = {first.parameter}"))
        rates, misses = drawing.subplots(2, 1, sharex=True, height_ratios=(3, 1))
        is_from_critical = first.law == "power" and any(each.fit for each in fits)
        for place, each in enumerate(each for each in fits if each.fit or not is_from_critical):
            _draw_series(rates, misses, each, COLOURS[place % len(COLOURS)])
        misses.axhline(0, color=GREY, linewidth=0.6)
        rates.set(ylabel="escape rate κ", yscale="log" if any(each.data.size for each in fits) else "linear")
        label = "$|p - p_c|$" if is_from_critical else literal(first.parameter)
        misses.set(xlabel=label, ylabel="miss, in errors", xscale="log" if is_from_critical else "linear")
        if len(fits) <= len(COLOURS):
            rates.legend(fontsize=8, frameon=True)  # or its marker looks like a case


def _draw_series(rates: Axes, misses: Axes, series: Fitted, colour: str) -> None:
    (p, kappa, errors), fit = series.data, series.fit
    critical = fit.coefficients["critical"][0] if fit and series.law == "power" else None
    x = p if critical is None else np.abs(p - critical)
    label = "\n".join(filter(None, [series.others, ", ".join(series.coefficients[:2]), series.problem]))
    rates.errorbar(x, kappa, errors, **POINTS, marker="o", color=colour, label=literal(label))
    if fit:
        between = np.linspace(p.min(), p.max(), 200)
        places = between if critical is None else np.abs(between - critical)
        rates.plot(places, np.exp(fit.ln_kappa(between)), color=colour, linewidth=0.8)
        misses.errorbar(
            x, (np.log(kappa) - fit.ln_kappa(p)) * kappa / errors, 1, **POINTS, marker="o", color=colour
        )
