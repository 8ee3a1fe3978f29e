"""Why a flat-histogram run's error bars might not be trusted."""

import math

import numpy as np

from fmc_core.inputs.settings import SampleSettings
from fmc_core.mcmc.replica import LARGEST_EXPONENT, SNAPSHOT_MASS
from fmc_core.mcmc.state import VISITS
from fmc_core.mcmc.wang_landau.records import LARGEST_RESIDUAL, Run, SampleRun
from fmc_core.systems.box import Box
from fmc_core.systems.probes.integration import drift_notes

LEAST_ROUND_TRIPS, LEAST_TRIPS_EACH = 32, 2
NOT_EXAMINED = "the witness has not checked the run yet; the same command does that"
JUMPS = "the rates jump, and the tangent misses the stretching there; smooth the jump, as with tanh"
_SPENT, _STALLED = "the budget of", "the walkers stopped making round trips"
_TRAPPED = 10  # a walker is trapped if it made no round trip while the others made this many each
_LOPSIDED = 0.5  # the most that one batch may hold of a level's visits
_BOTTLENECK_HINT = (
    ". A tiny second saddle does that: run it in a box of its own, or give --max-steps to go on regardless"
)
_MOST_REPEATS = 0.1  # samples for each possible start; errors are then 5% too small
_LEVELS_SHOWN = 4
_SHALLOW = (8, 48)
# With one expanding direction, and with more. docs/moves.md has the evidence.
_WIDEST_VARIANCE = (2.2, 14.0)


def least_round_trips(settings: SampleSettings) -> int:
    return max(LEAST_ROUND_TRIPS, LEAST_TRIPS_EACH * settings.walkers)


def _stretch_variance(run: SampleRun) -> float:
    """Of t·λ_1 among the orbits at t_max. A walk that misses some understates it, so the growth at
    shallow levels is extrapolated too."""
    measured = [each.sums for each in run.replicas if each.sums]
    if not measured:
        return 0.0
    (mass,), (first, second) = (
        np.sum([sums[name] for sums in measured], axis=(0, 1)).T for name in (SNAPSHOT_MASS, LARGEST_EXPONENT)
    )
    t, t_max = np.flatnonzero((mass > 0) & np.isfinite(second)), run.settings.t_max
    if not len(t):
        return 0.0
    variance = t**2 * (second[t] / mass[t] - (first[t] / mass[t]) ** 2)
    found = variance[t >= 0.75 * t[-1]].mean()
    shallow = (t >= _SHALLOW[0]) & (t <= _SHALLOW[1])
    if t_max > _SHALLOW[1] and shallow.sum() > 2:
        return max(found, float(np.polyval(np.polyfit(t[shallow], variance[shallow], 1), t_max)))
    return found


def trip_doubts(run: SampleRun, visits: np.ndarray) -> list[str]:
    """Whatever the ensemble. `visits` is by (batch, level)."""
    trips, walkers = run.states["round_trips"], run.settings.walkers
    if trips.sum() < (least := least_round_trips(run.settings)):
        return [f"too few round trips: {trips.sum()}, where {walkers} walkers need at least {least}"]
    if trips.min() == 0 and trips.mean() >= _TRAPPED:
        return [f"walker {trips.argmin()} was trapped: it made no round trip"]
    if (visits.max(axis=0) > _LOPSIDED * visits.sum(axis=0)).any():
        return ["a walker was trapped: one batch of round trips holds most of the visits to a level"]
    return []


def doubts(run: SampleRun, visits: np.ndarray) -> list[str]:
    """`visits` is by (batch, t), from production."""
    settings, highest = run.settings, run.states["highest"].max()
    stall_hint = _BOTTLENECK_HINT if settings.fits_steps and highest >= run.stage.top else ""
    found = {
        "": ["the run has not finished"],
        "budget": [f"{_SPENT} {settings.max_steps or 0:.3g} steps ran out"],
        "stalled": [f"{_STALLED}; the longest orbit had t = {highest}{stall_hint}"],
        "done": [],
    }[run.ending]
    if run.ending == "stalled" and run.survey.finds_step_too_long:
        return ["the walk was cut short for that reason"]
    if not run.stage.production:
        return [*found, f"production never began: the weights were still being learnt on t ≤ {run.stage.top}"]
    found += trip_doubts(run, visits[:, max(settings.t_min, run.survey.bottom) :])
    levels = run.survey.levels[run.survey.levels >= max(settings.t_min, run.survey.bottom)]
    if len(unvisited := levels[visits.sum(axis=0)[levels] == 0]):
        found.append(f"{len(unvisited)} level(s) were never visited, from t = {unvisited[0]}")
    has_one_sigma = settings.uses_sigma and not settings.fits_steps
    if has_one_sigma and _stretch_variance(run) > _WIDEST_VARIANCE[len(run.survey.expanding) > 1]:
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
    if math.log(max(draws, 1) / _MOST_REPEATS) < box.ln_doubles:
        return []
    size = math.exp(box.ln_doubles)
    return [
        f"the box is so narrow that it holds only about {size:.1e} different starts, so many samples are "
        f"repeats and the errors are too small: widen it, or draw under {_MOST_REPEATS * size:.1e} samples"
    ]


def non_finite_fraction(run: Run) -> float | None:
    """Of the escapes among the witness's exact draws."""
    if not (run.evidence and (draws := run.evidence.draws)):
        return None
    return draws.non_finite / max(int(draws.counts[:-1].sum()), 1)


def _taken_as_empty(run: SampleRun) -> np.ndarray:
    visits = sum(replica.walker.tally[:, :, VISITS].sum(axis=0) for replica in run.replicas)
    return np.setdiff1d(np.flatnonzero(np.equal(visits, 0))[1:], run.survey.levels)


def notes(run: Run) -> list[str]:
    """What a reader should know, though it does not make the run unconverged."""
    found = run.system.notes()
    if isinstance(run, SampleRun) and run.system.energy:
        found += drift_notes(run.system, run.kept_orbits)
    if (fraction := non_finite_fraction(run) or 0) > 0.5:
        found.append(
            f"{fraction:.0%} of orbits end in a state that has overflowed or is NaN, which counts as escape; "
            + (
                "in a flow, check that they blow up after escaping"
                if run.system.steps
                else "check that the map is meant to do that"
            )
        )
    if isinstance(run, SampleRun) and len(empty := _taken_as_empty(run)):
        listed = ", ".join(map(str, empty[:_LEVELS_SHOWN])) + ", …" * (len(empty) > _LEVELS_SHOWN)
        found.append(
            f"no orbit with t = {listed} was found, by the walk or among {run.survey.counts.sum():,} uniform "
            "starts; such a level is taken to be empty, though it may only be rare"
        )
    if run.format < 2:
        found.append("no witness has checked this run, which an earlier fmc made; the same command does that")
    for name in run.unverified if isinstance(run, SampleRun) else ():
        found.append(
            f"an edit to observable {name} between two jobs could not be ruled out; after one, redo the run"
        )
    return found
