"""What a tilted run says of each β: the pressure, and whether to trust it."""

import math
from dataclasses import dataclass, field

import numpy as np

from fmc_core.analysis.partition import Partition, measure_partition
from fmc_core.analysis.rates import late_slope, wobble
from fmc_core.analysis.trust import NOT_EXAMINED, trip_doubts
from fmc_core.sampling.records import SampleRun, TiltedSurvey, awaits_step_trial
from fmc_core.witness.checks import Check
from fmc_core.witness.tilted import Measured, check_leg, check_rare_steps

_STICKY = "as where sticky orbits, an island or a second saddle dominate"
# The most of the variance of ln Z that one batch may hold, once there are so many.
_LOPSIDED, _MANY_BATCHES = 0.8, 48
_FLAT = 1e-6


@dataclass
class Rate:
    """A slope in n, per unit of the system's time; NaN where there is a reason for none."""

    value: float = np.nan
    error: float = np.nan
    why_none: str = ""


@dataclass
class Findings:
    """Of one β."""

    leg: SampleRun
    walk: Partition
    pressure: Rate
    mean: Rate  # of the weight, which is the pressure's derivative
    rarity: Rate  # the rate function at that mean, by Legendre's transform
    doubts: list[str]
    checks: list[Check] = field(default_factory=list)

    @property
    def reasons(self) -> list[str]:
        return [*(check.objection for check in self.checks if check.objection), *self.doubts]


def findings_of(beta: float, leg: SampleRun) -> Findings:
    walk = measure_partition(leg)
    checks = list(check_leg(leg, walk.ln_z.rows, walk.ln_z_err, walk.owners))
    mean_err = np.hypot(
        walk.mean_total.error, walk.least_error(walk.mean_total.value, leg.settings.t_max, walk.spread)
    )
    firsts = (walk.ln_z.value[1], walk.mean_total.value[1])
    checks += check_rare_steps(
        leg, beta, Measured(*firsts, walk.ln_z_err[-1], mean_err[-1], walk.visits.sum())
    )
    # A rate near zero is not bent just because a small transient is large beside it.
    scale = float(np.nan_to_num(walk.totals.std() if len(walk.totals) else 0)) / np.sqrt(leg.settings.t_max)
    pressure = _rate(leg, walk, walk.ln_z.rows, abs(beta) * scale, "ln Z_n")
    mean = _rate(leg, walk, walk.mean_total.rows, scale, "the mean of S_n")
    rarity = _rate(
        leg, walk, beta * walk.mean_total.rows - walk.ln_z.rows, abs(beta) * scale, "the rate function"
    )
    return Findings(leg, walk, pressure, mean, rarity, _doubts(leg, walk), checks)


def _rate(leg: SampleRun, walk: Partition, rows: np.ndarray, scale: float, what: str) -> Rate:
    slope = late_slope(rows, 1, rows.shape[1] - 1, scale + _FLAT)
    if slope is None or len(rows) < 3:
        return Rate(why_none="too few lengths n have been measured")
    if not slope.is_straight:
        return Rate(why_none=f"{what} is not yet a straight line in n; raise --horizon")
    value, interval = float(slope.estimate.value), leg.system.interval
    error = math.hypot(slope.error, wobble(rows, slope), walk.least_error(value, 1))
    return Rate(value / interval, error / interval)


def _doubts(leg: SampleRun, walk: Partition) -> list[str]:
    if isinstance(leg.survey, TiltedSurvey) and leg.survey.why_futile:
        return [leg.survey.why_futile]
    reached = int(leg.states["highest"].max()) - 1
    stall = (
        f"the walkers stopped making round trips, {_STICKY}, or several directions expand: try a shorter "
        "horizon or a β nearer to 0, or give --max-steps to go on regardless"
    )
    if reached < leg.stage.top - 1:
        stall = f"the walk got no further than n = {reached}: try a shorter horizon, or a β nearer to 0"
    found = {
        "": ["the walk has not finished"],
        "budget": [f"the budget of {leg.settings.max_steps or 0:.3g} steps ran out"],
        "stalled": [stall],
        "done": [NOT_EXAMINED] * (not leg.evidence or awaits_step_trial(leg)),
    }[leg.ending]
    if not leg.stage.production:
        return [*found, f"production never began: the weights were still being learnt on n < {leg.stage.top}"]
    found += trip_doubts(leg, walk.visits)
    if not found and not (np.isfinite(walk.ln_z_err).all() and len(set(walk.batches)) > 1):
        found.append("some lengths were visited too rarely: raise --round-trips")
    if not found and len(walk.visits) >= _MANY_BATCHES and _is_lopsided(walk):
        found.append(f"a few long round trips decide the result, {_STICKY}: raise --round-trips")
    return found


def _is_lopsided(walk: Partition) -> bool:
    moved = (walk.ln_z.rows[1:, -1] - walk.ln_z.value[-1]) ** 2
    return bool(moved.max() > _LOPSIDED * walk.ln_z_err[-1] ** 2)
