"""A run's pictures: the exceedance curve, the return times, and the typical path to the threshold."""

import math
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from matplotlib.axes import Axes

from fmc_core.methods.extremes.excursions import BAND
from fmc_core.runtime.figures import BLUE, GREY, POINTS, VERMILION, figure, heading, literal
from fmc_core.runtime.result import Result, Table

_CROWDED = 0.03  # of the axis: if half of the levels share less, it is made logarithmic
_NEAR = 0.05  # of the least distance shown, by which the highest score may be rounded
_LEAST_LEAD, _SHOWN = 20, 2  # steps before the passage; and coordinates
_INCHES = (5.4, 3.9)


class _ScoreAxis(NamedTuple):
    name: str
    peak: float | None = None  # of a bounded score, from which distances are then shown
    is_logarithmic: bool = False

    @classmethod
    def of(cls, result: Result) -> Self:
        name, levels = literal(result.settings["score"].removeprefix("user:")), result.exceedance["score"]
        if len(levels) < 3:
            return cls(name)
        middle = (np.median(levels) - levels[0]) / np.ptp(levels)
        if middle > 1 - _CROWDED and (result.highest_score or 0) >= levels[-1]:
            peak = _rounded(result.highest_score, _NEAR * (result.highest_score - levels[-1]))
            return cls(f"{name}: its distance below {peak:z.15g}", peak, True)
        return cls(name, None, bool(middle < _CROWDED and levels[0] > 0))

    def places(self, scores: np.ndarray) -> np.ndarray:
        return scores if self.peak is None else np.where(scores < self.peak, self.peak - scores, np.nan)

    def apply(self, axes: Axes, which: str) -> None:
        axes.set(**{f"{which}label": self.name, f"{which}scale": "log" if self.is_logarithmic else "linear"})
        getattr(axes, f"{which}axis").set_inverted(self.peak is not None)


def _rounded(value: float, tolerance: float) -> float:
    return next((round(value, n) for n in range(17) if abs(round(value, n) - value) <= tolerance), value)


def draw(result: Result, folder: Path) -> list[str]:
    drawers = {"exceedance": _exceedance, "return_times": _return_times, "path": _path}
    names = [name for name in drawers if name == "exceedance" or name in result.tables]
    for name in names:
        drawers[name](result, result.tables[name], folder)
    return names


def _exceedance(result: Result, table: Table, folder: Path) -> None:
    axis, decade = _ScoreAxis.of(result), math.log(10)
    with figure(folder, "exceedance", _INCHES) as drawing:
        drawing.suptitle(heading(result), wrap=True)
        axes, scores = drawing.subplots(), axis.places(table["score"])
        walked, errors = table["ln_p"] / decade, table["ln_p_err"] / decade
        axes.plot(scores, walked, color=BLUE, label="the walk" if result.round_trips else "the walk's guess")
        axes.fill_between(scores, walked - errors, walked + errors, color=BLUE, alpha=0.3, linewidth=0)
        if np.isfinite(table["direct_ln_p"]).any():
            points = scores, table["direct_ln_p"] / decade, table["direct_ln_p_err"] / decade
            axes.errorbar(*points, marker="o", mfc="none", color=VERMILION, label="direct sampling", **POINTS)
        axes.set(ylabel=r"$\log_{10}$ of the chance of reaching the score")
        axis.apply(axes, "x")
        axes.legend()


def _return_times(result: Result, table: Table, folder: Path) -> None:
    axis, times, spread = _ScoreAxis.of(result), table["return_time"], np.exp(table["ln_rate_err"])
    with figure(folder, "return_times", _INCHES) as drawing:
        drawing.suptitle(heading(result), wrap=True)
        axes, errors = drawing.subplots(), [times - times / spread, times * spread - times]
        axes.errorbar(times, axis.places(table["score"]), xerr=errors, marker="o", color=BLUE, **POINTS)
        doubt = " (it still depends on the burn-in or the horizon)" * (result.rate_is_steady is False)
        unit = " in steps" * (result.time_unit == "step")
        axes.set(xlabel=f"return time{unit}{doubt}", xscale="log" if len(times) else "linear")
        axis.apply(axes, "y")


def _lead(table: Table) -> int:
    """Twice the time for which the median score has been outside its earliest band."""
    median, (low, high) = table["score_median"], (table[f"score_{edge}"][0] for edge in ("low", "high"))
    return max(-2 * int(table["lag"][(median < low) | (median > high)].min(initial=0)), _LEAST_LEAD)


def _path(result: Result, table: Table, folder: Path) -> None:
    names = [name.removesuffix("_median") for name in table if name.endswith("_median")]
    names = [name for name in names if name == "score" or not _is_the_score(table, name)][: 1 + _SHOWN]
    is_shown, interval = np.abs(table["lag"]) <= _lead(table), result.summary.get("interval")
    lags = table["lag"][is_shown] * (interval or 1)
    with figure(folder, "path", (_INCHES[0], 1.9 + 1.3 * len(names))) as drawing:
        drawing.suptitle(heading(result), wrap=True)
        panels = drawing.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(panels, names, strict=True):
            low, median, high = (table[f"{name}_{edge}"][is_shown] for edge in BAND)
            axes.plot(lags, median, color=BLUE, marker=".", label="median")
            axes.fill_between(lags, low, high, color=BLUE, alpha=0.25, linewidth=0, label="80% of the orbits")
            axes.axvline(0, color=GREY, linewidth=0.6)
            axes.set(
                ylabel=literal(result.settings["score"].removeprefix("user:") if name == "score" else name)
            )
        panels[0].axhline(result.settings["threshold"], color=VERMILION, linestyle="--", label="threshold")
        drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        panels[-1].set(xlabel=f"{'time' if interval else 'steps'} since the threshold was first reached")


def _is_the_score(table: Table, name: str) -> bool:
    return np.array_equal(table[f"{name}_median"], table["score_median"])
