"""From a run's counts to ρ(t) and the rest, with errors."""

import math

import numpy as np

from fmc_core.mcmc.replica import LYAPUNOV
from fmc_core.mcmc.state import CYCLE
from fmc_core.mcmc.wang_landau.histogram import measure_levels
from fmc_core.mcmc.wang_landau.records import (
    Run,
    SampleRun,
    StoredRun,
    TiltRun,
    UniformRun,
    awaits_step_trial,
    iterations,
)
from fmc_core.methods.escape_time import averages
from fmc_core.methods.escape_time.doubts import (
    JUMPS,
    NOT_EXAMINED,
    doubts,
    non_finite_fraction,
    notes,
    repeated_starts,
)
from fmc_core.methods.escape_time.escape_rate import EscapeRate, escape_rate
from fmc_core.methods.escape_time.witness.checks import (
    Check,
    check_counts,
    check_integrator,
    check_kappa,
    check_rounding,
    check_walk,
)
from fmc_core.methods.escape_time.witness.outdated import faults
from fmc_core.methods.tilted.estimates import analyse_tilt
from fmc_core.runtime.result import Result, Summary, Table, clock_summary, table_of
from fmc_core.runtime.storage.tables import plain
from fmc_core.statistics.jackknife import Estimate, leave_one_out
from fmc_core.statistics.significance import Shares
from fmc_core.statistics.slopes import late_slope, rate_summary
from fmc_core.systems.probes.integration import integration_summary

ENOUGH_COUNTS = 30  # for a level of a uniform sample to count as measured
TOO_DEEP = "levels above t"


def analyse(run: StoredRun) -> Result:
    if isinstance(run, TiltRun):
        return analyse_tilt(run)
    with np.errstate(divide="ignore", invalid="ignore"):  # an empty level is NaN
        summary, tables = _flat_histogram(run) if isinstance(run, SampleRun) else _uniform(run)
    survey = run.survey
    summary |= {
        "never_escaping_fraction": survey.never_escaping,
        "never_escaping_fraction_err": survey.never_escaping_err,
        "never_escaping_horizon": survey.horizon,
        **clock_summary(run.clock),
        "non_finite_fraction": non_finite_fraction(run),
        "notes": notes(run),
        **integration_summary(run.system, run.kept_orbits if isinstance(run, SampleRun) else []),
    }
    return Result(
        run.settings.model_dump(),
        {name: plain(value) for name, value in summary.items()},
        provenance=run.provenance,
        **tables,
    )


def _verdict(run: Run, reasons: list[str], checks: list[Check], rate: EscapeRate) -> Summary:
    kappa = rate.slope
    checks = [*check_integrator(run), *checks, *check_rounding(run)]
    objections = [check.objection for check in checks if check.objection]
    reasons = [*faults(run), *run.system.doubts(), *objections, *reasons]
    if run.ending == "done" and (not run.evidence or awaits_step_trial(run)) and run.format > 1:
        reasons.append(NOT_EXAMINED)
    return {
        "converged": not reasons,
        "why_not_converged": reasons,
        "witness": {check.name: check.record() for check in checks},
        **rate_summary("kappa", kappa.reported(run.system.interval) if kappa else None),
        "kappa_levels": kappa and kappa.levels,
        "why_no_kappa": rate.why_none or None,
    }


def _uniform(run: UniformRun) -> tuple[Summary, dict[str, Table]]:
    batches, t_max = run.counts + run.last_counts, run.settings.t_max
    counts, draws = batches.sum(axis=0), int(batches.sum())
    seen = np.where(counts > 0, counts, np.nan)[1:-1]
    density = {
        "t": np.arange(1, t_max + 1),
        "ln_rho": np.log(seen / draws),
        "ln_rho_err": np.sqrt(1 / seen - 1 / max(draws, 1)),
        "visits": counts[1:-1],
    }
    deepest = int(np.flatnonzero(np.r_[True, counts[1:-1] >= ENOUGH_COUNTS])[-1])
    reasons = [] if run.ending else ["the run has not finished"]
    reasons += repeated_starts(run.system.box, draws)
    if deepest < t_max:
        reasons.append(f"{TOO_DEEP} = {deepest} have fewer than {ENOUGH_COUNTS} samples each")
    totals = leave_one_out(batches)
    shares = Shares(totals / totals.sum(axis=1, keepdims=True), np.zeros(t_max + 2))
    checks = list(check_counts(run, shares)) if run.evidence else []
    rate = escape_rate(np.log(totals[:, :-1]), 1, deepest, run.survey.outlasting, run.system.has_clock)
    summary = _verdict(run, reasons, checks, rate)
    summary |= rate_summary("lambda", None) | {"why_no_lambda": "uniform sampling keeps no orbits"}
    summary |= {"round_trips": 0, "samples": draws, "steps": draws}
    return summary | {"map_iterations": iterations(counts), "still_inside": counts[-1]}, {"density": density}


def _flat_histogram(run: SampleRun) -> tuple[Summary, dict[str, Table]]:
    settings, walked = run.settings, measure_levels(run)
    used, visits = walked.used, walked.visits.sum(axis=0)
    ln_rho, norm_error = _normalised(run, walked.ln_share)
    ln_sigma, ln_sigma_err = _step_lengths(run)

    levels = np.arange(settings.t_min, settings.t_max + 1)
    density = {
        "ln_rho": ln_rho.value,
        "ln_rho_err": np.hypot(ln_rho.error, norm_error),
        "visits": visits.astype(np.int64),
        "ln_sigma": ln_sigma,
        "acceptance": walked.acceptance.value,
        "visits_err": walked.flatness.error * visits.sum(),
        "ln_sigma_err": ln_sigma_err,
        "acceptance_err": walked.acceptance.error,
    }
    tables = {"density": {"t": levels} | {name: values[levels] for name, values in density.items()}}
    tables["refinements"] = _refinements(run)

    window = (max(settings.t_min, run.survey.bottom + 1), settings.t_max)
    rate = escape_rate(ln_rho.rows, *window, run.survey.outlasting, run.system.has_clock)
    kappa = rate.slope
    spectrum = averages.level_means(run, LYAPUNOV, used)
    checks = []
    if run.evidence:
        checks = [
            *check_counts(run, _shares(run, ln_rho, norm_error)),
            *check_walk(run, ln_rho.rows[1:, run.stage.top], used),
            *(check_kappa(run, float(kappa.estimate.value), float(kappa.error)) if kappa else ()),
        ]
    summary = _verdict(run, doubts(run, walked.visits), checks, rate)
    summary |= averages.spectrum_summary(run, spectrum, rate, window[0])
    summary |= _sigma_summary(run, ln_sigma, window)
    box_means: dict[str, dict[str, np.ndarray]] = {}
    summary["observables"] = box_means
    if spectrum and not run.misses_stretching:
        tables["lyapunov"] = averages.finite_time_table(run, spectrum, levels)
    if spectrum:
        points = np.concatenate([replica.saddle for replica in run.replicas])
        tables["saddle"] = dict(zip(run.system.coordinates, points.T, strict=True))
    for name in settings.observables:
        if means := averages.level_means(run, name, used):
            tables["observables"] = tables.get("observables", {"t": levels}) | averages.columns(
                name, means, levels
            )
            box_means[name] = averages.box_mean(means, ln_rho.rows)
    summary["why_no_mean"] = {
        name: "some level has no measured orbit yet; raise --round-trips"
        for name in settings.observables
        if not np.isfinite(box_means.get(name, {}).get("mean", np.nan)).all()
    }
    return summary | _effort(run), tables


def _normalised(run: SampleRun, ln_share: Estimate) -> tuple[Estimate, float]:
    """Scaled to the survey's share of starts that escape by t_max, and the error of that."""
    draws, inside = run.survey.counts.sum(), run.survey.counts[-1]
    error = math.sqrt(max(inside, 1) / (draws * (draws - inside)))
    return Estimate(ln_share.rows + math.log1p(-inside / draws)), error


def _shares(run: SampleRun, ln_rho: Estimate, norm_error: float) -> Shares:
    inside = max(run.survey.counts[-1], 0.5)
    beyond = np.full((len(ln_rho.rows), 1), inside / run.survey.counts.sum())
    errors = np.r_[[norm_error] * len(ln_rho.value), inside**-0.5]
    return Shares(np.hstack([np.nan_to_num(np.exp(ln_rho.rows)), beyond]), errors)


def _step_lengths(run: SampleRun) -> tuple[np.ndarray, np.ndarray]:
    """ln σ where it was learnt, and the standard error of the walkers' last estimates."""
    nothing = np.full(run.settings.t_max + 1, np.nan)
    if not run.settings.uses_sigma or not run.refinements:
        return nothing, nothing
    last = run.refinements[-1]
    return last.ln_sigma, last.walker_ln_sigma.std(axis=0) / np.sqrt(len(last.states) - 1.0)


def _sigma_summary(run: SampleRun, ln_sigma: np.ndarray, window: tuple[int, int]) -> Summary:
    slope = None if run.misses_stretching else late_slope(-ln_sigma[None], *window)
    reason = JUMPS if run.misses_stretching else "σ has been learnt on too few levels, or none"
    return {
        "lambda_from_sigma": slope and slope.estimate.value / run.system.interval,
        "why_no_lambda_from_sigma": None if slope else reason,
    }


def _effort(run: SampleRun) -> Summary:
    states, production, shares = run.states, run.stage.production, run.stage.shares["endpoint"]
    effort = {
        name: int(states[name].sum()) * production for name in ("round_trips", "steps", "map_iterations")
    }
    trips = effort["round_trips"]
    ratio = Estimate(leave_one_out(states["map_iterations"]) / leave_one_out(states["round_trips"]))
    cost = effort["map_iterations"] / trips if trips else np.nan
    # A few walkers tell their scatter poorly. Round trips last about as variably as a diffusion's.
    error = np.fmax(ratio.error if np.isfinite(ratio.error) else np.nan, cost / math.sqrt(3 * max(trips, 1)))
    return {
        **effort,
        "iterations_per_round_trip": cost,
        "iterations_per_round_trip_err": error,
        "iterations_per_round_trip_bound": _cost_bound(run),
        "total_steps": run.learnt("steps") + int(states["steps"].sum()),
        "total_map_iterations": run.learnt("map_iterations") + int(states["map_iterations"].sum()),
        "endpoint_share": shares[0] / CYCLE if production else None,
        "window_share": run.stage.shares.get("window", [0])[0] / CYCLE if production else None,
        "endpoint_size": run.stage.tuning["endpoint_size"] if any(shares) else None,
        "bits": run.bits or None,
        "largest_residual": max(replica.residual for replica in run.replicas),
    }


def _cost_bound(run: SampleRun) -> float:
    """A round trip takes at least this many iterations, even if every walker was about to finish one."""
    stages = [(each.stage.top, each.states) for each in run.refinements] + [(run.stage.top, run.states)]
    bounds = []
    for top in {top for top, _ in stages}:  # a shorter range is never the dearer one
        states = np.concatenate([states for each, states in stages if each == top])
        trips = states["round_trips"].sum()
        bounds.append(
            states["map_iterations"].sum() / (trips + 2 * math.sqrt(trips + 1) + run.settings.walkers)
        )
    return max(bounds)


def _refinements(run: SampleRun) -> Table:
    rows = [
        {
            "refinement": number,
            "top": each.stage.top,
            "ln_f": each.stage.ln_f,
            **{name: each.total(name) for name in ("round_trips", "steps", "map_iterations")},
            "ln_rho_top": each.ln_rho[each.stage.top],
            "ln_rho_top_spread": each.walker_ln_rho[:, each.stage.top].std(),
            "ln_sigma_top": each.ln_sigma[each.stage.top],
        }
        for number, each in enumerate(run.refinements, 1)
    ]
    return table_of(rows)
