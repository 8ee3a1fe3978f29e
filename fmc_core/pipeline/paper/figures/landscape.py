"""Figure 1: the landscape t(y_1, y_2) for N = 2, a zoom with a piece of walk, and a cut through it."""

import io
import itertools
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import LineStyleType

from fmc_core.pipeline.paper.plane import Plane, Step
from fmc_core.runtime.figures import BLUE, GREY, VERMILION, Style, figure
from fmc_core.runtime.result import Result
from fmc_core.runtime.storage.atomic import write_atomically
from fmc_core.runtime.storage.tables import write_columns, write_rows

_PIXELS, _CUT_POINTS = 700, 6000
_SEARCHED_STEPS, _SHOWN_STEPS = 5000, 10
_HIGHEST_COLOUR = 9
_WALK_TOP = 6  # deeper plateaus are too small to show beside the steps
_ARROWS: dict[bool, tuple[str, LineStyleType, str]] = {
    True: (BLUE, "-", "accepted"),
    False: (VERMILION, (0, (2, 1.2)), "rejected"),
}


def _legible_piece(steps: list[Step]) -> list[Step]:
    """The run of consecutive steps that climbs, and whose points are the best spread."""

    def merit(piece: list[Step]) -> tuple[bool, float]:
        points = np.array([piece[0][:2], *(step[3:5] for step in piece)])
        gaps = np.linalg.norm(points[:, None] - points, axis=2)[np.triu_indices(len(points), 1)]
        levels = [step.t for step in piece]
        is_telling = min(levels) >= 3 and levels[-1] > levels[0] and 4 <= sum(s.accepted for s in piece) <= 6
        return is_telling and 1.5 < gaps.max() < 7, gaps.min() / gaps.max()

    return max((steps[first : first + _SHOWN_STEPS] for first in range(len(steps) - _SHOWN_STEPS)), key=merit)


def _grid(plane: Plane, corners: np.ndarray) -> dict[str, np.ndarray]:
    y_1, y_2 = np.linspace(corners[0], corners[1], _PIXELS).T
    return {"y_1": y_1, "y_2": y_2, "t": plane.escape_times(y_1[None, :], y_2[:, None]).astype(np.int8)}


def _paint(axes: Axes, grid: dict[str, np.ndarray]) -> AxesImage:
    colours = matplotlib.colormaps["Greys"]
    norm = BoundaryNorm(np.arange(0.5, _HIGHEST_COLOUR + 1), colours.N, extend="max")
    extent = (*grid["y_1"][[0, -1]], *grid["y_2"][[0, -1]])
    axes.set(xlabel="$y_1$", ylabel="$y_2$")
    axes.xaxis.set_major_locator(MaxNLocator(4))
    return axes.imshow(grid["t"], colours, norm, origin="lower", extent=extent, interpolation="none")


def _draw_walk(axes: Axes, piece: list[Step]) -> None:
    halo = [withStroke(linewidth=2.6, foreground="white")]
    for step in piece:
        colour, line, _ = _ARROWS[step.accepted]
        arrow: Style = {"arrowstyle": "-|>", "color": colour, "linestyle": line, "linewidth": 1.2}
        arrow |= {"path_effects": halo, "shrinkA": 2, "shrinkB": 2, "mutation_scale": 7}
        axes.annotate("", step[3:5], step[:2], arrowprops=arrow)
        for point in (step[:2], step[3:5])[: 1 + step.accepted]:
            axes.plot(*point, "o", color=BLUE, markeredgecolor="white", markersize=5, zorder=5)
    keys = [Line2D([], [], color=hue, linestyle=line, label=name) for hue, line, name in _ARROWS.values()]
    axes.legend(handles=keys, loc="lower right", bbox_to_anchor=(1.03, 0.97), ncols=2, columnspacing=1)


def draw(folder: Path, run: Result) -> None:
    plane = Plane(run.settings["params"])
    steps = plane.walk(run, _WALK_TOP, np.random.default_rng(run.settings["seed"]))
    piece = _legible_piece(list(itertools.islice(steps, _SEARCHED_STEPS)))
    points = np.array([point for step in piece for point in (step[:2], step[3:5])])
    centre, half = (points.min(axis=0) + points.max(axis=0)) / 2, 0.62 * np.ptp(points, axis=0).max()
    whole, zoom = _grid(plane, plane.window), _grid(plane, np.array([centre - half, centre + half]))
    along = np.linspace(centre[1] - half, centre[1] + half, _CUT_POINTS)
    column = zoom["y_1"][zoom["t"].max(axis=0).argmax()]
    cut = {"y_1": np.full_like(along, column), "y_2": along, "t": plane.escape_times(column, along)}

    with figure(folder, "landscape", (7.2, 3.0)) as drawing:
        wide, close, side = drawing.subplots(1, 3, width_ratios=(1, 1, 0.4))
        image = _paint(wide, whole)
        drawing.colorbar(image, ax=side, label="escape time $t$", ticks=range(1, 10), aspect=20, shrink=0.8)
        wide.add_patch(Rectangle(centre - half, 2 * half, 2 * half, fill=False, edgecolor=BLUE))
        sides = np.ptp(plane.box, axis=0)
        wide.add_patch(Rectangle(plane.box[0], *sides, fill=False, color=GREY, linestyle="--"))
        _paint(close, zoom)
        close.axvline(column, color=GREY, linewidth=0.6, linestyle=":")
        _draw_walk(close, piece)
        side.plot(cut["t"], cut["y_2"], color=GREY, linewidth=0.6)
        side.set(xlabel="$t$, dotted line", ylim=along[[0, -1]], yticklabels=[], box_aspect=2.5)
        side.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        for axes, letter in zip((wide, close, side), "abc", strict=True):
            axes.set_title(f"({letter})", loc="left")

    write_rows(folder / "landscape_walk.tsv", [step._asdict() for step in piece])
    write_columns(folder / "landscape_cut.tsv", cut)
    grids = whole | {f"zoom_{name}": values for name, values in zoom.items()}
    np.savez_compressed(content := io.BytesIO(), **grids)  # type: ignore[arg-type]  # none is allow_pickle
    write_atomically(folder / "landscape.npz", content.getvalue())
