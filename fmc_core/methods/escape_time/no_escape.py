"""What can be said when no orbit has escaped."""

import math

from fmc_core.statistics.lifetimes import Lifetimes
from fmc_core.systems.protocol import System

_AT_MOST = -math.log(0.05)  # escapes that are expected, when none was seen


def rate_bound(lifetimes: Lifetimes, system: System) -> float:
    """On a steady rate of escape, at 95%. It is per unit of a flow's time, and for each step of a map."""
    return _AT_MOST / (system.interval * max(float(lifetimes.unfinished @ lifetimes.ends), 1))


def bound_and_advice(lifetimes: Lifetimes, system: System) -> str:
    unit = "per unit of time" if system.has_own_time else "a step"
    return (
        f"So the rate of escape is below {rate_bound(lifetimes, system):.2g} {unit}, with 95% confidence. "
        "For a hole that is reached more rarely, use fmc extremes with a score that grows towards it"
    )
