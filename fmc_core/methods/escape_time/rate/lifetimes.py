"""What `fmc rate` says of the lifetimes themselves: the survival curve, the mean and the median."""

import math

import numpy as np

from fmc_core.methods.escape_time.decay import share_to_come
from fmc_core.methods.escape_time.durations.counted import CountedTimes
from fmc_core.methods.escape_time.durations.curves import Curve
from fmc_core.runtime.result import Result, Summary, Table
from fmc_core.statistics.lifetimes import LOG_ENDS, Lifetimes
from fmc_core.statistics.tails import POWER_LAW, Tail
from fmc_core.systems.protocol import System

_ANYWHERE = 12**-0.5  # the error of a time that may lie anywhere in its interval
_LEAST_EXPONENT = 2  # of a power law whose mean has a finite error


def summary(
    lifetimes: Lifetimes,
    tail: Tail | None,
    system: System,
    caught_by_rounding: float,
    times: CountedTimes | None,
) -> Summary:
    """Lifetimes are of the orbits that escape, in the system's own time."""
    interval = system.interval
    horizon, to_come = int(lifetimes.ends[lifetimes.last_bin]), share_to_come(lifetimes, tail)
    inside, inside_err = lifetimes.still_inside if lifetimes.starts else (math.nan, math.nan)
    trapped = (inside - to_come) * (1 - caught_by_rounding)
    found: Summary = {"never_escaping_fraction": trapped, "never_escaping_fraction_err": inside_err}
    found["never_escaping_horizon"] = horizon
    if tail and tail.is_open_ended:  # it is only known to be below the share that is left
        found["never_escaping_fraction_err"] = inside
    escaped = float(lifetimes.shares.sum())
    median = lifetimes.median(escaped + to_come) if escaped else None
    mean, why_no_mean = _mean(lifetimes, tail, to_come) if escaped else (None, "no orbit has escaped")
    if times:
        interval, median, (seen, seen_err) = 1, times.median(escaped + to_come), times.mean()
        if mean:  # with what the unfinished orbits will add
            unfinished = times.mean_duration * (mean[0] - lifetimes.mean()[0])
            mean = (
                seen + unfinished,
                math.hypot(seen_err, unfinished * tail.error / tail.exponent if tail else 0),
            )
    elif system.is_watched and system.has_noise:
        mean = mean and _half_an_interval_sooner(mean, _unevenness(lifetimes, system))
        median = median and _half_an_interval_sooner(median, _ANYWHERE)
    reasons = {"mean_lifetime": why_no_mean, "median_lifetime": "too few orbits have escaped"}
    for (name, reason), pair in zip(reasons.items(), (mean, median), strict=True):
        value, error = np.multiply(pair, interval) if pair else (None, None)
        found |= {name: value, f"{name}_err": error, f"why_no_{name}": None if pair else reason}
    return found


def _half_an_interval_sooner(time: tuple[float, float], error: float) -> tuple[float, float]:
    """First passages are counted at the ends of intervals."""
    return time[0] - 1 / 2, math.hypot(time[1], error)


def _unevenness(lifetimes: Lifetimes, system: System) -> float:
    """Noise spreads passages evenly over an interval, but for a drive, or a density that changes in one."""
    densest = float((lifetimes.shares / lifetimes.widths).max() / lifetimes.shares.sum())
    return _ANYWHERE if system.is_driven else densest / 2


def _mean(lifetimes: Lifetimes, tail: Tail | None, to_come: float) -> tuple[tuple[float, float] | None, str]:
    if tail and tail.law == POWER_LAW and tail.exponent - 2 * tail.error <= _LEAST_EXPONENT:
        what = "the mean" if tail.exponent - 2 * tail.error <= 1 else "the mean's error"
        return None, f"with a tail that falls as t^−{tail.exponent:.2f}, {what} may be infinite"
    horizon = float(lifetimes.ends[lifetimes.last_bin])
    if not tail and lifetimes.still_inside[0] and 4 * lifetimes.last_escape > horizon:
        return None, "orbits were still escaping when the run ended"
    if not tail or tail.law == POWER_LAW:
        return lifetimes.mean(), ""
    mean, error = lifetimes.mean()
    late = to_come / (to_come + float(lifetimes.shares.sum()))
    whole = mean + late * (horizon + 1 / tail.exponent - mean)
    return (whole, math.hypot((1 - late) * error, math.sqrt(late) * whole * tail.error / tail.exponent)), ""


def survival_table(
    lifetimes: Lifetimes, walk: Result | None, system: System, times: CountedTimes | None
) -> Table:
    """A walk's ρ(t) takes over where it is the more precise."""
    if times:
        curve, walked = times.survival(), walk and walk.tables.get("survival")
        return (
            curve.deepened(Curve(*list(walked.values())[:3])) if walked and len(curve.times) else curve
        ).table
    bins = np.arange(1, lifetimes.last_bin + 1)
    bins = bins[lifetimes.survival[bins] > 0]
    t, ln_survival, errors = LOG_ENDS[bins], np.log(lifetimes.survival[bins]), lifetimes.ln_survival_err[bins]
    if walk and walk.kappa and not lifetimes.still_inside[0]:
        deep, deep_ln, deep_errors = _of_the_walk(walk, system.interval)
        shared = min(len(t), len(deep))
        first = int(np.append(deep_errors[:shared] < errors[:shared], True).argmax())
        pairs = ((t, deep), (ln_survival, deep_ln), (errors, deep_errors))
        t, ln_survival, errors = (np.r_[early[:first], late[first:]] for early, late in pairs)
    table = {"t": t, "ln_survival": ln_survival, "ln_survival_err": errors}
    return table | ({"time": t * system.interval} if system.has_own_time else {})


def _of_the_walk(walk: Result, interval: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Neighbouring levels err together, so their errors are averaged. The exponential goes on past t_max."""
    seen = np.isfinite(walk.ln_rho)
    t, ln_rho, errors = walk.t[seen], walk.ln_rho[seen], walk.ln_rho_err[seen]
    errors = np.where(np.isfinite(errors), errors, 1.0)  # a level that one batch saw is known to a factor e
    beyond = ln_rho[-1] - math.log(math.expm1(walk.kappa * interval * (t[-1] - t[-2])))
    ln_later = np.logaddexp.accumulate(np.append(ln_rho, beyond)[::-1])[::-1]
    ln_errors = np.log(np.maximum(np.append(errors, errors[-1]), 1e-300))
    spread = np.logaddexp.accumulate((np.append(ln_rho, beyond) + ln_errors)[::-1])[::-1]
    ends = LOG_ENDS[1 : LOG_ENDS.searchsorted(t[-1], "right")]
    after = t.searchsorted(ends, "right")
    return ends, ln_later[after], np.exp(spread - ln_later)[after]
