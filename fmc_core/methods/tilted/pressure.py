"""What a tilted run says of each β: the pressure, and whether to trust it."""

from dataclasses import dataclass, field

import numpy as np

from fmc_core.mcmc.wang_landau.records import SampleRun, TiltedSurvey, awaits_step_trial
from fmc_core.methods.escape_time.doubts import JUMPS, NOT_EXAMINED, trip_doubts
from fmc_core.methods.escape_time.witness.checks import Check
from fmc_core.methods.tilted.partition import Partition, measure_partition
from fmc_core.methods.tilted.witness.checks import Measured, check_leg, check_poles, check_rare_steps
from fmc_core.statistics.slopes import late_slope

_STICKY = "as where sticky orbits, an island or a second saddle dominate"
# The most of the variance of ln Z that one batch may hold, once there are so many.
_LOPSIDED, _MANY_BATCHES = 0.8, 48
_FLAT, _LONGER = 1e-6, 4


@dataclass
class Rate:
    """A slope in n, per unit of the system's time; NaN where there is a reason for none."""

    value: float = np.nan
    error: float = np.nan
    statistical: float = np.nan
    systematic: float = np.nan
    why_none: str = ""

    @property
    def reported(self) -> tuple[float, float, float, float]:
        return self.value, self.error, self.statistical, self.systematic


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
    measured = Measured(*firsts, walk.ln_z_err[-1], mean_err[-1], walk.visits.sum())
    checks += [*check_rare_steps(leg, beta, measured), *check_poles(leg, beta, measured)]
    # One step's spread. A rate near zero is not withheld just because a transient below that is large for it.
    scale = float(np.nan_to_num(walk.totals.std() if len(walk.totals) else 0)) / np.sqrt(leg.settings.t_max)
    pressure = _rate(leg, walk, walk.ln_z.rows, abs(beta) * scale, "ln Z_n")
    mean = _rate(leg, walk, walk.mean_total.rows, scale, "the mean of S_n", walk.spread)
    rarity = _rate(
        leg, walk, beta * walk.mean_total.rows - walk.ln_z.rows, abs(beta) * scale, "the rate function"
    )
    doubts = [*leg.system.doubts(), *_doubts(leg, walk)]
    if has_false_stretch(leg):
        mean, doubts = Rate(why_none=JUMPS), [JUMPS] * (beta != 0) + doubts
    return Findings(leg, walk, pressure, mean, rarity, doubts, checks)


def has_false_stretch(leg: SampleRun) -> bool:
    """Only β = 0 is right then, and only in what does not rest on S."""
    return not leg.system.weight and leg.misses_stretching


def _rate(
    leg: SampleRun, walk: Partition, rows: np.ndarray, scale: float, what: str, unit: float = 1
) -> Rate:
    horizon = rows.shape[1] - 1
    slope = late_slope(rows, 1, horizon)
    if slope is None or len(rows) < 3:
        return Rate(why_none="too few lengths n have been measured")
    if not slope.has_settled(scale + _FLAT * unit, leg.system.has_clock):
        return Rate(why_none=f"{what} is not yet a straight line in n; try --horizon {_LONGER * horizon}")
    return Rate(
        *slope.at_least(walk.least_error(slope.estimate.value, 1, unit)).reported(leg.system.interval)
    )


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
