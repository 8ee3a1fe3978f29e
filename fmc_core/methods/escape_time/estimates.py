"""From a walk's histogram to ρ(t), κ, the exponents and the rest, with errors."""

import math

import numpy as np

from fmc_core.mcmc.state import CYCLE
from fmc_core.mcmc.wang_landau.histogram import measure_histogram
from fmc_core.mcmc.wang_landau.records import Stage
from fmc_core.methods.escape_time import averages
from fmc_core.methods.escape_time.context import EscapeContext
from fmc_core.methods.escape_time.doubts import doubts
from fmc_core.methods.escape_time.durations.walked import WalkedTimes, walked_times
from fmc_core.methods.escape_time.escape_rate import EscapeRate, escape_rate
from fmc_core.methods.escape_time.exit_shares import exit_findings, walked_shares
from fmc_core.methods.escape_time.records import LYAPUNOV, SampleRun
from fmc_core.methods.escape_time.summary import closing_summary, judged, per_iteration_summary
from fmc_core.methods.escape_time.validation.checks import (
    check_counts,
    check_kappa,
    check_splitting,
    check_walk,
)
from fmc_core.runtime.result import Result, Summary, Table, table_of
from fmc_core.runtime.validation import JUMPS
from fmc_core.statistics.jackknife import Estimate, leave_one_out
from fmc_core.statistics.lifetimes import Lifetimes
from fmc_core.statistics.significance import Shares
from fmc_core.statistics.slopes import late_slope

_COUNTS = ("round_trips", "steps", "map_iterations")


@np.errstate(divide="ignore", invalid="ignore")  # an empty bin is NaN
def analyse_walk(run: SampleRun) -> Result:
    settings, walked = run.settings, measure_histogram(run)
    used, visits = walked.used, walked.visits.sum(axis=0)
    ln_rho, norm_error = _normalised(run, walked.ln_share)
    ln_sigma, ln_sigma_err = _step_lengths(run)

    bins = np.arange(settings.t_min, settings.t_max + 1)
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
    tables = {"density": {"t": bins} | {name: values[bins] for name, values in density.items()}}
    tables["refinements"] = _refinements(run)

    window, (per_iteration, rate, times) = _window(run), rates_of_walk(run, ln_rho)
    kappa = per_iteration.slope
    spectrum = averages.means_by_time(run, LYAPUNOV, used)
    checks = []
    if run.evidence:
        checks = [
            *check_counts(run, _shares(run, ln_rho, norm_error)),
            *check_splitting(run, ln_rho),
            *check_walk(run, ln_rho.rows[1:, run.stage.upper], used),
            *(check_kappa(run, float(kappa.estimate.value), float(kappa.error)) if kappa else ()),
        ]
    summary = judged(run, doubts(run, walked.visits), checks, rate)
    if times:
        summary |= averages.spectrum_summary(run, times.spectrum(), rate, window[0], times.last)
        tables["survival"] = times.survival().table
    else:
        summary |= averages.spectrum_summary(run, spectrum, rate, *window)
    summary |= per_iteration_summary(
        run.system, kappa and kappa.reported(1), times.step_duration[0] if times else None
    )
    summary |= _sigma_summary(run, ln_sigma, window, times.step_duration[0] if times else run.system.interval)
    box_means: dict[str, dict[str, np.ndarray]] = {}
    summary["observables"] = box_means
    if spectrum and not run.misses_stretching:
        tables["lyapunov"] = averages.finite_time_table(run, spectrum, bins, times)
    if spectrum:
        points = np.concatenate([replica.saddle for replica in run.replicas])
        tables["saddle"] = dict(zip(run.system.rays.coordinates, points.T, strict=False))
    for name in settings.observables:
        if means := averages.means_by_time(run, name, used):
            tables.setdefault("observables", {"t": bins}).update(averages.columns(name, means, bins))
            box_means[name] = averages.box_mean(means, ln_rho.rows)
    found = {name: box_means.get(name, {}).get("mean", np.nan) for name in settings.observables}
    reason = "some level has no measured orbit yet; raise --round-trips"
    summary["why_no_mean"] = {name: reason for name, mean in found.items() if not np.isfinite(mean).all()}
    exits = exit_findings(
        run.system, run.pilot.departures, Lifetimes.by_t(run.pilot.counts), walked_shares(run)
    )
    return Result.of(run, summary | _effort(run) | closing_summary(run, exits), **tables, **exits.tables)


def _window(run: SampleRun) -> tuple[int, int]:
    return max(run.settings.t_min, run.pilot.lower + 1), run.settings.t_max


@np.errstate(divide="ignore", invalid="ignore")
def rates_of_walk(run: SampleRun, ln_rho: Estimate) -> tuple[EscapeRate, EscapeRate, WalkedTimes | None]:
    """For each iteration, and as it is reported. The two differ where steps have durations."""
    rate = escape_rate(ln_rho.rows, *_window(run), run.pilot.outlasting, run.system.has_clock)
    if times := walked_times(run, ln_rho, rate, _window(run)[0]):
        return rate, times.rate, times
    return rate, EscapeRate(None, "no orbit has been measured yet") if run.system.duration else rate, None


def _normalised(run: SampleRun, ln_share: Estimate) -> tuple[Estimate, float]:
    """Scaled to the pilot run's share of orbits that escape by t_max, and the error of that."""
    draws, inside = run.pilot.counts.sum(), run.pilot.counts[-1]
    error = math.sqrt(max(inside, 1) / (draws * (draws - inside)))
    return Estimate(ln_share.rows + math.log1p(-inside / draws)), error


def _shares(run: SampleRun, ln_rho: Estimate, norm_error: float) -> Shares:
    inside = max(run.pilot.counts[-1], 0.5)
    beyond = np.full((len(ln_rho.rows), 1), inside / run.pilot.counts.sum())
    errors = np.r_[[norm_error] * len(ln_rho.value), inside**-0.5]
    return Shares(np.hstack([np.nan_to_num(np.exp(ln_rho.rows)), beyond]), errors)


def _step_lengths(run: SampleRun) -> tuple[np.ndarray, np.ndarray]:
    """ln σ where it was learnt, and the standard error of the walkers' last estimates."""
    nothing = np.full(run.settings.t_max + 1, np.nan)
    if not run.settings.uses_sigma or not run.refinements:
        return nothing, nothing
    last = run.refinements[-1]
    return last.ln_sigma, last.walker_ln_sigma.std(axis=0) / np.sqrt(len(last.states) - 1.0)


def _sigma_summary(run: SampleRun, ln_sigma: np.ndarray, window: tuple[int, int], interval: float) -> Summary:
    slope = None if run.misses_stretching else late_slope(-ln_sigma[None], *window)
    reason = JUMPS if run.misses_stretching else "σ has been learnt on too few levels, or none"
    rate = slope and slope.estimate.value / interval
    return {"lambda_from_sigma": rate, "why_no_lambda_from_sigma": None if slope else reason}


def _effort(run: SampleRun) -> Summary:
    states, production = run.states, run.stage.production
    effort = {name: run.total(name) * production for name in _COUNTS}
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
        **_moves(run.stage),
        "bits": run.bits or None,
        "largest_residual": max(replica.residual for replica in run.replicas),
    }


def _moves(stage: Stage) -> Summary:
    chosen = {name: move for name, move in sorted(EscapeContext.MOVES.items()) if move.share}
    shares = {name: stage.shares.get(name, [0]) for name in chosen}
    summary: Summary = {f"{name}_share": share[0] / CYCLE for name, share in shares.items()}
    reported = [(key, any(shares[name])) for name, move in chosen.items() for key in move.reported]
    tuning = {key: stage.tuning[key] if is_used else None for key, is_used in reported}
    return (summary if stage.production else dict.fromkeys(summary)) | tuning


def _cost_bound(run: SampleRun) -> float:
    """A round trip takes at least this many iterations, even if every walker was about to finish one."""
    stages = [(each.stage.upper, each.states) for each in run.refinements] + [(run.stage.upper, run.states)]
    bounds = []
    for upper in {upper for upper, _ in stages}:  # a shorter range is never the dearer one
        states = np.concatenate([states for each, states in stages if each == upper])
        trips = states["round_trips"].sum()
        most_trips = trips + 2 * math.sqrt(trips + 1) + run.settings.walkers
        bounds.append(states["map_iterations"].sum() / most_trips)
    return max(bounds)


def _refinements(run: SampleRun) -> Table:
    rows = []
    for number, each in enumerate(run.refinements, 1):
        upper = each.stage.upper
        row = {"refinement": number, "top": upper, "ln_f": each.stage.ln_f}
        row |= {name: each.total(name) for name in _COUNTS} | {"ln_rho_top": each.ln_rho[upper]}
        row |= {"ln_rho_top_spread": each.walker_ln_rho[:, upper].std(), "ln_sigma_top": each.ln_sigma[upper]}
        rows.append(row)
    return table_of(rows)
