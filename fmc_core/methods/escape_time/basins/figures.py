"""The basins and the escape times with their zooms, and the uncertain share against the distance."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, to_rgba_array
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from fmc_core.runtime.figures import BLUE, COLOURS, POINTS, figure, heading, literal
from fmc_core.runtime.result import Result, with_error

# Neighbours in this list differ in lightness too.
_COLOURS = (COLOURS[0], "#F0E442", *COLOURS[1:])
_INSIDE, _NO_START = "black", "white"
_PANEL = 3.3  # inches


def draw_basins(result: Result, folder: Path) -> list[str]:
    arrays = result.arrays
    names, zooms = list(map(literal, arrays["exit_names"])), sum(name.startswith("extent") for name in arrays)
    many = colormaps["turbo"](np.linspace(0.05, 0.95, len(names) - 1))
    own = to_rgba_array(_COLOURS[: len(names) - 1]) if len(names) <= len(_COLOURS) + 1 else many
    colours = np.r_[own, to_rgba_array([_INSIDE, _NO_START])]
    shown = [way for way in range(len(names)) if (arrays["exit_0"] == way).any()]
    is_line, has_basins = len(arrays["axes"]) == 1, len(shown) > 1
    rows = 1 + (has_basins and not is_line)
    with figure(folder, "basins", (max(_PANEL * 1.15 * zooms, 5), _PANEL * 0.95 * rows + 0.7)) as drawing:
        drawing.suptitle(heading(result))
        panels = drawing.subplots(rows, zooms, squeeze=False)
        for zoom, column in enumerate(panels.T):
            ways, times, extent = (arrays[f"{name}_{zoom}"] for name in ("exit", "escape_time", "extent"))
            if is_line:
                _draw_line(column[0], colours[ways[0]], times[0], extent)
            else:
                _draw_times(column[-1], times, extent)
            if rows > 1:
                pixels = (255 * colours).astype(np.uint8)[ways]
                column[0].imshow(pixels, origin="lower", extent=extent, aspect="auto", interpolation="none")
            for axes in column:
                _frame(axes, list(map(literal, arrays["axes"])), arrays.get(f"extent_{zoom + 1}"))
        if has_basins:
            patches = [Patch(color=colours[way]) for way in shown]
            labels = [names[way] for way in shown]
            drawing.legend(patches, labels, loc="outside lower center", ncols=min(len(shown), 8))
    _draw_uncertainty(result, folder)
    return ["basins", "uncertainty"]


def _draw_line(axes: Axes, colours: np.ndarray, times: np.ndarray, extent: np.ndarray) -> None:
    edges = np.linspace(extent[0], extent[1], len(times) + 1)
    heights = np.nan_to_num(times, nan=np.nanmax(times, initial=1))
    axes.vlines(
        (edges[1:] + edges[:-1]) / 2, 0, heights, colors=colours.tolist(), linewidth=0.5, rasterized=True
    )
    axes.set(xlim=extent, ylim=(0, None), ylabel="escape time")


def _draw_times(axes: Axes, times: np.ndarray, extent: np.ndarray) -> None:
    known = times[times > 0]
    low, high = np.quantile(known, [0, 0.999]) if known.size else (1, 1)
    scale = LogNorm(low, max(high, 2 * low), clip=True)
    image = axes.imshow(
        times, "magma", scale, aspect="auto", interpolation="none", origin="lower", extent=tuple(extent)
    )
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.04, 1)), label="escape time")
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    if high < 30 * low:
        bar.set_ticks([each for each in MaxNLocator(5).tick_values(low, high) if low <= each <= high])


def _frame(axes: Axes, labels: list[str], zoomed: np.ndarray | None) -> None:
    axes.set(**dict(zip(("xlabel", "ylabel"), labels, strict=False)))
    axes.locator_params(nbins=4)
    if zoomed is not None:
        left, right, bottom, top = (*zoomed, *axes.get_ylim())[:4]
        for colour, width in (("white", 2.2), ("black", 0.9)):
            axes.add_patch(
                Rectangle((left, bottom), right - left, top - bottom, fill=False, ec=colour, lw=width)
            )


def _draw_uncertainty(result: Result, folder: Path) -> None:
    table = result.other_tables["uncertainty"]
    distances, shares = table["distance"], np.exp(table["ln_uncertain"])
    with figure(folder, "uncertainty", (5.4, 3.8)) as drawing:
        drawing.suptitle(heading(result))
        axes = drawing.subplots()
        axes.errorbar(distances, shares, shares * table["ln_uncertain_err"], marker="o", color=BLUE, **POINTS)
        axes.set(
            xlabel="distance, as a share of a side",
            ylabel=f"share of pairs that differ in {result.uncertain_in}",
        )
        if len(distances):
            axes.set(xscale="log", yscale="log")
        if (alpha := result.uncertainty_exponent) is not None:
            fitted = (distances >= 0.99 * result.fitted_distances[1]) & (
                distances <= 1.01 * result.fitted_distances[0]
            )
            line = distances[fitted] ** alpha
            label = rf"$\alpha$ = {with_error(alpha, result.uncertainty_exponent_err)}"
            level = np.exp(np.log(shares[fitted] / line).mean())
            axes.plot(distances[fitted], level * line, color="black", linewidth=0.7, label=label, zorder=3)
            axes.legend(loc="upper left")
