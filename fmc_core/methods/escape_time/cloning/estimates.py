"""From the populations to ρ(t), the survival and κ. Errors come from leaving each batch of them out."""

import math
from collections.abc import Iterator

import numpy as np

from fmc_core.methods.escape_time.cloning.pooling import choose_pools
from fmc_core.methods.escape_time.cloning.records import BATCHES, CloningRun, Populations
from fmc_core.methods.escape_time.escape_rate import EscapeRate, escape_rate
from fmc_core.methods.escape_time.exit_shares import (
    SharesByTime,
    binomial_error,
    exit_findings,
    overall_shares,
)
from fmc_core.methods.escape_time.summary import closing_summary, judged
from fmc_core.methods.escape_time.thresholds import WIDEST_SCATTER
from fmc_core.methods.escape_time.validation.checks import check_counts
from fmc_core.methods.escape_time.validation.in_doubles import exponents_summary
from fmc_core.runtime.result import Result, Table
from fmc_core.runtime.step_size import Estimates
from fmc_core.statistics.jackknife import Estimate, leave_one_out
from fmc_core.statistics.lifetimes import LOG_ENDS, Lifetimes
from fmc_core.statistics.significance import Shares
from fmc_core.statistics.slopes import Slope
from fmc_core.statistics.thresholds import ENOUGH_COUNTS, LEAST_ROUND_TRIPS

_FITTED = 256  # times at most
_ROUNDING, _WEAK = 1e-16, 1e-3  # of the region; it only decides which cause is named
_TIMES_COMPARED = 8


def _ln_rows(populations: Populations) -> np.ndarray:
    """Of the shares that escape at each t, and lastly stay: from all batches, and then without each."""
    counts = np.bincount(np.arange(populations.count) % BATCHES, minlength=1)
    ln_masses = populations.ln_masses[: len(counts)]
    largest = np.nan_to_num(ln_masses.max(axis=0), neginf=0)
    return (
        np.log(leave_one_out(np.exp(ln_masses - largest)).clip(0) / leave_one_out(counts)[:, None]) + largest
    )


@np.errstate(divide="ignore", invalid="ignore")
def analyse_clones(run: CloningRun) -> Result:
    system, populations, t_max = run.system, run.populations, run.settings.t_max
    ln_rows = _ln_rows(populations)
    ln_survival = np.logaddexp.accumulate(ln_rows[:, :0:-1], axis=1)[:, ::-1]  # by t, from 0
    density = _density(populations, ln_rows, ln_survival)
    checks = list(check_counts(run, Shares(np.exp(ln_rows), np.zeros(t_max + 2)))) if run.evidence else []
    doubts = list(_doubts(run, density))
    rate = _rate(run, ln_survival) if populations.scatter <= WIDEST_SCATTER else EscapeRate(None, _SCATTERED)
    summary = judged(run, doubts, checks, rate) | exponents_summary(run)
    summary |= {"method": "cloning", "populations": run.done, "population_size": populations.size}
    summary |= {"round_trips": run.done, "map_iterations": run.iterations, "scatter": populations.scatter}
    exits = exit_findings(system, run.pilot.departures, Lifetimes.by_t(run.pilot.counts), _exit_shares(run))
    t = np.append(LOG_ENDS[1:][LOG_ENDS[1:] < t_max], t_max)
    inside = Estimate(ln_survival[:, (t := t[np.isfinite(ln_survival[0, t])])])
    survival = {
        "t": t,
        "ln_survival": inside.value,
        "ln_survival_err": np.fmax(inside.error, 1 / populations.at_risk[t]),
    }
    survival |= {"time": t * system.interval} if system.has_own_time else {}
    density = {name: column[run.settings.t_min - 1 :] for name, column in density.items()}
    return Result.of(
        run, summary | closing_summary(run, exits), density=density, survival=survival, **exits.tables
    )


_SCATTERED = "the populations do not agree"


def _density(populations: Populations, ln_rows: np.ndarray, ln_survival: np.ndarray) -> Table:
    escapes = populations.escapes[:-1]
    firsts, unevenness = choose_pools(escapes, populations.at_risk[:-1])
    widths = np.diff(firsts, append=len(escapes))
    leaving, arriving = (
        np.logaddexp.reduceat(each, firsts - 1, axis=1) for each in (ln_rows[:, 1:-1], ln_survival[:, :-1])
    )
    ln_rho = Estimate(ln_survival[:, :-1] + (leaving - arriving).repeat(widths, axis=1))
    behind = np.add.reduceat(escapes, firsts).repeat(widths)
    # Where one batch has seen all of a level's escapes, the jackknife has no value.
    error = np.hypot(np.where(np.isfinite(ln_rho.error), ln_rho.error, 1), unevenness.repeat(widths))
    values, errors = (np.where(behind > 0, each, np.nan) for each in (ln_rho.value, error))
    return {"t": np.arange(1, len(escapes)), "ln_rho": values, "ln_rho_err": errors, "visits": behind}


def _rate(run: CloningRun, ln_survival: np.ndarray) -> EscapeRate:
    """What never escapes would bend the survival, which then shows no rate."""
    stride = -(-run.settings.t_max // _FITTED)
    rows = ln_survival[:, ::stride]
    first = -(-run.settings.t_min // stride)
    found = escape_rate(rows, first, rows.shape[1] - 1, None, run.system.has_clock, stride)
    if not (slope := found.slope):
        return found
    bins = [each * stride for each in slope.bins]
    return EscapeRate(Slope(Estimate(slope.estimate.rows / stride), slope.systematic / stride, bins))


def _doubts(run: CloningRun, density: Table) -> Iterator[str]:
    populations = run.populations
    if not run.ending:
        yield "the run has not finished"
    elif populations.scatter > WIDEST_SCATTER:
        dead = int(np.isneginf(populations.ln_survivals).sum())
        what = (
            f"{dead} died out"
            if dead
            else f"they differ by a factor of {math.exp(populations.scatter**0.5):.2g}"
        )
        seen = f"of {run.done} populations of {populations.size:,} orbits, {what}"
        if (kick := max(run.kick, _ROUNDING)) < _WEAK:
            yield (
                f"the noise is too weak for copies to part before they escape, at {kick:.1g} of the box in "
                f"a step: {seen}. Lower --t-max, or set the noise to 0, and the walk will go deeper"
            )
        else:
            cause = "as when most copies escape before the noise parts them, or a few orbits stay far longer"
            yield f"{seen}, {cause}: lower --t-max"
    elif density["visits"][-1] < ENOUGH_COUNTS:
        yield (
            f"fewer than {ENOUGH_COUNTS} orbits escaped near t_max, as when those that are left are "
            "trapped: lower --t-max, or use fmc rate"
        )
    elif run.done < LEAST_ROUND_TRIPS:
        yield f"{run.done} populations are too few for an error; raise --round-trips to {LEAST_ROUND_TRIPS}"


def _exit_shares(run: CloningRun) -> SharesByTime | None:
    ways = run.populations.ways[: run.done]
    if not len(seen := np.flatnonzero(ways.any(axis=(0, 2)))):
        return None
    totals = leave_one_out(ways[:, seen])
    counts = totals.sum(axis=2, keepdims=True)
    shares = Estimate(totals / counts)
    errors = np.fmax(shares.error, binomial_error(shares.value, counts[0]))
    return SharesByTime(np.minimum(LOG_ENDS[seen], run.settings.t_max), shares.value, errors)


def compared_results(result: Result) -> Estimates:
    """For the check of a flow's step. There may be so many levels that some would differ by chance."""
    table = result.survival
    for row in np.unique(np.linspace(0, len(table["t"]) - 1, _TIMES_COMPARED).astype(int))[: len(table["t"])]:
        yield (
            f"the share inside at t = {table['t'][row]}",
            table["ln_survival"][row],
            table["ln_survival_err"][row],
        )
    if result.kappa is not None:
        yield "κ", result.kappa, result.kappa_err
    for name, (share, error) in overall_shares(result).items():
        yield f"the share of {name}", share, error or 0.0
