"""What a tilted run says of each β: the pressure, and whether to trust it."""

from dataclasses import dataclass, field

import numpy as np

from fmc_core.mcmc.wang_landau.histogram import NEVER_BEGAN, trip_doubts
from fmc_core.methods.tilted.partition import Partition, measure_partition
from fmc_core.methods.tilted.records import BetaRun
from fmc_core.methods.tilted.validation.checks import Reached, check_poles, check_rare_steps, check_walk
from fmc_core.runtime.validation import JUMPS, NOT_EXAMINED
from fmc_core.statistics.significance import Check
from fmc_core.statistics.slopes import late_slope

_STICKY = "as where sticky orbits, an island or a second saddle dominate"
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

    run: BetaRun
    walk: Partition
    pressure: Rate
    mean: Rate  # of the weight, which is the pressure's derivative
    rarity: Rate  # the rate function at that mean, by Legendre's transform
    doubts: list[str]
    checks: list[Check] = field(default_factory=list)

    @property
    def reasons(self) -> list[str]:
        return [*(check.objection for check in self.checks if check.objection), *self.doubts]


def findings_of(beta: float, run: BetaRun) -> Findings:
    walk = measure_partition(run)
    checks = list(check_walk(run, walk.ln_z.rows, walk.ln_z_err, walk.owners))
    least = walk.least_error(walk.mean_total.value, run.settings.t_max, walk.spread)
    mean_err = np.hypot(walk.mean_total.error, least)
    firsts = (walk.ln_z.value[1], walk.mean_total.value[1])
    measured = Reached(*firsts, walk.ln_z_err[-1], mean_err[-1], walk.visits.sum())
    checks += [*check_rare_steps(run, beta, measured), *check_poles(run, beta, measured)]
    # One step's spread. A rate near zero is not withheld just because a transient below that is large for it.
    scale = float(np.nan_to_num(walk.totals.std() if len(walk.totals) else 0)) / np.sqrt(run.settings.t_max)
    pressure = _rate(run, walk, walk.ln_z.rows, abs(beta) * scale, "ln Z_n")
    mean = _rate(run, walk, walk.mean_total.rows, scale, "the mean of S_n", walk.spread)
    legendre = beta * walk.mean_total.rows - walk.ln_z.rows
    rarity = _rate(run, walk, legendre, abs(beta) * scale, "the rate function")
    doubts = [*run.system.doubts(), *_doubts(run, walk)]
    if has_false_stretch(run):
        mean, doubts = Rate(why_none=JUMPS), [JUMPS] * (beta != 0) + doubts
    return Findings(run, walk, pressure, mean, rarity, doubts, checks)


def has_false_stretch(run: BetaRun) -> bool:
    """Only β = 0 is right then, and only in what does not rest on S."""
    return not run.system.weight and run.misses_stretching


def _rate(run: BetaRun, walk: Partition, rows: np.ndarray, scale: float, what: str, unit: float = 1) -> Rate:
    horizon = rows.shape[1] - 1
    slope = late_slope(rows, 1, horizon)
    if slope is None or len(rows) < 3:
        return Rate(why_none="too few lengths n have been measured")
    if not slope.has_settled(scale + _FLAT * unit, run.system.has_clock):
        return Rate(why_none=f"{what} is not yet a straight line in n; try --horizon {_LONGER * horizon}")
    least = walk.least_error(slope.estimate.value, 1, unit)
    return Rate(*slope.at_least(least).reported(run.system.interval))


def _doubts(run: BetaRun, walk: Partition) -> list[str]:
    if run.pilot.why_hopeless:
        return [run.pilot.why_hopeless]
    reached = int(run.states["highest"].max()) - 1
    stall = (
        f"the walkers stopped making round trips, {_STICKY}, or several directions expand: try a shorter "
        "horizon or a β nearer to 0, or give --max-steps to go on regardless"
    )
    if reached < run.stage.upper - 1:
        stall = f"the walk got no further than n = {reached}: try a shorter horizon, or a β nearer to 0"
    found = {
        "": ["the walk has not finished"],
        "budget": [f"the budget of {run.settings.max_steps or 0:.3g} steps ran out"],
        "stalled": [stall],
        "done": [NOT_EXAMINED] * (not run.evidence or run.awaits_step_trial),
    }[run.ending]
    if not run.stage.production:
        return [*found, f"{NEVER_BEGAN} n < {run.stage.upper}"]
    found += trip_doubts(run)
    if not found and not (np.isfinite(walk.ln_z_err).all() and len(set(walk.batches)) > 1):
        found.append("some lengths were visited too rarely: raise --round-trips")
    return found
