"""How each refinement's estimate of ln ρ compares with the final one."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from fmc_core.runtime.figures import BLUE, GREY, figure
from fmc_core.runtime.result import Result, Table
from fmc_core.runtime.storage.tables import write_columns


def approach(result: Result) -> Table:
    """Each refinement is normalised on its own range, so the final ρ is too."""
    stages = result.refinements
    if not stages or result.t[0] > 1:
        return {name: np.empty(0) for name in ("steps", "ln_f", "ln_rho_gap")}
    within = np.logaddexp.accumulate(np.nan_to_num(result.ln_rho, nan=-1e300))
    gap = stages["ln_rho_top"] - (result.ln_rho - within)[stages["top"] - 1]
    return {"steps": stages["steps"].cumsum(), "ln_f": stages["ln_f"], "ln_rho_gap": gap}


def label_axes(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set_yscale("symlog", linthresh=1, linscale=2)
    axes.set(xscale="log", xlabel="steps so far", ylabel=r"learnt $\ln\rho$ at the top $-$ final")
    axes.set_ylim(min(axes.get_ylim()[0], -1.2), max(axes.get_ylim()[1], 1.2))


def draw(folder: Path, results: Mapping[str, Result]) -> None:
    tables = {name: approach(result) for name, result in results.items() if not result.settings["weights"]}
    with figure(folder, "convergence", (5.6, 3.4)) as drawing:
        axes = drawing.subplots()
        for table in (table for table in tables.values() if len(table["steps"])):
            share = table["steps"] / table["steps"][-1]
            axes.plot(share, table["ln_rho_gap"], "o-", color=BLUE, alpha=0.45, markersize=2, linewidth=0.7)
        axes.plot([0.1, 1], [0, 0], alpha=0)  # gives the axes a range when no case has begun production
        label_axes(axes)
        axes.set_xlabel("share of the learning steps done (one line a case)")
    columns = {"case": np.repeat(list(tables), [len(table["steps"]) for table in tables.values()])}
    for name in ("steps", "ln_f", "ln_rho_gap"):
        columns[name] = np.concatenate([table[name] for table in tables.values()])
    write_columns(folder / "convergence.tsv", columns)
