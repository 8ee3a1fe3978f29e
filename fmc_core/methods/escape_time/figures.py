"""A run's pictures: its diagnostics, its observables and the saddle."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fmc_core.methods.escape_time import convergence
from fmc_core.runtime.figures import GREY, SMALL_POINTS, draw_points, figure, heading
from fmc_core.runtime.result import Result, Table, with_error

_LN_10 = math.log(10)
_MOST_PANELS = 12


def draw_run(result: Result, folder: Path) -> list[str]:
    drawn = {"diagnostics": _diagnostics, "observables": _observables, "saddle": _saddle}
    names = ["diagnostics", *(name for name in ("observables", "saddle") if _has_rows(getattr(result, name)))]
    for name in names:
        drawn[name](result, folder)
    return names


def _has_rows(table: Table) -> bool:
    return any(map(len, table.values()))


def _by_t(axes: Axes, t: np.ndarray, values: np.ndarray, errors: np.ndarray, label: str) -> None:
    axes.errorbar(t, values, errors, **SMALL_POINTS)
    axes.set(xlabel="escape time $t$", ylabel=label, xlim=(t[0] - 1, t[-1] + 1))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _density(axes: Axes, result: Result) -> None:
    _by_t(axes, result.t, result.ln_rho / _LN_10, result.ln_rho_err / _LN_10, r"$\log_{10}\rho(t)$")
    if result.kappa is not None:
        fitted = (result.t >= result.kappa_levels[0]) & (result.t <= result.kappa_levels[1])
        decay = result.kappa * result.summary.get("interval", 1) * result.t[fitted]
        line = np.nanmean(result.ln_rho[fitted] + decay) - decay
        label = rf"$\kappa$ = {with_error(result.kappa, result.kappa_err)}"
        axes.plot(result.t[fitted], line / _LN_10, color="black", linewidth=0.7, label=label, zorder=3)
        axes.legend(loc="upper right")


def _diagnostics(result: Result, folder: Path) -> None:
    is_walk = "ln_sigma" in result.density
    with figure(folder, "diagnostics", (9, 5.4) if is_walk else (5.4, 3.8)) as drawing:
        drawing.suptitle(heading(result))
        if not is_walk:
            _density(drawing.subplots(), result)
            return
        (density, steps, spectrum), (histogram, acceptance, learning) = drawing.subplots(2, 3)
        t, mean = result.t, max(result.visits.mean(), 1)
        _density(density, result)
        _by_t(steps, t, result.ln_sigma / _LN_10, result.ln_sigma_err / _LN_10, r"$\log_{10}\sigma(t)$")
        _by_t(histogram, t, result.visits / mean, result.visits_err / mean, r"$H(t)/\langle H \rangle$")
        histogram.set_ylim(0, max(histogram.get_ylim()[1], 1.5))
        _by_t(acceptance, t, result.acceptance, result.acceptance_err, "acceptance $A(t)$")
        acceptance.set_ylim(0, 1)
        spectrum.axhline(0, color=GREY, linewidth=0.6)
        for name in _value_columns(result.lyapunov):
            _by_t(
                spectrum, t, result.lyapunov[name], result.lyapunov[f"{name}_err"], r"finite-time $\lambda_i$"
            )
        table = convergence.approach(result)
        learning.plot(table["steps"], table["ln_rho_gap"], "o-", markersize=3)
        learning.set_xlim(*(table["steps"][[0, -1]] * [0.5, 2] if len(table["steps"]) else (1, 10)))
        convergence.label_axes(learning)
        learning.tick_params("x", which="minor", labelbottom=False)


def _value_columns(table: Table) -> list[str]:
    return [name for name in table if f"{name}_err" in table]


def _observables(result: Result, folder: Path) -> None:
    table = result.observables
    names = _value_columns(table)[:_MOST_PANELS]
    across = min(len(names), 3)
    down = -(-len(names) // across)
    with figure(folder, "observables", (max(3 * across, 5), 2.6 * down + 0.6)) as drawing:
        drawing.suptitle(heading(result))
        for place, name in enumerate(names, 1):
            axes = drawing.add_subplot(down, across, place)
            _by_t(axes, table["t"], table[name], table[f"{name}_err"], f"mean {name}")


def _saddle(result: Result, folder: Path) -> None:
    draw_points(result.saddle, heading(result), folder, "saddle")
