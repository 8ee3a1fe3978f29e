"""The efficiency table: map iterations for each independent orbit at t_max, by the walk and by chance."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from fmc_core.inputs.values import briefly
from fmc_core.pipeline.planning.cases import Case, Planned, read_certificate
from fmc_core.pipeline.planning.plan import Plan
from fmc_core.pipeline.planning.scans import scanned_maps
from fmc_core.pipeline.summaries.loading import load
from fmc_core.pipeline.summaries.troubles import verdict_text
from fmc_core.runtime.registry import find_method
from fmc_core.runtime.result import Result, is_number, with_error
from fmc_core.runtime.storage.atomic import write_atomically
from fmc_core.runtime.storage.tables import Row, write_rows
from fmc_core.runtime.task import Task
from fmc_core.runtime.terminal.readable import markdown_table
from fmc_core.statistics.thresholds import ENOUGH_COUNTS
from fmc_core.systems.lookup import BUILT_IN, find_map

LN_10 = math.log(10)


def mean_escape_time(result: Result) -> float:
    """Of a run from t = 1. An orbit still inside at t_max has cost t_max iterations."""
    rho = np.nan_to_num(np.exp(result.ln_rho))
    return float(rho @ result.t + result.t[-1] * max(1 - rho.sum(), 0))


def _log10(value: float | None) -> float:
    return math.log10(value) if value else math.nan


def _label(case: Case, defaults: Mapping[str, str], scanned: Collection[str] = ()) -> str:
    """The map, with N, the scanned parameters, and any that is not the default."""
    settings = case.run.settings
    named = {"N", *scanned} | {key for key, value in settings.params.items() if defaults.get(key) != value}
    shown = [f"{key} = {briefly(value)}" for key, value in settings.params.items() if key in named]
    return ", ".join([settings.map.removeprefix("user:")] * (settings.map != "henon") + shown)


def _row(plan: Plan, case: Case, uniform: Planned, scanned: Collection[str]) -> Row:
    walk, baseline = load(plan.out / case.run.folder), load(plan.out / uniform.folder)
    settings, certificate = walk.settings, read_certificate(plan.out / case.run.folder, case.orbits)
    map_name = case.run.settings.map
    defaults = find_map(map_name).bind({}).params if map_name in BUILT_IN else {}
    is_measured = baseline.visits[-1] >= ENOUGH_COUNTS and baseline.converged
    doubts = [f"baseline: {reason}" for reason in uniform.method.doubts(baseline)]
    notes = [*walk.why_not_converged, *walk.notes, *doubts, certificate["problem"]]
    source, cost = baseline if is_measured else walk, walk.iterations_per_round_trip
    return {
        "N": settings["params"].get("N", math.nan),
        "t_max": settings["t_max"],
        "moves": settings["moves"],
        "round_trips": walk.round_trips,
        "log10_n_flat": _log10(cost),
        "log10_n_flat_err": walk.iterations_per_round_trip_err / cost / LN_10 if cost else math.nan,
        "log10_n_uniform": _log10(mean_escape_time(baseline)) - source.ln_rho[-1] / LN_10,
        "log10_n_uniform_err": source.ln_rho_err[-1] / LN_10,
        "uniform_source": "measured" if is_measured else "from_rho",
        "log10_rho": walk.ln_rho[-1] / LN_10,
        "log10_rho_err": walk.ln_rho_err[-1] / LN_10,
        "converged": walk.converged,
        "log10_n_flat_bound": math.nan if walk.converged else _log10(walk.iterations_per_round_trip_bound),
        "cpu_seconds_per_round_trip": walk.cpu_seconds / walk.round_trips if cost else math.nan,
        **{name: walk[name] for name in ("total_cpu_seconds", "kappa", "kappa_err", "lambda", "lambda_err")},
        "certified_orbits": certificate["orbits"],
        "certified_t": certificate["t"],
        "engine": settings["engine"],
        "seed": settings["seed"],
        "map": _label(case, defaults),
        "folder": case.run.folder,
        "note": "; ".join(filter(None, notes)) or "-",
        "expected_bound": case.run.is_expected_bound(walk),
        "label": _label(case, defaults, scanned),
    }


def efficiency_rows(plan: Plan) -> list[Row]:
    def order(row: Row) -> tuple[float, str, int, bool]:
        sites = float(row["N"])
        sites = sites if math.isfinite(sites) else math.inf
        return sites, row["label"], row["t_max"], row["moves"] != "isotropic"

    scanned = {each.runs[0].spec: each.figures.keys() for each in scanned_maps(plan)}
    rows = (_row(plan, case, uniform, scanned[case.run.spec]) for case, uniform in plan.compared)
    return sorted(rows, key=order)


def readable_rows(rows: list[Row]) -> list[dict[str, str]]:
    def flat(row: Row) -> str:
        if row["expected_bound"] or not (row["converged"] or is_number(row["log10_n_flat"])):
            return f"≥ {row['log10_n_flat_bound']:.1f}"
        return with_error(row["log10_n_flat"], row["log10_n_flat_err"])

    return [
        {
            "map": row["label"],
            "t_max": str(row["t_max"]),
            "moves": row["moves"] if row["engine"] == "shadow" else "isotropic, exact engine",
            "κ": with_error(row["kappa"], row["kappa_err"]),
            "round trips": str(row["round_trips"]),
            "log10 n, walk": flat(row),
            "log10 n, uniform": with_error(row["log10_n_uniform"], row["log10_n_uniform_err"])
            + " (measured)" * (row["uniform_source"] == "measured"),
            "log10 ρ(t_max)": with_error(row["log10_rho"], row["log10_rho_err"]),
            "CPU s a trip": with_error(float(f"{row['cpu_seconds_per_round_trip']:.2g}"), None),
            "certified": f"{row['certified_orbits']} at t = {row['certified_t']}"
            if row["certified_t"]
            else "none",
            "converged": verdict_text(row["converged"], row["expected_bound"]),
        }
        for row in rows
    ]


def notes(rows: list[Row]) -> list[dict[str, str]]:
    return [{"case": row["folder"], "note": row["note"]} for row in rows if row["note"] != "-"]


def _uniform_curves(plan: Plan, rows: list[Row]) -> dict[str, dict[str, np.ndarray]]:
    """For each map, n(t) of uniform sampling, from its deepest converged case."""
    baselines = {case.run.folder: uniform.folder for case, uniform in plan.compared}
    deepest = {row["map"]: row for row in sorted(rows, key=lambda row: row["t_max"]) if row["converged"]}
    curves = {}
    for label, row in deepest.items():
        walk = load(plan.out / row["folder"])
        mean = mean_escape_time(load(plan.out / baselines[row["folder"]]))
        curves[label] = {"t": walk.t, "log10_n": math.log10(mean) - walk.ln_rho / LN_10}
    return curves


def draw_figure(plan: Plan, rows: list[Row], folder: Path) -> None:
    from fmc_core.pipeline.paper.figures.efficiency import draw

    draw(folder, rows, _uniform_curves(plan, rows))


def write(plan: Plan) -> None:
    rows = efficiency_rows(plan)
    write_rows(plan.out / "efficiency.tsv", rows)
    text = "# Efficiency\n\nn is the map iterations for each independent orbit with t = t_max.\n\n"
    text += markdown_table(readable_rows(rows)) + ("\n" + markdown_table(notes(rows)) if notes(rows) else "")
    write_atomically(plan.out / "efficiency.md", text)
    draw_figure(plan, rows, plan.out / "figures")


def matched_task(folder: Path) -> Task:
    """The baseline of a built-in map's case, with as many map iterations as that took in all."""
    result = load(folder)
    keys = {name: result.settings[name] for name in ("t_max", "seed")}
    keys["uniform_samples"] = round(result.total_map_iterations / mean_escape_time(result))
    baseline = find_method(result.kind).plan(result.settings["map"], result.settings["params"], keys).baseline
    assert baseline
    return baseline
