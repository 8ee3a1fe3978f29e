"""κ, or why the range of t shows none."""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.inputs.settings import LONGEST
from fmc_core.methods.escape_time.decay import leading_tail
from fmc_core.methods.escape_time.records import Outlasting, Pilot
from fmc_core.statistics.jackknife import Estimate
from fmc_core.statistics.lifetimes import Lifetimes
from fmc_core.statistics.slopes import Slope, late_slope
from fmc_core.statistics.tails import EXPONENTIAL
from fmc_core.statistics.thresholds import LONE_DEVIATION

_LONGER, _LIFETIMES, _LEAST_T_MAX = 4, 8, 16  # for the t_max to try
_LEAST_SPAN = 4  # of the times in an exponential tail, as much as the slope of ln ρ is fitted over


class EscapeRate(NamedTuple):
    slope: Slope | None
    why_none: str = ""
    is_unsettled: bool = False  # the orbits of this range are not yet those of the saddle


def escape_rate(
    ln_rho: np.ndarray,
    first: int,
    last: int,
    later: Outlasting | None = None,
    has_clock: bool = False,
    stride: int = 1,
) -> EscapeRate:
    """From jackknife rows by t, which end at t_max or before it, and from pilot orbits that outlast it.
    The rows may count t in units of a `stride`, as the slope then does."""
    slope, t_max = late_slope(-ln_rho, first, last), ln_rho.shape[1] - 1
    longer = max(_LONGER * t_max * stride, _LEAST_T_MAX, round(_LIFETIMES * later["mean"]) if later else 0)
    advice = (
        f"try --t-max {longer}"
        if last == t_max and t_max * stride < LONGEST
        else "try fmc rate, which finds the range itself"
    )
    if slope is None:
        return EscapeRate(None, f"too few levels have been measured; {advice}")
    if not slope.estimate.value > 2 * slope.estimate.error:
        return EscapeRate(None, f"no decay stands out from the noise; {advice}")
    if not slope.has_settled(has_clock=has_clock):
        cause = "the decay has not settled under the running clock, so it" if has_clock else "the decay"
        return EscapeRate(None, f"{cause} is not exponential over this range of t; {advice}", True)
    if later and _disagrees(later, float(slope.estimate.value), float(slope.error)):
        count, mean = later["count"], later["mean"]
        seen = f"{count:,} uniform starts that outlast t_max stay {mean:.3g} more on average"
        expected = f"the slope so far would give {_mean_stay(float(slope.estimate.value), later):.3g}"
        return EscapeRate(None, f"the decay is not exponential yet: {seen}, where {expected}; {advice}", True)
    return EscapeRate(slope)


def rate_of_the_tail(counts: np.ndarray, pilot: Pilot) -> EscapeRate | None:
    """From counts by t, however thinly they are spread over the levels."""
    lifetimes = Lifetimes.in_log_bins(counts)
    tail = leading_tail(lifetimes, pilot.never_escaping + pilot.never_escaping_err)
    if not (tail and tail.law == EXPONENTIAL and tail.span > _LEAST_SPAN):
        return None
    if not 2 * LONE_DEVIATION * tail.error < tail.exponent:  # or no later stay could contradict it
        return None
    if pilot.outlasting and _disagrees(pilot.outlasting, tail.exponent, tail.error):
        return None
    estimate = Estimate.with_error(tail.exponent, tail.statistical)
    return EscapeRate(Slope(estimate, np.array(tail.systematic), [tail.first, lifetimes.last_escape]))


def _mean_stay(kappa: float, later: Outlasting) -> float:
    return later["stride"] / -math.expm1(-kappa * later["stride"]) if kappa > 0 else math.inf


def _disagrees(later: Outlasting, kappa: float, error: float) -> bool:
    """κ is given 4 errors, and the mean of so many exponential stays another 4, by their deviance."""
    shortest, longest = (_mean_stay(kappa + sign * LONE_DEVIATION * error, later) for sign in (1, -1))
    if longest > later["room"] / _LIFETIMES:  # stays were cut short, so only too long ones tell
        shortest = 0.0
    ratio = later["mean"] / np.clip(later["mean"], shortest, longest)
    return bool(2 * later["count"] * (ratio - 1 - math.log(ratio)) > LONE_DEVIATION**2)
