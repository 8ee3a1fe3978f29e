"""What the results of the walk and of uniform sampling share: the verdict, κ, and how they are shown."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.methods.escape_time.doubts import non_finite_fraction, notes
from fmc_core.methods.escape_time.escape_rate import EscapeRate
from fmc_core.methods.escape_time.exit_shares import ExitFindings, exit_lines, overall_shares
from fmc_core.methods.escape_time.faulty_old_runs import faults
from fmc_core.methods.escape_time.records import EscapeRun
from fmc_core.methods.escape_time.validation.checks import check_bits, check_step
from fmc_core.runtime.result import Measured, Result, Summary, clock_summary, with_error
from fmc_core.runtime.step_size import Estimates
from fmc_core.runtime.terminal.readable import value_or_reason
from fmc_core.runtime.validation import NOT_EXAMINED
from fmc_core.statistics.significance import Check, objections, verdict
from fmc_core.statistics.slopes import rate_summary
from fmc_core.statistics.thresholds import ENOUGH_COUNTS
from fmc_core.systems.probes.integration import integration_summary
from fmc_core.systems.protocol import STEP_ERROR, System


def judged(run: EscapeRun, doubts: list[str], checks: list[Check], rate: EscapeRate) -> Summary:
    kappa, checks = rate.slope, [*check_step(run), *checks, *check_bits(run)]
    reasons = [*faults(run), *run.system.doubts(), *objections(checks), *doubts]
    if run.ending == "done" and (not run.evidence or run.awaits_step_trial) and run.format > 1:
        reasons.append(NOT_EXAMINED)
    return {
        **verdict(reasons, checks),
        **rate_summary("kappa", kappa.reported(run.system.interval) if kappa else None),
        "kappa_levels": kappa and kappa.bins,
        "why_no_kappa": rate.why_none or None,
    }


def per_iteration_summary(system: System, kappa: np.ndarray | None, step_duration: float | None) -> Summary:
    """What a map whose steps have durations says besides. `kappa` is in the order of `SUFFIXES`."""
    return (
        rate_summary("kappa_per_iteration", kappa) | {"mean_duration": step_duration}
        if system.duration
        else {}
    )


def time_lines(result: Result) -> dict[str, str]:
    if "mean_duration" not in result.summary:
        return {}
    line = "t counts iterations; rates and lifetimes are in the time that `duration` measures"
    each = with_error(result.kappa_per_iteration, result.kappa_per_iteration_err)
    return {"time": line + f". For each iteration, κ = {each}" * bool(result.kappa_per_iteration)}


def closing_summary(run: EscapeRun, exits: ExitFindings) -> Summary:
    return {
        **exits.summary,
        "never_escaping_fraction": run.pilot.never_escaping,
        "never_escaping_fraction_err": run.pilot.never_escaping_err,
        "never_escaping_horizon": run.pilot.horizon,
        **clock_summary(run.clock),
        "non_finite_fraction": non_finite_fraction(run),
        "notes": [*exits.notes, *notes(run)],
        **integration_summary(run.system, run.kept_orbits),
    }


def refuse_outdated(run: EscapeRun, folder: Path | None) -> None:
    if found := faults(run):
        raise FmcError(f"{folder} is not extended: {found[0]}. Move it away, or use another folder")


def estimates_of(result: Result) -> Estimates:
    columns = (result[name] for name in ("t", "ln_rho", "ln_rho_err", "visits"))
    for t, value, error, visits in zip(*columns, strict=True):
        if visits >= ENOUGH_COUNTS:
            yield f"ln ρ({t})", value, error
    if result["kappa"] is not None and result["kappa_err"] is not None:
        yield "κ", result["kappa"], result["kappa_err"]
    spectrum = (result.summary.get(name) or [] for name in ("lyapunov_spectrum", "lyapunov_spectrum_err"))
    for number, (value, error) in enumerate(zip(*spectrum, strict=True), 1):
        yield f"λ_{number}", value, error or 0.0
    for name, (share, error) in overall_shares(result).items():
        yield f"the share of {name}", share, error or 0.0
    for name, means in observed_means(result).items():
        for column, (mean, error) in enumerate(np.array(means, float), 1):
            label = f"the mean of {name}" + f"_{column}" * (len(means) > 1)
            yield label, mean, np.hypot(error, STEP_ERROR * mean)


def described(result: Result, own_lines: Mapping[str, str]) -> dict[str, str]:
    summary, ln_10 = result.summary, math.log(10)
    lines = {"log10 rho(t_max)": with_error(result.ln_rho[-1] / ln_10, result.ln_rho_err[-1] / ln_10)}
    if "interval" in summary:
        lines["time"] = f"t counts intervals of {result.interval:.6g}; rates are per unit of the flow's time"
    lines |= {
        **time_lines(result),
        "kappa": value_or_reason(result, "kappa"),
        **exit_lines(result),
        **own_lines,
    }
    if summary.get("energy_drift") is not None:
        lines["energy drift"] = f"{summary['energy_drift']:.1e} at most, along the longest orbits"
    if summary["never_escaping_fraction"]:
        fraction = with_error(summary["never_escaping_fraction"], summary["never_escaping_fraction_err"])
        lines["never escaping"] = f"{fraction} of the box, by t = {summary['never_escaping_horizon']:,}"
    return lines


def observed_means(result: Result) -> dict[str, list[Measured]]:
    """Over the box, for each value of each observable."""
    pairs = {name: average.values() for name, average in result.summary.get("observables", {}).items()}
    return {
        name: list(zip(*(each if isinstance(each, list) else [each] for each in pair), strict=True))
        for name, pair in pairs.items()
    }
