"""What direct sampling and the walk would each take to give κ, foretold from some lifetimes."""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.lanes import lanes_for
from fmc_core.inputs.settings import LONGEST
from fmc_core.methods.escape_time.called_sampling import lanes_of_calls
from fmc_core.methods.escape_time.cost import walk_seconds
from fmc_core.methods.escape_time.settings import SampleSettings
from fmc_core.statistics.lifetimes import Lifetimes, bin_of
from fmc_core.symbolic.expression import operations
from fmc_core.symbolic.noise import NORMAL
from fmc_core.systems.protocol import System

# Seconds here are those of a model, so that a run's decisions do not depend on the machine.
_IN_LANES, _ON_A_TAPE = (1.2e-9, 0.05e-9), (10e-9, 0.4e-9)  # for an iteration, and for each of its operations
_IN_A_NORMAL = 30  # operations
_A_START, _A_COORDINATE = 2e-9, 0.4e-9
_A_WALK, _EVALUATIONS_IN_A_STEP = 0.1, 3  # its pilot run and witness; and as in pipeline/planning/cost.py
# From Hénon maps: the walk's κ has settled over so many levels and e-foldings, and 500 round trips then leave
# an error of 0.08/t_max.
_LEVELS, _E_FOLDINGS, _ERROR_OF_A_TRIP = 12, 18, 1.8
LEAST_TRIPS = 64
_FIRST_FITTED = 11  # the earliest t from which escapes count for direct sampling
_FEW, _MANY = 16, 256  # orbits, between which a rough rate is read


class WalkPlan(NamedTuple):
    t_max: int
    round_trips: int
    seconds: float


def lanes_of(system: System) -> int:
    """The orbits that cost as much as one."""
    return lanes_for(system.dithered) if system.has_equations else lanes_of_calls(system)


def iteration_seconds(system: System) -> float:
    if not system.has_equations:
        return system.seconds_a_step
    least, each = _IN_LANES if lanes_for(system.dithered) > 1 else _ON_A_TAPE
    counts = operations([*system.dithered, *system.exits.values()])
    return least + each * (counts.total() + _IN_A_NORMAL * counts[NORMAL])


def start_seconds(system: System) -> float:
    return _A_START + _A_COORDINATE * system.dimension


def mean_stay(lifetimes: Lifetimes, horizon: float, rate: float = 0.0) -> float:
    """The iterations that a start takes up to a horizon. Past the data, orbits leave at that rate."""
    seen = lifetimes.until(min(horizon, lifetimes.ends[lifetimes.last_bin]))
    beyond = min(max(horizon - seen.ends[-1], 0), 1 / rate if rate else math.inf)
    return float(seen.widths[1:] @ seen.survival[:-1] + beyond * seen.survival[-1])


def _later(lifetimes: Lifetimes) -> np.ndarray:
    """The share of the starts that was seen to escape after each bin."""
    return np.append(lifetimes.shares[:0:-1].cumsum()[::-1], 0)


def rough_rate(lifetimes: Lifetimes) -> float:
    """Of the last few hundred orbits that escaped, whether or not the decay has settled."""
    later = np.maximum(_later(lifetimes) * lifetimes.starts, 1)
    first = int(np.flatnonzero(later >= min(_MANY, later[0]))[-1])
    last = min(first + 1 + int((later[first + 1 :] >= _FEW).sum()), len(later) - 1)
    return math.log(later[first] / later[last]) / max(float(lifetimes.ends[last] - lifetimes.ends[first]), 1)


def direct_seconds(system: System, lifetimes: Lifetimes, precision: float) -> float:
    """At the least: a long transient adds to it."""
    later, rate = _later(lifetimes), rough_rate(lifetimes)
    known = min(
        bin_of(_FIRST_FITTED), int(np.flatnonzero(np.r_[1, later[1:] * lifetimes.starts >= _FEW])[-1])
    )
    fitted = later[known] * math.exp(-min(rate * (_FIRST_FITTED - lifetimes.ends[known]), 200))
    each = start_seconds(system) + iteration_seconds(system) * mean_stay(lifetimes, lifetimes.last_escape)
    return each / max(fitted * precision**2, 1e-200)


def walk_plan(system: System, lifetimes: Lifetimes, precision: float) -> WalkPlan:
    rate = max(rough_rate(lifetimes), _E_FOLDINGS / LONGEST)
    first_escape = int(lifetimes.ends[(lifetimes.escapes > 0).argmax()])
    t_max = min(first_escape - 1 + _LEVELS + math.ceil(_E_FOLDINGS / rate), LONGEST)
    trips = max(math.ceil((_ERROR_OF_A_TRIP / (t_max * rate * precision)) ** 2), LEAST_TRIPS)
    seconds = walk_seconds(SampleSettings(map="", t_max=t_max, round_trips=trips), system.dimension)
    seconds = _A_WALK + seconds * max(system.evaluations / _EVALUATIONS_IN_A_STEP, 1)
    # Most proposals fail where an attractor takes most of the box.
    return WalkPlan(t_max, trips, seconds / max(float(lifetimes.shares.sum()), 1e-9))


def duration_text(seconds: float) -> str:
    if seconds > 1e8:
        return "years"
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{float(f'{seconds / size:.1g}'):g} {unit}"
    return f"{float(f'{seconds:.1g}'):g} s"
