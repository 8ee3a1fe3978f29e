"""Finds the runs of format 1 that the faults of its release affect. They open, but must be redone."""

import math
from collections.abc import Iterator

import numpy as np

from fmc_core.methods.escape_time.records import LYAPUNOV, SNAPSHOT_MASS, EscapeRun, SampleRun
from fmc_core.methods.escape_time.thresholds import LARGEST_RESIDUAL
from fmc_core.methods.escape_time.validation.cloning import cloned_from_cells, unvisited
from fmc_core.methods.escape_time.validation.walls import grazes_a_wall
from fmc_core.statistics.slopes import rough_slope
from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.probes.population import Population
from fmc_core.systems.probes.stretching import jacobians

_COORDINATES_DRAWN, _SETTLING, _LONGEST = 2**15, 3, 32
_DIGITS = 53
_LN_RARE = math.log(1e5)  # proposals that run out of digits less often than this do no harm
_LN_HEAD_START = 21.0  # a proposal stretches this much before it can escape
_LN_COLLAPSED = -150.0  # format 1 counted −345 for each step with no slope


def faults(run: EscapeRun) -> list[str]:
    if run.format > 1:
        return []
    return [f"this run should be redone, since the fmc that made it {fault}" for fault in _faults(run)]


def _faults(run: EscapeRun) -> Iterator[str]:
    population = Population(run.system, np.random.default_rng(0))
    if _runs_out_of_digits(run, population):
        yield "ran out of digits on slopes that are exact in binary"
    if _loses_orbits(run, population):
        yield "did not count a state that overflows or is NaN as escaped"
    if not isinstance(run, SampleRun):
        return
    if max(replica.residual for replica in run.replicas) > LARGEST_RESIDUAL:
        yield "let stored orbits cross the map's jumps"
    if grazes_a_wall(run, run.pilot.expanding):
        yield "lost the long orbits that graze a jump or an edge"
    if _has_false_exponents(run):
        yield "mismeasured the Lyapunov exponents where the map is flat or has no value"
    kappa = -rough_slope(run.stage.ln_rho, run.stage.upper, run.pilot.bins)
    populations = cloned_from_cells(run.system, run.settings.t_max, kappa, population.rng)
    if unvisited(run.system, populations, np.concatenate([replica.saddle for replica in run.replicas])):
        yield "missed a second saddle"


def _loses_orbits(run: EscapeRun, population: Population) -> bool:
    system = run.system
    if not (system.escape or system.box.periodic):
        return False
    declared = array_function(list(system.declared_exits.values()))
    points = population.starts(_COORDINATES_DRAWN // system.dimension)
    for _ in range(min(run.settings.t_max, _LONGEST)):
        points = population.follow(points)
        escaped = population.escaped(points)
        if (escaped & ~declared(points).any(axis=0)).any():
            return True
        points = points[:, ~escaped]
    return False


def _runs_out_of_digits(run: EscapeRun, population: Population) -> bool:
    """An orbit shifts in 53 zeros and lives with a chance of about exp(−53 θ), where θ is the tilt at which
    the mean of exp(θ × an iteration's zeros), over survivors, makes up for those lost (Cramér)."""
    system = run.system
    if not system.lossy_axes:
        return False
    points = population.starts(_COORDINATES_DRAWN // system.dimension**2 + 16)
    for _ in range(_SETTLING):
        following = population.follow(points)
        survives = ~population.escaped(following)
        if not survives.any():
            return False
        slopes, points = jacobians(system, points.T[survives]), following[:, survives]
    with np.errstate(all="ignore"):
        by_row = _zeros(slopes).min(axis=2)[:, system.lossy_axes]
        by_volume = _zeros(np.linalg.det(slopes).round(9))[:, None] / system.dimension
    zeros = np.nan_to_num(np.hstack([by_row, by_volume]), nan=-_DIGITS, posinf=-_DIGITS).max(axis=1)
    if isinstance(run, SampleRun) and not run.bits:
        ln_rare = _LN_RARE - _LN_HEAD_START * math.log(survives.mean()) / max(run.pilot.rate, 1e-3)
    else:
        ln_rare = math.log(getattr(run.settings, "samples", run.pilot.counts.sum()))
    makes_up = survives.mean() * np.exp(np.minimum(zeros * ln_rare / _DIGITS, _DIGITS)).mean() >= 1
    return bool(makes_up and run.settings.t_max * zeros.max() > _DIGITS * 3 / 4)


def _zeros(slopes: np.ndarray) -> np.ndarray:
    """The power of two in each: 2 for 12, −1 for 2.5, about −50 for 2.3, and infinite for 0."""
    mantissas, exponents = np.frexp(slopes)
    digits = (mantissas * 2.0**_DIGITS).astype(np.int64)
    return np.where(digits == 0, np.inf, exponents - _DIGITS + np.log2(digits & -digits))


def _has_false_exponents(run: SampleRun) -> bool:
    for sums in (replica.sums for replica in run.replicas if LYAPUNOV in replica.sums):
        mass, t = sums[SNAPSHOT_MASS], np.arange(sums[LYAPUNOV].shape[1])[:, None]
        exponents = sums[LYAPUNOV] / np.where(mass > 0, mass, 1)
        shallow = exponents[:, : _SETTLING + 1] * t[: _SETTLING + 1]
        if not np.isfinite(exponents).all() or min(shallow.min(), exponents.min()) < _LN_COLLAPSED:
            return True
    return False
