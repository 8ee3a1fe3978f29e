"""A tilted run's tables and summary, from what it found at each β."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.methods.tilted.pressure import Findings, Rate, findings_of, has_false_stretch
from fmc_core.methods.tilted.records import TiltRun
from fmc_core.methods.tilted.reweighting import Gap, compare, distribution
from fmc_core.methods.tilted.settings import STRETCH
from fmc_core.methods.tilted.tails import coordinate_columns, replay, tails_of, tails_table
from fmc_core.methods.tilted.thresholds import LN_SMALLEST_ISLAND
from fmc_core.runtime.result import Result, Summary, Table, clock_summary, table_of
from fmc_core.runtime.storage.tables import Row
from fmc_core.runtime.validation import JUMPS
from fmc_core.statistics.significance import Check, verdict
from fmc_core.statistics.slopes import rate_summary
from fmc_core.statistics.thresholds import LARGEST_DEVIATION
from fmc_core.systems.probes.integration import drift_notes, integration_summary

_COUNTS = ("round_trips", "steps", "map_iterations")
ByBeta = Mapping[float, Findings]


def analyse_tilt(run: TiltRun) -> Result:
    horizon = run.settings.horizon
    with np.errstate(divide="ignore", invalid="ignore"):  # what has not been measured is NaN
        found = {beta: findings_of(beta, each) for beta, each in run.by_beta.items()}
        _check_neighbours(found, horizon)
        sound = {beta: each for beta, each in found.items() if not each.reasons}
        trusted = {beta: each for beta, each in sound.items() if not has_false_stretch(each.run)}
        density, gaps = distribution({beta: each.walk for beta, each in trusted.items()}, horizon)
    by_beta: dict[float, Sequence[str]] = dict.fromkeys(run.settings.betas, ("the walk has not begun",))
    by_beta |= {beta: each.reasons for beta, each in found.items()}
    reasons = [f"β = {beta:g}: {reason}" for beta, own in by_beta.items() for reason in own]
    pressure, tails = _pressure_table(run, found), tails_of(each.run for each in trusted.values())
    orbits = [run.system.orbit_of_states(tail.orbit[:-1]) for tail in tails]
    summary = {
        **verdict(reasons, _worst_checks(found)),
        **_consequences(run, found),
        "gaps": [gap._asdict() for gap in gaps],
        **{name: pressure[name].sum() for name in _COUNTS},
        **clock_summary(run.clock),
        "notes": [*_notes(found, gaps), *run.system.notes(), *drift_notes(run.system, orbits)],
        **integration_summary(run.system, orbits),
    }
    tables = {"partition": _partition_table(found), "tails": tails_table(run.system, tails[:2])}
    return Result.of(run, summary, pressure=pressure, distribution=density, **tables)


def _check_neighbours(found: ByBeta, horizon: int) -> None:
    sound = [(beta, each) for beta, each in found.items() if not each.reasons]
    for (below, lower), (above, upper) in itertools.pairwise(sound):
        deviation = compare(below, lower.walk, above, upper.walk).deviation
        for each, other in ((lower, above), (upper, below)):
            objection = (
                f"ln Z and the sums S_n disagree with those at β = {other:g} by {deviation:.1f} errors, "
                "so one of the two walks misses some orbits: raise --round-trips, or try a shorter horizon"
            )
            what = "each β against its neighbours"
            check = Check.within(LARGEST_DEVIATION, "neighbours", what, horizon, deviation, objection)
            each.checks.append(check)


def _worst_checks(found: ByBeta) -> list[Check]:
    """Of those with one name, the verdict records the last."""
    checks = (check for each in found.values() for check in each.checks)
    return sorted(checks, key=lambda check: (check.name, bool(check.objection), check.deviation or 0))


def _pressure_table(run: TiltRun, found: ByBeta) -> Table:
    rows = []
    for beta in run.settings.betas:
        each = found.get(beta)
        pressure, mean, rarity = (each.pressure, each.mean, each.rarity) if each else [Rate()] * 3
        counts = [each.run.states[name].sum() * each.run.stage.production if each else 0 for name in _COUNTS]
        rates = {"pressure": pressure, "slope": mean, "rate": rarity}
        # The values come last, but their first columns stand first.
        row: Summary = {"beta": beta, "pressure": None, "pressure_err": None}
        row |= {"converged": bool(each and not each.reasons)}
        row |= dict.fromkeys(("slope", "slope_err", "rate", "rate_err"))
        row |= dict(zip(_COUNTS, counts, strict=True))
        row |= {"cpu_seconds": each.run.clock.production if each else 0.0}
        for name, rate in rates.items():
            row |= rate_summary(name, rate.reported)
        rows.append(row)
    return table_of(rows)


def _partition_table(found: ByBeta) -> Table:
    parts = []
    for beta, each in found.items():
        ln_z, ln_z_err, mean = each.walk.ln_z.value, each.walk.ln_z_err, each.walk.mean_total
        known = np.nan if has_false_stretch(each.run) else 1
        part = {"beta": np.full_like(ln_z, beta), "n": np.arange(len(ln_z)), "ln_z": ln_z}
        part["ln_z_err"] = ln_z_err
        parts.append(part | {"mean_sum": known * mean.value, "mean_sum_err": known * mean.error})
    return {name: np.concatenate([part[name][1:] for part in parts]) for name in parts[0]}


def _consequences(run: TiltRun, found: ByBeta) -> Summary:
    """κ = −P(0), λ = P′(0) and the topological entropy P(1), or why there is none."""

    def rates_at(beta: float) -> tuple[Rate, Rate]:
        if beta in found and not found[beta].reasons:
            return found[beta].pressure, found[beta].mean
        none = Rate(why_none=f"β = {beta} has not converged" if beta in found else f"it needs β = {beta}")
        return none, none

    (decay, exponent), (entropy, _) = rates_at(0), rates_at(1)
    kappa = Rate(0.0, 0.0, 0.0, 0.0) if run.system.is_closed else replace(decay, value=-decay.value)
    if entropy.value <= 2 * entropy.error:
        entropy = Rate(why_none="P(1) is not clearly positive, as where no direction expands")
    elif not entropy.why_none and len(found[1].run.pilot.expanding) > 1:
        entropy = Rate(why_none="more than one direction expands, so P(1) is only a lower bound")
    if run.settings.weight != STRETCH:
        exponent = entropy = Rate(why_none="the weight is not the stretch")
    if run.system.duration:
        per_step = "its steps have durations, and the pressure is for each step; fmc rate gives rates in time"
        kappa = exponent = entropy = Rate(why_none=per_step)
    summary: Summary = {}
    for name, rate in (("kappa", kappa), ("lambda", exponent), ("topological_entropy", entropy)):
        summary |= rate_summary(name, rate.reported) | {f"why_no_{name}": rate.why_none or None}
    return summary


def _notes(found: ByBeta, gaps: list[Gap]) -> list[str]:
    notes = [
        f"β = {gap.below:g} and {gap.above:g} do not overlap, so the density has a gap: "
        f"add --beta {gap.beta:g}"
        for gap in gaps
    ]
    if left_out := [f"{beta:g}" for beta, each in found.items() if each.reasons]:
        notes.append(f"the density and the tails leave out β = {', '.join(left_out)}")
    if any(has_false_stretch(each.run) for each in found.values()):
        notes.append(f"nothing is said of the stretch, since {JUMPS}")
    if any(map(_may_hide_an_island, found.values())):
        notes.append(
            "at β < 0 an island of regular orbits outweighs all else once its share of the box exceeds Z_n, "
            "and one below about 1e-6 may be missed: unless the system is hyperbolic, take ln Z there "
            "as a lower bound"
        )
    lacking = {beta: each.pressure.why_none for beta, each in found.items() if not each.reasons}
    return notes + [f"β = {beta:g} has no pressure: {why}" for beta, why in lacking.items() if why]


def _may_hide_an_island(each: Findings) -> bool:
    settings = each.run.settings
    is_deep = each.walk.ln_z.value[-1] < LN_SMALLEST_ISLAND
    return bool(settings.turns and settings.beta < 0 and is_deep and not each.reasons)


def certified_tails(run: TiltRun, folder: Path, count: int) -> list[Row]:
    table, names = analyse_tilt(run).pressure, coordinate_columns(run.system)
    if any(map(has_false_stretch, run.begun)):
        raise FmcError(f"{folder} has no tails, since {JUMPS}")
    if not (tails := tails_of(run.by_beta[beta] for beta in table["beta"][table["converged"]])):
        raise FmcError(f"no β in {folder} has converged, so it has no tails yet")
    replayed = ((tail, orbit) for tail in tails if (orbit := replay(run.system, tail)))
    certified = (
        tail.labels | {"bits": bits} | dict(zip(names, start, strict=True))
        for tail, (_, bits, start) in replayed
    )
    if not (rows := list(itertools.islice(certified, count))):
        raise FmcError(f"none of the {len(tails)} orbits kept from the tails could be certified")
    return rows
