"""From the counts of uniform initial conditions to ρ(t) and κ, and the evidence that checks them."""

import numpy as np

from fmc_core.methods.escape_time.departures import together
from fmc_core.methods.escape_time.doubts import repeated_starts
from fmc_core.methods.escape_time.durations.counted import CountedTimes, counted_times
from fmc_core.methods.escape_time.durations.curves import TOO_UNEVEN
from fmc_core.methods.escape_time.escape_rate import EscapeRate, escape_rate, rate_of_the_tail
from fmc_core.methods.escape_time.exit_shares import exit_findings
from fmc_core.methods.escape_time.records import EscapeEvidence, UniformRun, iterations
from fmc_core.methods.escape_time.summary import closing_summary, judged, per_iteration_summary
from fmc_core.methods.escape_time.validation.checks import check_counts
from fmc_core.methods.escape_time.validation.exact_draws import WITNESS_SHARE, draw_exactly
from fmc_core.methods.escape_time.validation.in_doubles import exponents_summary, gather_in_doubles
from fmc_core.runtime.result import Result
from fmc_core.statistics.jackknife import Estimate, leave_one_out
from fmc_core.statistics.lifetimes import Lifetimes
from fmc_core.statistics.significance import Shares
from fmc_core.statistics.slopes import Slope, rate_summary
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.statistics.thresholds import ENOUGH_COUNTS
from fmc_core.systems.probes.population import Population
from fmc_core.systems.probes.rounding import ORBITS_TRIED, bits_needed, coarsened

TOO_DEEP = "levels above t"
_COORDINATES_DRAWN, _LEAST_DRAWS, _LONGEST = 2**14, 128, (256, 32)  # the last for a map, and for a flow
_FAR_BETTER = 2  # a fit to the whole tail, than the slope over the levels that have enough samples
_POLYNOMIAL = 4.0  # bits that twice the length may add by shear, which does not go on adding them


@np.errstate(divide="ignore", invalid="ignore")  # an empty bin is NaN
def analyse_counts(run: UniformRun) -> Result:
    batches, t_max = run.counts + run.last_counts, run.settings.t_max
    counts, draws = batches.sum(axis=0), int(batches.sum())
    seen = np.where(counts > 0, counts, np.nan)[1:-1]
    density = {"t": np.arange(1, t_max + 1), "ln_rho": np.log(seen / draws)}
    density |= {"ln_rho_err": np.sqrt(1 / seen - 1 / max(draws, 1)), "visits": counts[1:-1]}
    deepest = int(np.flatnonzero(np.r_[True, counts[1:-1] >= ENOUGH_COUNTS])[-1])
    reasons = [] if run.ending else ["the run has not finished"]
    reasons += repeated_starts(run.system.box, draws)
    if deepest < t_max:
        reasons.append(f"{TOO_DEEP} = {deepest} have fewer than {ENOUGH_COUNTS} samples each")
    totals = leave_one_out(batches)
    shares = Shares(totals / totals.sum(axis=1, keepdims=True), np.zeros(t_max + 2))
    checks = list(check_counts(run, shares)) if run.evidence else []
    rate = escape_rate(np.log(totals[:, :-1]), 1, deepest, run.pilot.outlasting, run.system.has_clock)
    if not run.system.has_clock and (late := rate_of_the_tail(counts, run.pilot)) and late.slope:
        rate = late if not rate.slope or rate.slope.error > _FAR_BETTER * late.slope.error else rate
    departures, tables = together(run.departures, run.last_departures), {"density": density}
    times, kappa = counted_times(departures, Lifetimes.in_log_bins(counts)), rate.slope
    if times:
        tables["survival"] = times.survival().table
    summary = judged(run, reasons, checks, _per_unit_time(rate, times) if run.system.duration else rate)
    summary |= per_iteration_summary(
        run.system, kappa and kappa.reported(1), times.mean_duration if times else None
    )
    no_exponent = rate_summary("lambda", None) | {"why_no_lambda": "uniform sampling keeps no orbits"}
    summary |= no_exponent if run.system.has_exact_arithmetic else exponents_summary(run)
    summary |= {"round_trips": 0, "samples": draws, "steps": draws}
    summary |= {"map_iterations": iterations(counts), "still_inside": counts[-1]}
    exits = exit_findings(run.system, departures, Lifetimes.by_t(counts))
    return Result.of(run, summary | closing_summary(run, exits), **tables, **exits.tables)


def _per_unit_time(rate: EscapeRate, times: CountedTimes | None) -> EscapeRate:
    if not (slope := rate.slope):
        return rate
    kappa, _, statistical, systematic = slope.reported(1)
    if not (found := times and times.rate(kappa, statistical, systematic, slope.bins[0])):
        return EscapeRate(None, f"{TOO_UNEVEN}; raise --samples")
    return EscapeRate(Slope(Estimate.with_error(*found[:2]), np.array(found.systematic), slope.bins))


def gather_evidence(run: UniformRun) -> EscapeEvidence:
    system, settings = run.system, run.settings
    if not system.has_exact_arithmetic:
        return gather_in_doubles(run, (run.counts + run.last_counts).sum(axis=0))
    iteration_work = 6 + system.dimension * system.evaluations
    work = iterations((run.counts + run.last_counts).sum(axis=0)) * iteration_work
    draws = draw_exactly(system, run.pilot, round(WITNESS_SHARE * work), stream(settings, Purpose.WITNESS))
    needed = _needed_by_draws(run, stream(settings, Purpose.ROUNDING))
    return EscapeEvidence(draws=draws, coarsened=coarsened(needed))


def _needed_by_draws(run: UniformRun, rng: np.random.Generator) -> np.ndarray:
    """A uniform run keeps no orbits. So some are drawn, and what they need is extrapolated to its depth."""
    system, population = run.system, Population(run.system, rng)
    depth = int(np.flatnonzero((run.counts + run.last_counts).sum(axis=0)[:-1]).max(initial=0))
    draws = population.affordable(_COORDINATES_DRAWN // system.dimension, _LEAST_DRAWS)
    points = population.box_points(draws)
    drawn = population.longest_orbits(points, min(depth, _LONGEST[system.has_integrator]), ORBITS_TRIED)
    if not drawn:
        return np.zeros(0)
    t = len(drawn[len(drawn) // 2]) - 1
    orbits = np.array([orbit[:t] for orbit in drawn if len(orbit) > t])
    whole, half = (bits_needed(system, orbits[:, :rows], rng) for rows in (t, t // 2))
    if not (len(whole) and len(half)):
        return whole
    growth = float(np.median(whole) - np.median(half)) / (t - t // 2)
    return whole + (growth * (depth - t) if growth * t / 2 > _POLYNOMIAL else 0)
