"""The tables, the summary and the verdict of a run."""

import math
from collections.abc import Iterator

import numpy as np

from fmc_core.methods.extremes.chances import Rates, measure_chances, measure_rates
from fmc_core.methods.extremes.excursions import Excursions
from fmc_core.methods.extremes.layout import UNSCORED, Layout
from fmc_core.methods.extremes.records import ExtremesRun
from fmc_core.methods.extremes.tuning import LN_RESOLUTION
from fmc_core.methods.extremes.validation.checks import checks_of
from fmc_core.runtime.result import Result, Summary, Table, clock_summary
from fmc_core.runtime.validation import NOT_EXAMINED
from fmc_core.statistics.jackknife import Estimate
from fmc_core.statistics.significance import objections, verdict
from fmc_core.statistics.thresholds import LEAST_ROUND_TRIPS
from fmc_core.systems.probes.integration import drift_notes, integration_summary

_DRIFT_ORBITS = 16
_UNEQUAL_SHARE = 0.2  # where a sound walk has about a half. It changes no verdict.
_UNEQUAL = ". Round trips this unequal may not get better, as if the event needs a contracting direction"


def analyse_extremes(run: ExtremesRun) -> Result:
    with np.errstate(all="ignore"):  # what has not been measured is NaN
        ln_p, kept, chains = measure_chances(run), Excursions.of(run), run.chains
        rates = measure_rates(run, run.evidence.draws, ln_p) if run.evidence else None
        checks, orbits = list(checks_of(run, ln_p, kept)), kept.before_passage[:_DRIFT_ORBITS]
        summary = {
            **verdict([*_shortcomings(run), *objections(checks), *run.system.doubts()], checks),
            **_chance(run, ln_p),
            **_rate(run, rates),
            "time_unit": "own time" if run.system.has_own_time or run.system.duration else "step",
            "highest_score": _highest(run),
            "round_trips": run.done,
            "effective_round_trips": run.is_learnt * chains.effective_round_trips,
            "steps": run.is_learnt * chains.total("steps"),
            "steps_per_round_trip": chains.total("steps") / run.done if run.done else None,
            "map_iterations": run.is_learnt * chains.total("rows") // Layout.of(run.system).parts,
            **clock_summary(run.clock),
            "notes": [*_notes(run, rates, kept), *run.system.notes(), *drift_notes(run.system, orbits)],
            **integration_summary(run.system, orbits),
        }
        tables = {"exceedance": _exceedance(run, ln_p), "return_times": _return_times(run, rates)}
        return Result.of(run, summary, **tables, path=kept.typical_path(), examples=kept.examples())


def _highest(run: ExtremesRun) -> float | None:
    highest = float(run.chains.state["highest"].max())
    return highest if highest > UNSCORED else None


def _shortcomings(run: ExtremesRun) -> Iterator[str]:
    effective = run.chains.effective_round_trips
    if not run.ending:
        yield "the run has not finished"
    elif not run.has_reached:
        yield _why_unreached(run)
    elif run.is_finishing and run.ending != "done":
        yield (
            f"{np.count_nonzero(run.chains.state['is_home'] == 0)} of {len(run.chains)} chains have not come "
            "back from their last tours, so P may be far larger. Give a larger --max-steps to wait for them. "
            "If they stay away, they may have met a second route on which the score jumps, and you need a "
            "score that rises along it"
        )
    elif run.ending != "done":
        stage = "counted" if run.is_learnt else "learnt"
        yield (
            f"the walk reached the threshold, but it made only {run.chains.total('round_trips'):,} round "
            f"trips while it {stage}, and was stopped after {run.steps:.1e} steps: try a lower threshold, or "
            "give a larger --max-steps to go on"
        )
    elif effective < LEAST_ROUND_TRIPS:
        enough = math.ceil(2 * LEAST_ROUND_TRIPS * run.done / max(effective, 1))
        yield (
            f"the effective number of round trips is {effective:.0f} of {run.done:,}, which is too few to "
            f"trust the errors: try --round-trips {enough}"
        ) + _UNEQUAL * (effective < _UNEQUAL_SHARE * run.done)
    if run.ending == "done" and (not run.evidence or run.awaits_step_trial):
        yield NOT_EXAMINED


def _why_unreached(run: ExtremesRun) -> str:
    if (highest := _highest(run)) is None:
        return f"no orbit was found that lasts the burn-in of {run.settings.burn_in} steps"
    found, decades = f"the highest score found is {highest!r}", run.ladder.ln_p[-1] / math.log(10)
    if run.is_too_deep:
        return f"{found}, and the climb ends there, at about log10 P = {decades:z.0f}: try a lower threshold"
    if highest >= run.settings.threshold:
        why = "but too few orbits came near it"
    else:
        why = "and the threshold may be beyond the score's reach"
    return (
        f"{found}, {why}. The climb got to about log10 P = {decades:z.0f} in {run.steps:.1e} steps: try a "
        "lower threshold, or give a larger --max-steps to go on"
    )


def _chance(run: ExtremesRun, ln_p: Estimate) -> Summary:
    if run.done and np.isfinite(ln_p.value[-1]):
        return {"ln_p": ln_p.value[-1], "ln_p_err": ln_p.error[-1], "why_no_ln_p": None}
    why = "the walk has counted no round trip" if run.has_reached else "the threshold has not been reached"
    return {"ln_p": None, "ln_p_err": None, "why_no_ln_p": why}


def _rate(run: ExtremesRun, rates: Rates | None) -> Summary:
    if rates and np.isfinite(rates.error[-1]):
        ln_rate, error = rates.ln_rate[-1], rates.error[-1]
        found = {"ln_rate": ln_rate, "ln_rate_err": error, "why_no_ln_rate": None}
        found |= {"return_time": np.exp(-ln_rate), "return_time_err": np.exp(-ln_rate) * error}
        return found | {
            "rate_steps": [rates.first_step, run.settings.horizon],
            "rate_is_steady": rates.is_steady,
        }
    if not rates:
        why = "the run has not got that far"
    elif not np.isneginf(rates.ln_rate[-1]):
        why = "too few orbits last until then, or reach the threshold that late; try a shorter burn-in"
    else:
        why = f"no orbit first reaches the threshold from step {rates.first_step} on; it belongs to the start"
    names = ("ln_rate", "ln_rate_err", "return_time", "return_time_err", "rate_steps", "rate_is_steady")
    return {**dict.fromkeys(names), "why_no_ln_rate": why}


def _notes(run: ExtremesRun, rates: Rates | None, kept: Excursions) -> Iterator[str]:
    settings, system = run.settings, run.system
    if rates and np.isfinite(rates.error[-1]) and rates.is_steady is None:
        yield (
            "orbits spend too few steps after the burn-in to tell whether the rate depends on the burn-in or "
            "the horizon"
        )
    elif rates and np.isfinite(rates.error[-1]) and not rates.is_steady:
        yield (
            f"the rate still depends on the burn-in or the horizon: the scores drift between steps "
            f"{rates.first_step} and {settings.horizon}, where ln rate changes by {rates.change:+.2f}. "
            "Lengthen both before you take its inverse for a return time"
        )
    if system.has_own_time:
        yield "the score is looked at only at the ends of the intervals, so it may miss a peak between two"
    if system.is_closed and not np.isfinite(kept.orbits[:, -1, : system.dimension]).all():
        yield "some orbits overflow after they reach the threshold, though the system is declared closed"
    if not system.has_equations and system.is_deterministic:
        yield _limit_of_doubles(run)


def _limit_of_doubles(run: ExtremesRun) -> str:
    if run.stretching * run.settings.horizon < 1:
        return "nearby orbits of this black box hardly part, so doubles can follow them to the horizon"
    limit = f"doubles follow an orbit of this black box for about {LN_RESOLUTION / run.stretching:,.0f} steps"
    if run.stretching * run.settings.horizon < LN_RESOLUTION:
        return f"{limit} from its start, which is past the horizon"
    return (
        f"{limit} from its start. The horizon is past that limit, so the result is that of orbits whose last "
        "bits are drawn anew at each step, and fmc cannot check that true orbits stay near them"
    )


def _exceedance(run: ExtremesRun, ln_p: Estimate) -> Table:
    table = {"score": run.ladder.levels, "ln_p": ln_p.value, "ln_p_err": ln_p.error}
    counts = run.evidence.draws.reached.sum(axis=0) if run.evidence else np.zeros(len(ln_p.value))
    shares = np.where(counts > 0, counts / counts[0], np.nan)
    table |= {"direct_ln_p": np.log(shares), "direct_ln_p_err": np.sqrt((1 - shares) / counts)}
    return {name: column[run.first_scored :] for name, column in table.items()}


def _return_times(run: ExtremesRun, rates: Rates | None) -> Table:
    if not rates:
        return {}
    table = {"score": run.ladder.levels, "ln_rate": rates.ln_rate, "ln_rate_err": rates.error}
    table |= {"return_time": np.exp(-rates.ln_rate), "return_time_err": np.exp(-rates.ln_rate) * rates.error}
    is_known = np.isfinite(rates.error) & (run.ladder.levels > UNSCORED)
    return {name: column[is_known] for name, column in table.items()}
