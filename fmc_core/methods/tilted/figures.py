"""A tilted run's pictures: the pressure, and the density of S_n / n with its rate function."""

import math
from pathlib import Path

import numpy as np
from matplotlib import colormaps

from fmc_core.runtime.figures import BLUE, GREY, POINTS, SMALL_POINTS, VERMILION, figure, heading
from fmc_core.runtime.result import Result


def draw(result: Result, folder: Path) -> list[str]:
    _pressure(result, folder)
    _distribution(result, folder)
    return ["pressure", "distribution"]


def _pressure(result: Result, folder: Path) -> None:
    table, partition = result.pressure, result.partition
    with figure(folder, "pressure", (8.4, 3.6)) as drawing:
        drawing.suptitle(heading(result))
        pressure, growth = drawing.subplots(1, 2)
        pressure.axhline(0, color=GREY, linewidth=0.6)
        for is_shown, label, marker, colour in (
            (table["converged"], None, "o", BLUE),
            (~table["converged"], "not converged", "x", VERMILION),
        ):
            if is_shown.any():
                points = (table[name][is_shown] for name in ("beta", "pressure", "pressure_err"))
                pressure.errorbar(*points, marker=marker, color=colour, label=label, **POINTS)
        if not table["converged"].all():
            pressure.legend()
        pressure.set(xlabel=r"$\beta$", ylabel=r"pressure $P(\beta)$")
        betas = np.unique(partition["beta"])
        for beta, shade in zip(betas, np.linspace(0, 0.85, len(betas)), strict=True):
            rows = partition["beta"] == beta
            n, ln_z, error = (partition[name][rows] for name in ("n", "ln_z", "ln_z_err"))
            colour = colormaps["viridis"](shade)
            growth.plot(n, ln_z, color=colour)
            growth.fill_between(n, ln_z - error, ln_z + error, color=colour, alpha=0.3, linewidth=0)
            if math.isfinite(ln_z[-1]):
                growth.text(n[-1], ln_z[-1], rf" $\beta$ = {beta:g}", va="center", fontsize=7)
        growth.set(xlabel="length $n$", ylabel=r"$\ln Z_n(\beta)$")
        growth.set_xlim(0, 1.2 * result.settings["horizon"])


def _distribution(result: Result, folder: Path) -> None:
    table, ln_10 = result.distribution, math.log(10)
    with figure(folder, "distribution", (8.4, 3.6)) as drawing:
        drawing.suptitle(heading(result))
        density, rate = drawing.subplots(1, 2, sharex=True)
        density.errorbar(table["s"], table["ln_p"] / ln_10, table["ln_p_err"] / ln_10, **SMALL_POINTS)
        density.set(xlabel="$s = S_n / n$", ylabel=r"$\log_{10} p(s)$")
        rate.errorbar(table["s"], table["rate"], table["rate_err"], **SMALL_POINTS)
        rate.set(xlabel="$s = S_n / n$", ylabel=r"rate function $-\ln p(s) / n$")
