"""The tables, the summary and the verdict of a run."""

import numpy as np

from fmc_core.methods.extremes.chances import Rates, measure_chances, measure_rates
from fmc_core.methods.extremes.excursions import Excursions
from fmc_core.methods.extremes.layout import UNSCORED, Layout
from fmc_core.methods.extremes.records import ExtremesRun
from fmc_core.methods.extremes.remarks import notes_on, shortcomings
from fmc_core.methods.extremes.validation.checks import checks_of
from fmc_core.runtime.result import Result, Summary, Table, clock_summary
from fmc_core.statistics.jackknife import Estimate
from fmc_core.statistics.significance import objections, verdict
from fmc_core.systems.probes.integration import drift_notes, integration_summary

_DRIFT_ORBITS = 16


def analyse_extremes(run: ExtremesRun) -> Result:
    with np.errstate(all="ignore"):  # what has not been measured is NaN
        ln_p, kept, chains = measure_chances(run), Excursions.of(run), run.chains
        rates = measure_rates(run, run.evidence.draws, ln_p) if run.evidence else None
        checks, orbits = list(checks_of(run, ln_p, kept)), kept.before_passage[:_DRIFT_ORBITS]
        summary = {
            **verdict([*shortcomings(run), *objections(checks), *run.system.doubts()], checks),
            **_chance(run, ln_p),
            **_rate(run, rates),
            "time_unit": "own time" if run.system.has_own_time or run.system.duration else "step",
            "highest_score": run.highest_score,
            "round_trips": run.done,
            "effective_round_trips": run.is_learnt * chains.effective_round_trips,
            "steps": run.is_learnt * chains.total("steps"),
            "steps_per_round_trip": chains.total("steps") / run.done if run.done else None,
            "map_iterations": run.is_learnt * chains.total("rows") // Layout.of(run.system).parts,
            **clock_summary(run.clock),
            "notes": [*notes_on(run, rates, kept), *run.system.notes(), *drift_notes(run.system, orbits)],
            **integration_summary(run.system, orbits),
        }
        tables = {"exceedance": _exceedance(run, ln_p), "return_times": _return_times(run, rates)}
        return Result.of(run, summary, **tables, path=kept.typical_path(), examples=kept.examples())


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
        steps = [rates.first_step, run.settings.horizon]
        return found | {"rate_steps": steps, "rate_is_steady": rates.is_steady}
    if not rates:
        why = "the run has not got that far"
    elif not np.isneginf(rates.ln_rate[-1]):
        why = "too few orbits last until then, or reach the threshold that late; try a shorter burn-in"
    else:
        why = f"no orbit first reaches the threshold from step {rates.first_step} on; it belongs to the start"
    names = ("ln_rate", "ln_rate_err", "return_time", "return_time_err", "rate_steps", "rate_is_steady")
    return {**dict.fromkeys(names), "why_no_ln_rate": why}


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
