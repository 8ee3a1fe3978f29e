"""Why a run's error bars might not be trusted, and what else its reader should know."""

import math

import numpy as np

from fmc_core.mcmc.state import VISITS
from fmc_core.mcmc.wang_landau.histogram import NEVER_BEGAN, trip_doubts
from fmc_core.methods.escape_time.records import LARGEST_EXPONENT, SNAPSHOT_MASS, EscapeRun, SampleRun
from fmc_core.methods.escape_time.thresholds import LARGEST_RESIDUAL, MOST_REPEATS, WIDEST_VARIANCE
from fmc_core.systems.box import Box
from fmc_core.systems.probes.integration import drift_notes

_SPENT, _STALLED = "the budget of", "the walkers stopped making round trips"
_TINY = (
    ". A tiny second saddle does that: run it in a box of its own, or give --max-steps to go on regardless"
)
_BINS_SHOWN = 4
_MOMENTS = (SNAPSHOT_MASS, LARGEST_EXPONENT)
_SHALLOW = (8, 48)


def _stretch_variance(run: SampleRun) -> float:
    """Of t·λ_1 among the orbits at t_max. A walk that misses some understates it, so the growth at
    small t is extrapolated too."""
    measured = [each.sums for each in run.replicas if each.sums]
    if not measured:
        return 0.0
    totals = {name: np.sum([sums[name] for sums in measured], axis=(0, 1)).T for name in _MOMENTS}
    (mass,), (first, second) = totals.values()
    t, t_max = np.flatnonzero((mass > 0) & np.isfinite(second)), run.settings.t_max
    if not len(t):
        return 0.0
    variance = t**2 * (second[t] / mass[t] - (first[t] / mass[t]) ** 2)
    found = variance[t >= 0.75 * t[-1]].mean()
    shallow = (t >= _SHALLOW[0]) & (t <= _SHALLOW[1])
    if t_max > _SHALLOW[1] and shallow.sum() > 2:
        return max(found, float(np.polyval(np.polyfit(t[shallow], variance[shallow], 1), t_max)))
    return found


def doubts(run: SampleRun, visits: np.ndarray) -> list[str]:
    """`visits` is by (batch, t), from production."""
    settings, highest = run.settings, run.states["highest"].max()
    stall_hint = _TINY if settings.fits_steps and highest >= run.stage.upper else ""
    found = {
        "": ["the run has not finished"],
        "budget": [f"{_SPENT} {settings.max_steps or 0:.3g} steps ran out"],
        "stalled": [f"{_STALLED}; the longest orbit had t = {highest}{stall_hint}"],
        "done": [],
    }[run.ending]
    if run.ending == "stalled" and run.pilot.finds_step_too_long:
        return ["the walk was cut short for that reason"]
    if not run.stage.production:
        return [*found, f"{NEVER_BEGAN} t ≤ {run.stage.upper}"]
    found += trip_doubts(run)
    bins = run.pilot.bins[run.pilot.bins >= max(settings.t_min, run.pilot.lower)]
    if len(unvisited := bins[visits.sum(axis=0)[bins] == 0]):
        found.append(f"{len(unvisited)} level(s) were never visited, from t = {unvisited[0]}")
    has_one_sigma = settings.uses_sigma and not settings.fits_steps
    if has_one_sigma and _stretch_variance(run) > WIDEST_VARIANCE[len(run.pilot.expanding) > 1]:
        found.append(
            "orbits of equal t stretch too unevenly for one σ(t), so some are missed and ρ may be too low; "
            "use the shadow engine with --moves auto and learnt weights"
        )
    if (residual := max(replica.residual for replica in run.replicas)) > LARGEST_RESIDUAL:
        found.append(f"stored orbits miss the map by up to {residual:.1e}; use the exact engine")
    return found


def is_only_a_bound(reasons: list[str]) -> bool:
    """Whether a walk with these doubts was cut short. Any objection to it would stand first."""
    return bool(reasons) and reasons[0].startswith((_SPENT, _STALLED))


def repeated_starts(box: Box, draws: int) -> list[str]:
    """Uniform draws from a finite set have 1 + draws / size times the variance that their counts show."""
    if math.log(max(draws, 1) / MOST_REPEATS) < box.ln_doubles:
        return []
    size = math.exp(box.ln_doubles)
    return [
        f"the box is so narrow that it holds only about {size:.1e} different starts, so many samples are "
        f"repeats and the errors are too small: widen it, or draw under {MOST_REPEATS * size:.1e} samples"
    ]


def non_finite_fraction(run: EscapeRun) -> float | None:
    """Of the escapes among the witness's exact draws."""
    draws = run.evidence.draws if run.evidence and run.system.has_exact_arithmetic else None
    return draws.non_finite / max(int(draws.counts[:-1].sum()), 1) if draws else None


def _taken_as_empty(run: SampleRun) -> np.ndarray:
    visits = sum(replica.walker.tally[:, :, VISITS].sum(axis=0) for replica in run.replicas)
    return np.setdiff1d(np.flatnonzero(np.equal(visits, 0))[1:], run.pilot.bins)


def notes(run: EscapeRun) -> list[str]:
    """What a reader should know, though it does not make the run unconverged."""
    found = run.system.notes()
    if isinstance(run, SampleRun) and run.system.energy:
        found += drift_notes(run.system, run.kept_orbits)
    if (fraction := non_finite_fraction(run) or 0) > 0.5:
        advice = "check that the map is meant to do that"
        if run.system.has_integrator:
            advice = "in a flow, check that they blow up after escaping"
        lost = "of orbits end in a state that has overflowed or is NaN, which counts as escape"
        found.append(f"{fraction:.0%} {lost}; {advice}")
    if isinstance(run, SampleRun) and len(empty := _taken_as_empty(run)):
        listed = ", ".join(map(str, empty[:_BINS_SHOWN])) + ", …" * (len(empty) > _BINS_SHOWN)
        found.append(
            f"no orbit with t = {listed} was found, by the walk or among {run.pilot.counts.sum():,} uniform "
            "starts; such a level is taken to be empty, though it may only be rare"
        )
    if run.format < 2:
        found.append("no witness has checked this run, which an earlier fmc made; the same command does that")
    for name in run.unverified if isinstance(run, SampleRun) else ():
        edit = f"an edit to observable {name} between two jobs"
        found.append(f"{edit} could not be ruled out; after one, redo the run")
    return found
