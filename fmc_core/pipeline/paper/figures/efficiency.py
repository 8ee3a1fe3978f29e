"""Figure 5: the cost of an independent orbit at t_max, and beside it its growth with N."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.typing import ColorType

from fmc_core.runtime.figures import COLOURS, GREY, POINTS, Style, figure, literal
from fmc_core.runtime.storage.tables import Row, write_rows

_MARKERS = {"isotropic": "s", "auto": "o", "endpoint": "D"}
_WALKS = {"isotropic": "the paper's walk", "auto": "auto moves"}
_POWER_OF_TEN = FuncFormatter(lambda power, _: f"$10^{{{power:g}}}$")
_FLAT_COSTS = ("log10_n_flat", "log10_n_flat_err", "log10_n_flat_bound")
_SIZE = 5  # of a marker
_LEAST_FITTED = 5  # values of N
_PLOTTED = ("map", "N", "t_max", "moves", "converged", *_FLAT_COSTS)


def draw(folder: Path, rows: list[Row], uniform: dict[str, dict[str, np.ndarray]]) -> None:
    """The y axes hold log10 n, since n itself can pass the range of a double."""
    by_size = _rows_by_size(rows)
    by_map: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_map[row["map"]].append(row)
    shown = {name: each for name, each in by_map.items() if any(row not in by_size for row in each)} or by_map
    curves = {name: uniform[name] for name in shown if name in uniform}
    with figure(folder, "efficiency", (8.4 if by_size else 5.6, 4.2)) as drawing:
        panels = drawing.subplots(1, 1 + bool(by_size), squeeze=False)[0]
        _time_panel(panels[0], shown, curves)
        if by_size:
            _size_panel(panels[1], by_size)
    columns = (*_PLOTTED, "log10_n_uniform", "log10_n_uniform_err")
    write_rows(folder / "efficiency.tsv", [{name: row[name] for name in columns} for row in rows])
    if curves:
        points = [(name, *row) for name, each in curves.items() for row in zip(*each.values(), strict=True)]
        lines = [{"map": name, "t": t, "log10_n": n} for name, t, n in points]
        write_rows(folder / "efficiency_uniform.tsv", lines)


def _rows_by_size(rows: list[Row]) -> list[Row]:
    """The Hénon cases at the t_max that has the most values of N: 16, if it is among those."""
    henon = [row for row in rows if row["map"] == f"N = {row['N']}"]
    sizes = Counter(t_max for t_max, _ in {(row["t_max"], row["N"]) for row in henon})
    t_max = max(sizes, key=lambda t_max: (sizes[t_max], t_max == 16), default=None)
    return [row for row in henon if row["t_max"] == t_max] if sizes[t_max] > 1 else []


def _sites(row: Row) -> int:
    return int(row["N"])


def _height(row: Row) -> float:
    return row["log10_n_flat" if row["converged"] else "log10_n_flat_bound"]


def _markers(rows: list[Row]) -> dict[str, str]:
    used = [row["moves"] for row in rows]
    return {moves: _MARKERS.get(moves, "^") for moves in [*_MARKERS, *used] if moves in used}


def _walk_points(axes: Axes, rows: list[Row], place: Callable[[Row], int], colour: ColorType) -> None:
    for moves, marker in _markers(rows).items():
        face = colour if moves == "isotropic" else "white"
        style: Style = POINTS | {"color": colour, "marker": marker}
        style |= {"markerfacecolor": face, "markersize": _SIZE}
        known = [row for row in rows if row["moves"] == moves and row["converged"]]
        errors = [row["log10_n_flat_err"] for row in known]
        axes.errorbar(list(map(place, known)), list(map(_height, known)), errors, **style, zorder=3)
        for row in (row for row in rows if row["moves"] == moves and not row["converged"]):
            spot = (place(row), _height(row))
            axes.plot(*spot, marker=marker, color=colour, markerfacecolor=face, markersize=_SIZE, alpha=0.5)
            arrow = {"arrowstyle": "<-", "color": colour, "shrinkB": _SIZE / 2}
            axes.annotate("", spot, (0, 3.5 * _SIZE), textcoords="offset points", arrowprops=arrow)


def _logarithmic(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set(major_locator=MaxNLocator(integer=True), major_formatter=_POWER_OF_TEN)


def _time_panel(axes: Axes, by_map: dict[str, list[Row]], curves: dict[str, dict[str, np.ndarray]]) -> None:
    rows = [row for each in by_map.values() for row in each]
    many = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(by_map)))
    colours = dict(zip(by_map, COLOURS if len(by_map) <= len(COLOURS) else many, strict=False))
    for name, colour in colours.items():
        _walk_points(axes, by_map[name], lambda row: row["t_max"], colour)
        if name in curves:
            axes.plot(*curves[name].values(), color=colour)
    span = np.array([min(row["t_max"] for row in rows) / 1.6, max(row["t_max"] for row in rows) * 1.3])
    anchor = min(rows, key=lambda row: (not row["converged"], _height(row) - 3 * math.log10(row["t_max"])))
    axes.plot(span, _height(anchor) + 3 * np.log10(span / anchor["t_max"]), "--", color=GREY, linewidth=0.9)

    heights = [height for height in map(_height, rows) if math.isfinite(height)] or [0]
    room = max(heights) - min(heights) + 1
    lowest = max(min(heights) - 0.15 * room - 0.5, 0)
    limits = (lowest, max(heights) + 0.3 * room + 1)
    _logarithmic(axes)
    axes.set(xlim=span, ylim=limits, xlabel=r"$t_\mathrm{max}$")
    axes.set_ylabel(r"map iterations $n(t_\mathrm{max})$")
    labels = {literal(name).replace("N =", "$N$ ="): colour for name, colour in colours.items()}
    handles = _legend(rows) + [Line2D([], [], color=labels[name], linewidth=5, label=name) for name in labels]
    axes.figure.legend(
        handles=handles, loc="outside upper center", ncols=1 + 3 * len(axes.figure.axes), columnspacing=1.4
    )


def _legend(rows: list[Row]) -> list[Line2D]:
    def key(label: str, style: Style) -> Line2D:
        return Line2D([], [], color=GREY, label=label, **style)

    dashed = {"linestyle": "--", "linewidth": 0.9}
    keys = [key("uniform sampling", {}), key(r"$\propto t_\mathrm{max}^3$", dashed)]
    for moves, marker in _markers(rows).items():
        face = GREY if moves == "isotropic" else "white"
        style = {"linestyle": "none", "marker": marker, "markerfacecolor": face}
        keys.append(key(_WALKS.get(moves, f"{moves} move"), style))
    if not all(row["converged"] for row in rows):
        arrow = {"linestyle": "none", "marker": r"$\uparrow$", "markersize": 8, "markeredgewidth": 0.2}
        keys.append(key("lower bound", arrow))
    return keys


def _growth_law(axes: Axes, rows: list[Row], moves: str) -> None:
    """An exponential for the paper's walk and a power law for the default, through the larger half."""
    known = sorted((_sites(row), _height(row)) for row in rows if row["moves"] == moves and row["converged"])
    if len(known) < _LEAST_FITTED:
        return
    sites, heights = np.array(known[len(known) // 2 :]).T
    span = np.geomspace(sites[0] / 1.5, sites[-1] * 1.3)
    if moves == "isotropic":
        line = np.polyfit(sites, heights, 1)
        curve, law = np.polyval(line, span), rf"e^{{{line[0] * math.log(10):.2f} N}}"
    else:
        line = np.polyfit(np.log10(sites), heights, 1)
        curve, law = np.polyval(line, np.log10(span)), rf"N^{{{line[0]:.1f}}}"
    style = ":" if moves == "isotropic" else "-."
    axes.plot(span, curve, style, color=GREY, linewidth=0.9, label=rf"$\propto {law}$")


def _size_panel(axes: Axes, rows: list[Row]) -> None:
    """Both axes are logarithmic, so a power law is straight. Uniform sampling soon leaves at the top."""
    _walk_points(axes, rows, _sites, GREY)
    uniform = {_sites(row): row["log10_n_uniform"] for row in rows if math.isfinite(row["log10_n_uniform"])}
    axes.plot(sorted(uniform), [uniform[sites] for sites in sorted(uniform)], color=GREY)
    for moves in _WALKS:
        _growth_law(axes, rows, moves)
    heights = [height for height in map(_height, rows) if math.isfinite(height)] or [0]
    _logarithmic(axes)
    axes.set(ylim=(min(heights) - 0.5, max(heights) + 2.5), xlabel="coupled maps $N$")
    axes.set_ylabel(rf"map iterations $n({rows[0]['t_max']})$")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right")
