"""A run's pictures: its diagnostics, observables and saddle, and how its refinements converged."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fmc_core.runtime.figures import BLUE, GREY, POINTS, SMALL_POINTS, draw_points, figure, heading, literal
from fmc_core.runtime.result import Result, Table, with_error
from fmc_core.runtime.storage.tables import write_columns

_LN_10 = math.log(10)
_MOST_PANELS, _LINEAR_UP_TO, _MOST_POINTS = 12, 300, 2000


def draw_run(result: Result, folder: Path) -> list[str]:
    drawn = {"diagnostics": _diagnostics, "observables": _observables, "saddle": _saddle}
    names = ["diagnostics", *(name for name in ("observables", "saddle") if _has_rows(getattr(result, name)))]
    for name in names:
        drawn[name](result, folder)
    return [*names, *draw_exits(result, folder)]


def draw_exits(result: Result, folder: Path) -> list[str]:
    if not (table := result.tables.get("exits")):
        return []
    with figure(folder, "exits", (5.6, 3.6)) as drawing:
        drawing.suptitle(heading(result))
        axes = drawing.subplots()
        axes.set(xlabel="escape time $t$", ylabel="share of the orbits that leave at $t$", ylim=(0, 1))
        lines = []
        for name, marker in zip(result.exit_shares, itertools.cycle("os^vD<>")):
            t, share, error = (table[column][table["exit"] == name] for column in ("t", "share", "share_err"))
            lines.append(axes.errorbar(t, share, error, marker=marker, **POINTS).lines[0])
        axes.set_xscale("log" if table["t"].max() > _LINEAR_UP_TO else "linear")
        drawing.legend(lines, list(map(literal, result.exit_shares)), loc="outside right center")
    return ["exits"]


def _has_rows(table: Table) -> bool:
    return any(map(len, table.values()))


def _by_t(axes: Axes, t: np.ndarray, values: np.ndarray, errors: np.ndarray, label: str) -> None:
    axes.errorbar(t, values, errors, **SMALL_POINTS)
    axes.set(xlabel="escape time $t$", ylabel=label, xlim=(t[0] - 1, t[-1] + 1))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _density(axes: Axes, result: Result) -> None:
    shown = slice(None, None, len(result.t) // _MOST_POINTS | 1)
    _by_t(
        axes,
        result.t[shown],
        result.ln_rho[shown] / _LN_10,
        result.ln_rho_err[shown] / _LN_10,
        r"$\log_{10}\rho(t)$",
    )
    suffix = "_per_iteration" * ("mean_duration" in result.summary)
    if (kappa := result["kappa" + suffix]) is not None and result.kappa_levels:
        fitted = (result.t >= result.kappa_levels[0]) & (result.t <= result.kappa_levels[1])
        decay = kappa * result.summary.get("interval", 1) * result.t[fitted]
        line = np.nanmean(result.ln_rho[fitted] + decay) - decay
        label = rf"$\kappa$ = {with_error(kappa, result[f'kappa{suffix}_err'])}" + suffix.replace("_", " ")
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
            values, errors = result.lyapunov[name], result.lyapunov[f"{name}_err"]
            _by_t(spectrum, t, values, errors, r"finite-time $\lambda_i$")
        table = _approach(result)
        learning.plot(table["steps"], table["ln_rho_gap"], "o-", markersize=3)
        learning.set_xlim(*(table["steps"][[0, -1]] * [0.5, 2] if len(table["steps"]) else (1, 10)))
        _label_convergence(learning)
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


def _approach(result: Result) -> Table:
    """Each refinement is normalised on its own range, so the final ρ is too."""
    stages = result.refinements
    if not stages or result.t[0] > 1:
        return {name: np.empty(0) for name in ("steps", "ln_f", "ln_rho_gap")}
    within = np.logaddexp.accumulate(np.nan_to_num(result.ln_rho, nan=-1e300))
    gap = stages["ln_rho_top"] - (result.ln_rho - within)[stages["top"] - 1]
    return {"steps": stages["steps"].cumsum(), "ln_f": stages["ln_f"], "ln_rho_gap": gap}


def _label_convergence(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set_yscale("symlog", linthresh=1, linscale=2)
    axes.set(xscale="log", xlabel="steps so far", ylabel=r"learnt $\ln\rho$ at the top $-$ final")
    axes.set_ylim(min(axes.get_ylim()[0], -1.2), max(axes.get_ylim()[1], 1.2))


def draw_convergence(folder: Path, results: Mapping[str, Result]) -> None:
    tables = {name: _approach(result) for name, result in results.items() if not result.settings["weights"]}
    with figure(folder, "convergence", (5.6, 3.4)) as drawing:
        axes = drawing.subplots()
        for table in (table for table in tables.values() if len(table["steps"])):
            share = table["steps"] / table["steps"][-1]
            axes.plot(share, table["ln_rho_gap"], "o-", color=BLUE, alpha=0.45, markersize=2, linewidth=0.7)
        axes.plot([0.1, 1], [0, 0], alpha=0)  # gives the axes a range when no case has begun production
        _label_convergence(axes)
        axes.set_xlabel("share of the learning steps done (one line a case)")
    columns = {"case": np.repeat(list(tables), [len(table["steps"]) for table in tables.values()])}
    for name in ("steps", "ln_f", "ln_rho_gap"):
        columns[name] = np.concatenate([table[name] for table in tables.values()])
    write_columns(folder / "convergence.tsv", columns)
