"""Each number that the paper states, beside ours.

A number agrees if it is within three standard errors plus the paper's rounding, and roughly agrees if
it is within 2%. The other rows state their own test.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmc_core.pipeline.paper.efficiency import LN_10, mean_escape_time
from fmc_core.pipeline.paper.runs import CANTOR_RATE, A, B
from fmc_core.pipeline.planning.plan import Plan
from fmc_core.pipeline.summaries.loading import load
from fmc_core.runtime.result import Result, Table, is_number, with_error
from fmc_core.runtime.storage.atomic import write_atomically
from fmc_core.runtime.storage.tables import write_columns, write_rows
from fmc_core.runtime.terminal.readable import markdown_table
from fmc_core.statistics.thresholds import ENOUGH_COUNTS, LONE_DEVIATION
from fmc_core.systems.lookup import bind

_FLAT = 0.8  # Wang and Landau's criterion
_LABEL_N = "The paper labels this figure N = 4; its numbers are those of N = 2, a four-dimensional map."
_LABEL_DIMENSION = "The paper gives this for 2N = 30; ours passes it between N = 10 and 11."
_SIGMA_NOTES = {
    2: "The paper's value is exp(−1.33 × 237), with no prefactor.",
    4: "The shortest step of auto. λ hardly depends on N, so σ cannot tell N = 2 from 4.",
}
HenonRuns = dict[tuple[int, int, str], Result]  # converged, by (N, t_max, moves)


class Row(NamedTuple):
    quantity: str
    paper: str
    ours: float = math.nan
    ours_err: float = math.nan
    agrees: str = "not run"
    note: str = ""


def _side_by_side(**runs: Result) -> Table:
    first, second = runs.values()
    table = {"t": first.t}
    for name, run in runs.items():
        table |= {f"ln_rho_{name}": run.ln_rho, f"ln_rho_{name}_err": run.ln_rho_err}
    deviation = (first.ln_rho - second.ln_rho) / np.hypot(first.ln_rho_err, second.ln_rho_err)
    return table | {"deviation": deviation, "agree": np.abs(deviation) < LONE_DEVIATION}


def _number(
    quantity: str, stated: float, rounding: float, ours: tuple[float, float] | None, note: str = ""
) -> Row:
    if ours is None or not all(map(is_number, ours)):
        return Row(quantity, f"{stated:.5g}", note=note)
    gap = abs(ours[0] - stated)
    verdict = "yes" if gap <= 3 * ours[1] + rounding else "roughly" if gap <= 0.02 * abs(stated) else "no"
    return Row(quantity, f"{stated:.5g}", *ours, verdict, note)


def _claim(quantity: str, paper: str, ours: tuple[float, float], holds: bool, test: str) -> Row:
    verdict = "not run" if not is_number(ours[0]) else "yes" if holds else "no"
    return Row(quantity, paper, *ours, verdict, test)


def _ratio(result: Result, column: str, first: int, second: int) -> tuple[float, float]:
    """Of the column at two places, with an error that ignores their correlation."""
    values, errors = result[column][[first, second]], result[f"{column}_err"][[first, second]]
    return float(values[0] / values[1]), float(values[0] / values[1] * np.hypot(*(errors / values)))


def _cantor_rows(below: Result, at: Result, above: Result) -> Iterator[Row]:
    yield _number("Cantor set (3, 4): κ", -math.log(1 / A + 1 / B), 0, (at.kappa, at.kappa_err))
    yield _number("Cantor set (3, 4): λ_L", CANTOR_RATE, 0, (at["lambda"], at.lambda_err))
    ratios = [_ratio(run, "acceptance", 34, 9) for run in (below, at, above)]
    name = "Cantor set: A(35)/A(10) for λ {} λ_L"
    yield _claim(name.format("<"), "falls", ratios[0], ratios[0][0] < _FLAT, "Below 0.8.")
    is_constant = _FLAT < ratios[1][0] < 1 / _FLAT
    yield _claim(name.format("="), "constant", ratios[1], is_constant, "From 0.8 to 1.25.")
    yield _claim(name.format(">"), "rises", ratios[2], ratios[2][0] > 1, "Above 1.")


def _flat_histogram_rows(walk: Result, uniform: Result) -> Iterator[Row]:
    yield _number("N = 2: λ_L from the orbits", 1.33, 0.005, (walk["lambda"], walk.lambda_err))
    late = walk.t > walk.t[-1] // 4
    slope, covariance = np.polyfit(walk.t[late], -walk.ln_sigma[late], 1, cov=True)
    yield _number("N = 2: λ_L from σ(t)", 1.33, 0.005, (slope[0], math.sqrt(covariance[0, 0])))
    deviation = _side_by_side(walk=walk, uniform=uniform)["deviation"][uniform.visits >= ENOUGH_COUNTS]
    yield _agreement("N = 2: ρ(t) against uniform sampling", "coincide", deviation)
    lowest = int(walk.visits.argmin())
    share = (walk.visits[lowest] / walk.visits.mean(), walk.visits_err[lowest] / walk.visits.mean())
    test = "Within 3 errors of 0.8 or more."
    yield _claim("N = 2: lowest H(t) over the mean", "flat", share, share[0] + 3 * share[1] >= _FLAT, test)
    inner = walk.acceptance[4:-1]
    ratio = _ratio(walk, "acceptance", 4 + int(inner.argmin()), 4 + int(inner.argmax()))
    is_flat = ratio[0] + 3 * ratio[1] >= _FLAT
    yield _claim("N = 2: lowest A(t) over highest, 5 ≤ t < 45", "flat", ratio, is_flat, test)


def _agreement(quantity: str, paper: str, deviation: np.ndarray) -> Row:
    worst = float(np.abs(deviation).max())
    test = f"The largest deviation of {len(deviation)} levels, in standard errors; below {LONE_DEVIATION:g}."
    return _claim(quantity, paper, (worst, math.nan), worst < LONE_DEVIATION, test)


def _cost_slope(places: list[float], runs: list[Result]) -> tuple[float, float]:
    """Of ln n. Scatter beyond the points' errors widens the slope's."""
    if len(runs) < 3:
        return math.nan, math.nan
    costs = np.array([run.iterations_per_round_trip for run in runs])
    weights = costs / [run.iterations_per_round_trip_err for run in runs]
    fits = [np.polyfit(places, np.log(costs), 1, w=weights, cov=kind) for kind in (True, "unscaled")]
    return fits[0][0][0], math.sqrt(max(covariance[0, 0] for _, covariance in fits))


def _efficiency_rows(runs: HenonRuns) -> Iterator[Row]:
    def last(key: tuple[int, int], column: str) -> tuple[float, float] | None:
        run = runs.get((*key, "isotropic")) or runs.get((*key, "auto"))
        return (run[column][-1] / LN_10, run[f"{column}_err"][-1] / LN_10) if run else None

    for sites in (4, 2):
        yield _number(f"N = {sites}: log10 ρ(237)", -109, 0.5, last((sites, 237), "ln_rho"), _LABEL_N)
        sigma = last((sites, 237), "ln_sigma")
        yield _number(f"N = {sites}: log10 σ(237)", -137, 0.5, sigma, _SIGMA_NOTES[sites])
        papers = {t: run for (N, t, moves), run in runs.items() if (N, moves) == (sites, "isotropic")}
        series = {t: run for t, run in papers.items() if t >= 8}
        power = _cost_slope(list(np.log(list(series))), list(series.values()))
        holds = power[0] + 3 * power[1] >= 3 and power[0] <= 3.5
        yield _claim(f"N = {sites}: power of t_max in n", "slightly over 3", power, holds, "From 3 to 3.5.")
    series = {N: run for (N, t, moves), run in runs.items() if (t, moves) == (16, "isotropic")}
    growth = _cost_slope(list(series), list(series.values()))
    grows = growth[0] > 3 * growth[1]
    yield _claim("t_max = 16: slope of ln n in N", "positive", growth, grows, "By 3 errors.")
    for sites in (15, 10):
        rho = last((sites, 16), "ln_rho")
        run = runs.get((sites, 16, "isotropic")) or runs.get((sites, 16, "auto"))
        cost = (math.log10(mean_escape_time(run)) - rho[0], rho[1]) if rho and run else None
        yield _number(f"N = {sites}: log10 n(16), uniform", 34, 0.5, cost, _LABEL_DIMENSION)


def _henon_runs(plan: Plan) -> HenonRuns:
    runs: HenonRuns = {}
    for run in (case.run for case, _ in plan.compared if case.run.settings.map == "henon"):
        sites, result = int(run.settings.params["N"]), load(plan.out / run.folder)
        is_the_papers = run.settings.params == bind("henon", {"N": sites})[0].params
        if result.converged and result.t[0] == 1 and is_the_papers:
            runs[sites, result.settings["t_max"], result.settings["moves"]] = result
    return runs


def readable_rows(rows: list[dict[str, str]]) -> list[dict[str, str]]:
    """From the cells of comparison.tsv."""
    ours = [with_error(float(row.pop("ours")), float(row.pop("ours_err"))) for row in rows]
    firsts = [{"quantity": row["quantity"], "paper": row["paper"]} for row in rows]
    return [first | {"ours": text} | row for first, text, row in zip(firsts, ours, rows, strict=True)]


def write(plan: Plan) -> None:
    assert plan.paper
    henon, *cantor, shadow, exact = (load(plan.out / walk.folder) for walk in plan.paper.walks)
    engines = _side_by_side(shadow=shadow, exact=exact)
    found = [
        *_cantor_rows(*cantor),
        *_flat_histogram_rows(henon, load(plan.out / plan.paper.matched_folder)),
        *_efficiency_rows(_henon_runs(plan)),
        _agreement("N = 2, t_max = 8: shadow engine against exact", "–", engines["deviation"]),
    ]
    rows = [row._asdict() for row in found]
    write_columns(plan.out / "engines.tsv", engines)
    write_rows(plan.out / "comparison.tsv", rows)
    write_atomically(plan.out / "comparison.md", markdown_table(readable_rows(rows)))
