"""The survival curve, on the axes that make each law a straight line."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from fmc_core.runtime.figures import BLUE, SMALL_POINTS, figure, heading
from fmc_core.runtime.result import Result, with_error

_LN_10 = math.log(10)


def draw_survival(result: Result, folder: Path) -> list[str]:
    table, interval = result.survival, result.summary.get("interval", 1)
    times, heights = table["t"] * interval, table["ln_survival"] / _LN_10
    falling = np.flatnonzero(np.diff(heights, prepend=0))
    with figure(folder, "survival", (8.4, 3.6)) as drawing:
        drawing.suptitle(heading(result))
        linear, logarithmic = drawing.subplots(1, 2, sharey=True)
        for axes in (linear, logarithmic):
            axes.errorbar(times, heights, table["ln_survival_err"] / _LN_10, color=BLUE, **SMALL_POINTS)
            axes.set_xlabel("time" if "time" in table else "$t$")
            _draw_law(axes, result, interval)
        linear.set_ylabel(r"$\log_{10}$ of the share still inside")
        linear.set_xlim(0, 1.1 * times[falling[-1]] if len(falling) else None)
        logarithmic.set_xscale("log" if len(times) else "linear")
        if linear.get_legend_handles_labels()[0]:
            linear.legend(loc="upper right")
    return ["survival"]


def _draw_law(axes: Axes, result: Result, interval: float) -> None:
    if not ((result.kappa or result.tail_exponent) and len(result.survival["t"])):
        return
    table, trapped = result.survival, result.never_escaping_fraction
    first, last = np.multiply(result.fitted_range, result.summary.get("mean_duration") or 1)
    row = min(table["t"].searchsorted(first), len(table["t"]) - 1)
    t = np.geomspace(table["t"][row], max(last, table["t"][row]), 200)
    if result.kappa:
        fall, label = (
            result.kappa * interval * (t - t[0]),
            rf"$\kappa$ = {with_error(result.kappa, result.kappa_err)}",
        )
    else:
        exponent = with_error(result.tail_exponent, result.tail_exponent_err)
        fall, label = result.tail_exponent * np.log(t / t[0]), rf"$t^{{-\alpha}}$, $\alpha$ = {exponent}"
    ln_trapped = math.log(trapped) if trapped > 0 else -math.inf
    ln_start = table["ln_survival"][row]
    ln_decaying = ln_start + math.log(max(-math.expm1(ln_trapped - ln_start), 1e-12))
    line = np.logaddexp(ln_decaying - fall, ln_trapped) / _LN_10
    axes.plot(t * interval, line, color="black", linewidth=0.7, label=label, zorder=3)
