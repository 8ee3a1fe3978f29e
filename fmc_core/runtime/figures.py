"""What every figure shares. Colours are Okabe and Ito's, and no meaning rests on colour alone."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fmc_core.runtime.result import Result, Table
from fmc_core.runtime.storage.atomic import write_atomically

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9")
BLUE, VERMILION, GREEN = COLOURS[:3]
GREY = "#555555"
Style = dict[str, Any]  # Matplotlib's keyword arguments
POINTS: Style = {"linestyle": "none", "markersize": 3.5, "elinewidth": 0.8}
SMALL_POINTS: Style = POINTS | {"marker": "o", "markersize": 2, "elinewidth": 0.5}
_STYLE: Any = {
    "font.size": 9,
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "axes.labelsize": 10,
    "axes.titlesize": 10,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": cycler(color=COLOURS),
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "savefig.dpi": 250,
}


@contextmanager
def figure(folder: Path, name: str, inches: tuple[float, float]) -> Iterator[Figure]:
    """Saved as NAME.pdf and NAME.png when the block ends."""
    with matplotlib.rc_context(_STYLE):
        drawing = Figure(figsize=inches, layout="constrained")
        yield drawing
        for kind, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
            content = io.BytesIO()
            drawing.savefig(content, format=kind, metadata=metadata)
            write_atomically(folder / f"{name}.{kind}", content.getvalue())


def inset(axes: Axes, bounds: tuple[float, float, float, float], x_label: str, y_label: str) -> Axes:
    small = axes.inset_axes(bounds)
    small.tick_params(labelsize=8)
    small.set_xlabel(x_label, fontsize=9, labelpad=1)
    small.set_ylabel(y_label, fontsize=9, labelpad=2)
    return small


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def heading(result: Result) -> str:
    return literal(result.title) + ("" if result.converged else ": NOT CONVERGED")


def draw_points(table: Table, title: str, folder: Path, file: str) -> None:
    names = list(table)
    with figure(folder, file, (8.4, 4.2) if len(names) > 2 else (5.2, 4.6)) as drawing:
        drawing.suptitle(title)
        if len(names) == 1:
            axes = drawing.subplots()
            axes.hist(table[names[0]], bins=600, density=True, color=BLUE, histtype="stepfilled")
            axes.set(xlabel=names[0], ylabel="density of points on the saddle")
            return
        # For a lattice, the first site's own plane and that of the first two sites.
        partners = sorted({len(names) // 2, 1 if len(names) > 3 else len(names) - 1}, reverse=True)
        for place, partner in enumerate(partners, 1):
            axes = drawing.add_subplot(1, len(partners), place, xlabel=names[0], ylabel=names[partner])
            points = (table[names[0]], table[names[partner]])
            axes.scatter(*points, s=0.6, color=BLUE, linewidths=0, rasterized=True)
