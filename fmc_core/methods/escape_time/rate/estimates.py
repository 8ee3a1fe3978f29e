"""From a run's tallies, and its walk, to the result of `fmc rate`."""

import math
from dataclasses import astuple
from typing import cast

import numpy as np

from fmc_core.methods.escape_time.decay import crossover, drift_text, has_trapped_orbits, is_shown, law_text
from fmc_core.methods.escape_time.doubts import repeated_starts
from fmc_core.methods.escape_time.durations.curves import TOO_UNEVEN
from fmc_core.methods.escape_time.exit_shares import exit_findings, walked_shares
from fmc_core.methods.escape_time.exponents.spectrum import (
    NO_SADDLE,
    NOT_YET,
    spectrum_of,
    spectrum_summary,
    why_unmeasured,
)
from fmc_core.methods.escape_time.no_escape import bound_and_advice, rate_bound
from fmc_core.methods.escape_time.rate import lifetimes as of_lifetimes
from fmc_core.methods.escape_time.rate.reading import Reading
from fmc_core.methods.escape_time.rate.records import RateRun
from fmc_core.methods.escape_time.rate.witness import check_direct, check_each_other, checks_of
from fmc_core.methods.escape_time.summary import per_iteration_summary
from fmc_core.runtime.records import Clock
from fmc_core.runtime.result import Result, Summary, clock_summary
from fmc_core.runtime.validation import JUMPS
from fmc_core.statistics.lifetimes import LOG_ENDS, Lifetimes
from fmc_core.statistics.significance import objections, verdict
from fmc_core.statistics.slopes import SUFFIXES, rate_summary
from fmc_core.statistics.tails import CUTS, EXPONENTIAL, POWER_LAW, Tail
from fmc_core.statistics.thresholds import LEAST_FOR_A_SLOPE
from fmc_core.systems.probes.integration import integration_summary

NEITHER = "neither"
_OF_EXPONENTS = [name + suffix for name in ("lambda", "lyapunov_spectrum") for suffix in SUFFIXES]


def analyse_rate(run: RateRun) -> Result:
    reading, walk = Reading(run), _result_of_the_walk(run)
    tail = _reported_tail(reading)
    system = run.system.with_steps(run.steps) if run.steps != run.system.steps else run.system
    notes, walked = system.notes(), walked_shares(run.walk) if run.walk else None
    exits = exit_findings(system, run.departures, reading.lifetimes, walked)
    if run.method == "walk" and walk:
        assert run.walk
        of_the_pilot = exit_findings(
            system, run.walk.pilot.departures, Lifetimes.by_t(run.walk.pilot.counts), walked
        ).notes
        # A tail that ends before the walk's fit begins may lie in the transient.
        is_telling = (
            tail and tail.fitted_count >= LEAST_FOR_A_SLOPE and tail.last > (walk.kappa_levels or [0])[0]
        )
        checks = [*checks_of(walk), *check_each_other(reading, tail if is_telling else None, walk)]
        tail, found = None, _by_the_walk(walk)
        notes = [each for each in walk.notes if each not in of_the_pilot]
        doubts = walk.why_not_converged if run.ending == "done" else []
    else:
        checks = list(check_direct(reading, tail, walk if walk and walk.witness else None))
        found = _by_direct_sampling(reading, tail) | _exponents(run, tail, walk)
        doubts = [*system.doubts(), *repeated_starts(system.box, run.main.starts)]
        if run.doubts_decay and tail and tail.law == EXPONENTIAL:
            doubts.append("a walk, which looks deeper, could not confirm κ: fmc sample will tell more")
    reasons = list(dict.fromkeys([*objections(checks), *_shortcomings(reading, tail, found), *doubts]))
    why_method = run.why_method or "the pilot run has not finished"
    summary: Summary = verdict(reasons, checks) | {"method": run.method, "why_method": why_method} | found
    summary |= of_lifetimes.summary(
        reading.lifetimes, tail, system, reading.caught_by_rounding, reading.times
    )
    summary |= exits.summary | {"samples": round(reading.lifetimes.starts), "map_iterations": run.iterations}
    if reading.lifetimes.starts and not reading.lifetimes.escapes.any():
        summary["kappa_upper_bound"] = rate_bound(reading.lifetimes, system)
    summary |= clock_summary(_clock(run)) | integration_summary(system, [])
    summary["notes"] = [*exits.notes, *notes, *_notes(reading, tail, found)]
    table = of_lifetimes.survival_table(
        reading.lifetimes, walk if run.method == "walk" else None, system, reading.times
    )
    return Result.of(run, summary, survival=table, **exits.tables)


def _result_of_the_walk(run: RateRun) -> Result | None:
    if not run.walk:
        return None
    from fmc_core.methods.escape_time.estimates import analyse_walk

    return analyse_walk(run.walk)


def _reported_tail(reading: Reading) -> Tail | None:
    """A power law's exponent may drift, which its error then shows. A rate that drifts is no rate."""
    tail = reading.tail
    if not (tail and is_shown(tail)) or (
        tail.law == EXPONENTIAL and reading.is_receding and reading.kappa_of(tail)
    ):
        return None
    return tail._replace(systematic=math.hypot(tail.systematic, reading.reported_step_error))


def _by_the_walk(walk: Result) -> Summary:
    names = [*(f"kappa{suffix}" for suffix in SUFFIXES), "why_no_kappa", *_OF_EXPONENTS, "why_no_lambda"]
    law = NEITHER if walk.kappa is None else EXPONENTIAL
    found: Summary = {"decay": law, "fitted_range": walk.kappa_levels, "crossover": None}
    no_exponent = rate_summary("tail_exponent", None) | {"why_no_tail_exponent": "the tail is no power law"}
    found |= {name: walk[name] for name in names}
    found |= {name: walk[name] for name in walk.summary if name.startswith(("kappa_per", "mean_duration"))}
    if walk.kappa is None:  # the walk's own reason would speak of a --t-max
        found["why_no_kappa"] = "the walk has not measured it yet"
    return found | no_exponent


def _by_direct_sampling(reading: Reading, tail: Tail | None) -> Summary:
    interval, lifetimes = reading.interval, reading.lifetimes
    found: Summary = {
        "decay": tail.law if tail else NEITHER,
        "fitted_range": tail and [tail.first, tail.last],
    }
    found["crossover"] = reading.tail and crossover(lifetimes, reading.tail, interval)
    if tail:
        why_none = f"the tail shows {law_text(tail, interval)}"
    elif lifetimes.escapes.any():
        why_none = (
            f"the lifetimes show neither exponential decay nor a power law: {drift_text(lifetimes, interval)}"
        )
    else:
        why_none = "no orbit has escaped"
    fitted = tail and np.array([tail.exponent, tail.error, tail.statistical, tail.systematic])
    is_exponential, is_power = (bool(tail and tail.law == law) for law in (EXPONENTIAL, POWER_LAW))
    rate = reading.kappa_of(tail) if tail and is_exponential else None
    found |= rate_summary("kappa", rate and [rate.kappa, rate.error, rate.statistical, rate.systematic])
    found["why_no_kappa"] = None if rate else TOO_UNEVEN if is_exponential else why_none
    found |= rate_summary("tail_exponent", fitted if is_power else None)
    found["why_no_tail_exponent"] = None if is_power else why_none
    return found | per_iteration_summary(reading.run.system, fitted if is_exponential else None, interval)


def _exponents(run: RateRun, tail: Tail | None, walk: Result | None) -> Summary:
    """Those of a checking walk are taken if they are the more precise."""
    spectrum, why_none = None, NOT_YET
    if not tail or tail.law != EXPONENTIAL:
        why_none = NO_SADDLE
    elif run.misses_stretching:
        why_none = JUMPS
    elif run.evidence:
        spectrum = spectrum_of(run.system, run.evidence.growth, run.evidence.stride)
        why_none = why_unmeasured(run.system)
    if (
        walk
        and walk.converged
        and walk["lambda_err"]
        and (spectrum is None or walk["lambda_err"] < spectrum[1, 0])
    ):
        return {name: walk[name] for name in [*_OF_EXPONENTS, "why_no_lambda"]}
    return spectrum_summary(spectrum, why_none)


def _shortcomings(reading: Reading, tail: Tail | None, found: Summary) -> list[str]:
    run = reading.run
    if run.ending not in ("budget", "stalled"):
        return [] if run.ending else ["the run has not finished"]
    lifetimes = reading.lifetimes
    if not lifetimes.escapes.any():
        return [
            f"none of {lifetimes.starts:,.0f} starts escaped, though some were followed to t = "
            f"{LOG_ENDS[lifetimes.last_bin]:,}. {bound_and_advice(lifetimes, run.system)}. A larger "
            "--max-seconds looks further, unless an attractor fills the box"
        ]
    if run.ending == "budget":
        kappa, error = (cast("float | None", found[name]) for name in ("kappa", "kappa_err"))
        is_precise = bool(kappa and error and error <= run.settings.precision * kappa)
        if is_precise or (run.method == "direct" and reading.shortfall <= 1):
            return [
                f"the precision was reached, but the checks were not finished in {run.elapsed:.3g} seconds"
            ]
        return [f"the precision of {run.settings.precision:g} was not reached in {run.elapsed:.3g} seconds"]
    if tail and tail.law == EXPONENTIAL and not reading.kappa_of(tail):
        return [f"{TOO_UNEVEN}: in physical time the decay may not be exponential"]
    if lifetimes.last_escape <= CUTS[0]:
        return [f"no orbit escaped later than t = {lifetimes.last_escape}: the box seems to miss the saddle"]
    what = "the tail's exponent keeps changing" if tail else "the decay has not settled on a law"
    deeper = ", or use fmc sample, which clones survivors and so looks deeper" * run.system.has_noise
    return [f"{what} as the sample grows; give --max-seconds to go on regardless{deeper}"]


def _notes(reading: Reading, tail: Tail | None, found: Summary) -> list[str]:
    run, lifetimes, notes = reading.run, reading.lifetimes, []
    if found["crossover"]:
        notes.append(str(found["crossover"]))
    if run.walk_failure:
        notes.append(f"a walk was tried and given up: {run.walk_failure}")
    left = lifetimes.unfinished[lifetimes.last_bin]
    if found["kappa"] and has_trapped_orbits(lifetimes, tail) and reading.caught_by_rounding < 1:
        horizon = LOG_ENDS[lifetimes.last_bin]
        notes.append(
            f"{left:,.0f} orbit(s) were still inside at t = {horizon:,}, and are taken to be trapped; "
            f"a saddle with lifetimes above {left * horizon / 3:.0e} would look the same"
        )
    return notes


def _clock(run: RateRun) -> Clock:
    own, walked = run.clock, run.walk.clock if run.walk else Clock()
    clock = Clock(*np.add(astuple(own), astuple(walked)).tolist())
    if run.method == "walk":
        clock.production = walked.production
    else:
        clock.production, clock.witness = own.production, own.witness + walked.total
    return clock
