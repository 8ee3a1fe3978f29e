"""From a tilted walk at one β to ln Z_n and the mean of S_n, with errors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fmc_core.methods.tilted.accumulators import COUNT, DOWN, STRIDE, TAKEN, TOTAL, UP, Accumulators
from fmc_core.methods.tilted.birkhoff_sums import weight_spread
from fmc_core.methods.tilted.records import BetaRun
from fmc_core.runtime.step_size import Estimates
from fmc_core.statistics.jackknife import Estimate, leave_one_out
from fmc_core.systems.protocol import STEP_ERROR

_LENGTHS_COMPARED = 8
_ROUNDING = 1e-8  # of the weight's spread, for each step: cached sums lag behind an orbit by this much


class Partition(NamedTuple):
    """Of production. Arrays are by n, after the batch or the jackknife's row."""

    ln_z: Estimate
    mean_total: Estimate
    visits: np.ndarray
    owners: np.ndarray  # each batch's walker
    # Samples at the horizon: S, the batch of each, and the steps that each stands for.
    totals: np.ndarray
    batches: np.ndarray
    masses: np.ndarray
    precision: float  # of rounding or the integrator: the only error where all orbits weigh the same
    spread: float  # of one step's weight, which may have any unit

    @property
    def ln_z_err(self) -> np.ndarray:
        return np.hypot(self.ln_z.error, self.least_error(self.ln_z.value, np.arange(len(self.ln_z.value))))

    def least_error(self, value: ArrayLike, steps: ArrayLike, unit: float = 1.0) -> np.ndarray:
        """Of a sum over so many steps, each of about that `unit`."""
        return self.precision * np.abs(value) + _ROUNDING * unit * np.asarray(steps)


def measure_partition(run: BetaRun) -> Partition:
    """In equilibrium as many steps go up from a bin as come down from the next. Summing the chances of
    both, and not counting the steps, is the transition-matrix method of Wang and Swendsen, J. Stat. Phys.
    106, 245 (2002)."""
    accumulators = [Accumulators.of(replica, len(run.replicas)) for replica in run.replicas]
    flux = np.concatenate([sums.flux[:, 1:] for sums in accumulators])
    visits = flux[..., COUNT]
    used, batches_each = visits.any(axis=1), len(accumulators[0].flux)
    with np.errstate(divide="ignore", invalid="ignore"):
        means = leave_one_out(flux[used]) / leave_one_out(visits[used])[..., None]
        gains = np.log(means[:, :-1, UP] / means[:, 1:, DOWN]) + np.diff(run.stage.ln_rho[1:])
    ln_z = np.pad(np.where(np.isfinite(gains), gains, np.nan).cumsum(axis=1), ((0, 0), (1, 0)))

    taken = [sums.thinning[TAKEN] for sums in accumulators]
    totals, batches = np.concatenate([each.samples[: each.thinning[TAKEN]] for each in accumulators]).T
    batches = batches.astype(int) + batches_each * np.repeat(np.arange(len(accumulators)), taken)
    return Partition(
        ln_z=Estimate(ln_z),
        mean_total=Estimate(means[..., TOTAL]),
        visits=visits[used],
        owners=np.flatnonzero(used) // batches_each,
        totals=totals,
        batches=(used.cumsum() - 1)[batches],
        masses=np.repeat([float(sums.thinning[STRIDE]) for sums in accumulators], taken),
        precision=run.system.precision(_ROUNDING),
        spread=weight_spread(run.system),
    )


def estimates_at(run: BetaRun) -> Estimates:
    """For the check of a flow's step."""
    walk = measure_partition(run)
    for n in np.unique(np.geomspace(1, run.settings.horizon, _LENGTHS_COMPARED).round().astype(int)):
        for what, each, unit in (("ln Z", walk.ln_z, 1), ("the mean of S", walk.mean_total, walk.spread)):
            least = STEP_ERROR * (n * unit + abs(each.value[n]))
            yield f"{what}_{n}", each.value[n], np.hypot(each.error[n], least)
