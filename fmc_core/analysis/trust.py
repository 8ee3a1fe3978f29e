"""Why a flat-histogram run's error bars might not be trusted."""

import numpy as np

from fmc_core.sampling.records import SampleRun
from fmc_core.walk.replica import LYAPUNOV, LYAPUNOV_SQUARE, SNAPSHOT_MASS

LEAST_ROUND_TRIPS, LEAST_TRIPS_EACH = 32, 2
LARGEST_RESIDUAL = 1e-6
_TRAPPED = 10  # a walker is trapped if it made no round trip while the others made this many each
_LOPSIDED = 0.5  # the most that one batch may hold of a level's visits
_SHALLOW = (8, 48)
# With one expanding direction, and with more. docs/moves.md has the evidence.
_WIDEST_VARIANCE = (2.2, 14.0)


def _stretch_variance(run: SampleRun) -> float:
    """Of t·λ_1 among the orbits at t_max. A walk that misses some understates it, so the growth at
    shallow levels is extrapolated too."""
    mass, first, second = (
        np.sum([each.sums[name][:, :, 0].sum(axis=0) for each in run.replicas if name in each.sums], axis=0)
        for name in (SNAPSHOT_MASS, LYAPUNOV, LYAPUNOV_SQUARE)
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


def doubts(run: SampleRun, visits: np.ndarray) -> list[str]:
    """`visits` is by (batch, t), from production."""
    settings, trips = run.settings, run.states["round_trips"]
    highest = run.states["highest"].max()
    found = {
        "": ["the run has not finished"],
        "budget": [f"the budget of {settings.max_steps or 0:.3g} steps ran out"],
        "stalled": [f"the walkers stopped making round trips; the longest orbit had t = {highest}"],
        "done": [],
    }[run.ending]
    if not run.stage.production:
        return [*found, f"production never began: the weights were still being learnt on t ≤ {run.stage.top}"]
    if trips.sum() < (least := max(LEAST_ROUND_TRIPS, LEAST_TRIPS_EACH * settings.walkers)):
        found.append(
            f"too few round trips: {trips.sum()}, where {settings.walkers} walkers need at least {least}"
        )
    elif trips.min() == 0 and trips.mean() >= _TRAPPED:
        found.append(f"walker {trips.argmin()} was trapped: it made no round trip")
    elif (visits.max(axis=0) > _LOPSIDED * visits.sum(axis=0))[
        max(settings.t_min, run.survey.bottom) :
    ].any():
        found.append("a walker was trapped: one batch of round trips holds most of the visits to a level")
    # Levels below the bottom may be empty: some maps cannot be left in one iteration.
    levels = np.arange(max(settings.t_min, run.survey.bottom), settings.t_max + 1)
    if len(unvisited := levels[visits.sum(axis=0)[levels] == 0]):
        found.append(f"{len(unvisited)} level(s) were never visited, from t = {unvisited[0]}")
    has_one_sigma = not settings.fits_steps and settings.moves != "endpoint"
    if has_one_sigma and _stretch_variance(run) > _WIDEST_VARIANCE[len(run.survey.expanding) > 1]:
        found.append(
            "orbits of equal t stretch too unevenly for one σ(t), so some are missed and ρ may be too low; "
            "use the shadow engine with --moves auto and learnt weights"
        )
    if (residual := max(replica.residual for replica in run.replicas)) > LARGEST_RESIDUAL:
        found.append(f"stored orbits miss the map by up to {residual:.1e}; use the exact engine")
    return found
