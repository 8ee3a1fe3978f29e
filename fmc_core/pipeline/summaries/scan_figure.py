"""A scan's results against one parameter, with a line for each choice of the others."""

import math
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fmc_core.runtime.figures import BLUE, COLOURS, GREY, POINTS, Style, figure, literal
from fmc_core.runtime.result import Measured, Quantity

_MARKERS = "os^Dv>"
_MOST_PANELS, _COLUMNS, _PANEL_INCHES = 18, 3, (2.9, 2.2)
_WIDE_RANGE = 50  # a ratio of the largest to the smallest that calls for a logarithmic axis
_UNCONVERGED: Style = POINTS | {"marker": "x", "markersize": 5, "alpha": 0.6}


class Point(NamedTuple):
    params: dict[str, str]  # those that vary
    measured: dict[Quantity, Measured]
    is_converged: bool


Series = dict[tuple[str, ...], list[Point]]  # by the values of the other parameters


def draw(
    folder: Path, name: str, title: str, parameter: str, points: list[Point], quantities: list[Quantity]
) -> None:
    others = [each for each in points[0].params if each != parameter]
    series: Series = defaultdict(list)
    for point in points:
        series[tuple(point.params[each] for each in others)].append(point)
    if all(len({point.params[parameter] for point in each}) == 1 for each in series.values()):
        others, series = [], {(): points}  # the parameters vary together
    values = list(dict.fromkeys(point.params[parameter] for point in points))
    places = _numbers(values) or {value: float(place) for place, value in enumerate(values)}
    quantities = quantities[:_MOST_PANELS]
    columns = 2 if len(quantities) == 4 else min(len(quantities), _COLUMNS)
    rows = math.ceil(len(quantities) / columns)
    with figure(folder, name, (_PANEL_INCHES[0] * columns + 1, _PANEL_INCHES[1] * rows + 0.7)) as drawing:
        drawing.suptitle(literal(f"{title}, against {parameter}"))
        panels = [drawing.add_subplot(rows, columns, 1)]
        for place in range(2, len(quantities) + 1):
            panels.append(drawing.add_subplot(rows, columns, place, sharex=panels[0]))
        has_unconverged = any(each.measured and not each.is_converged for each in points)
        styles = _styles(drawing, others, series, has_unconverged)
        for axes, quantity in zip(panels, quantities, strict=True):
            for key, members in series.items():
                found = [point for point in members if quantity in point.measured]
                x = [places[point.params[parameter]] for point in found]
                _draw_series(axes, np.array(x), found, quantity, styles[key])
            _label(axes, parameter, places, quantity, points)


def _numbers(values: list[str]) -> dict[str, float]:
    """Nothing for an array parameter."""
    return {} if any(value.startswith("[") for value in values) else {value: float(value) for value in values}


def _is_wide(values: list[float]) -> bool:
    return min(values) > 0 and max(values) > _WIDE_RANGE * min(values)


def _styles(
    drawing: Figure, others: list[str], series: Series, has_unconverged: bool
) -> dict[tuple[str, ...], Style]:
    """And their key: a legend for a few lines, and for many a colour bar of the first other parameter."""
    cross = Line2D([], [], color=GREY, marker="x", linestyle="none", label="not converged")
    handles = []
    styles: dict[tuple[str, ...], Style] = {key: {"color": BLUE, "marker": "o"} for key in series}
    if 1 < len(series) <= len(COLOURS):
        for key, colour, marker in zip(series, COLOURS, _MARKERS, strict=False):
            styles[key] = {"color": colour, "marker": marker}
            label = ", ".join(f"{name} = {value}" for name, value in zip(others, key, strict=True))
            handles.append(Line2D([], [], label=literal(label), **styles[key]))
    elif others and (numbers := _numbers([key[0] for key in series])):
        scale = LogNorm if _is_wide(list(numbers.values())) else Normalize
        colours = ScalarMappable(scale(min(numbers.values()), max(numbers.values())), "viridis")
        for key in series:
            styles[key] = {"color": colours.to_rgba(np.array([numbers[key[0]]]))[0], "marker": "o"}
        drawing.colorbar(colours, ax=drawing.axes, label=literal(others[0]), aspect=40)
    if handles := handles + [cross] * has_unconverged:
        drawing.legend(handles=handles, loc="outside lower center", ncols=4 if len(others) < 2 else 2)
    return styles


def _draw_series(axes: Axes, x: np.ndarray, points: list[Point], quantity: Quantity, style: Style) -> None:
    """Where cases differ only in their settings, the line goes through the most precise."""
    if not points:
        return
    y, errors = np.array([point.measured[quantity] for point in points], float).T
    sound = np.array([point.is_converged for point in points])
    axes.errorbar(x[sound], y[sound], errors[sound], **POINTS | style)
    axes.errorbar(x[~sound], y[~sound], errors[~sound], **style | _UNCONVERGED)
    best = {x[each]: y[each] for each in np.argsort(-errors) if sound[each]}
    axes.plot(sorted(best), [best[each] for each in sorted(best)], color=style["color"], linewidth=0.8)


def _label(
    axes: Axes, parameter: str, places: dict[str, float], quantity: Quantity, points: list[Point]
) -> None:
    axes.set(xlabel=literal(parameter), ylabel=literal(quantity.title))
    axes.update_datalim([(place, 0) for place in places.values()], updatey=False)  # cases with no point too
    axes.autoscale_view()
    if not _numbers(list(places)):
        axes.set_xticks(list(places.values()), list(places), rotation=30, horizontalalignment="right")
    elif _is_wide(list(places.values())):
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=all(map(float.is_integer, places.values()))))
    values = [point.measured[quantity][0] for point in points if quantity in point.measured]
    if not values:
        note = "no case gives this"
        axes.text(0.5, 0.5, note, transform=axes.transAxes, color=GREY, ha="center", va="center")
        axes.set_yticks([])
    elif quantity.spans_decades and _is_wide(values):
        axes.set_yscale("log")
