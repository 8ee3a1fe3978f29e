"""From a tilted walk at one β to ln Z_n and the mean of S_n, with errors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fmc_core.mcmc.wang_landau.records import SampleRun
from fmc_core.methods.tilted.accumulators import COUNT, DOWN, STRIDE, TAKEN, TOTAL, UP, ledger_of
from fmc_core.methods.tilted.birkhoff_sums import weight_spread
from fmc_core.statistics.jackknife import Estimate, leave_one_out
from fmc_core.systems.probes.integration import INTEGRATION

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


def measure_partition(leg: SampleRun) -> Partition:
    """In equilibrium as many steps go up from a level as come down from the next. Summing the chances of
    both, and not counting the steps, is the transition-matrix method of Wang and Swendsen, J. Stat. Phys.
    106, 245 (2002)."""
    ledgers = [ledger_of(replica, len(leg.replicas)) for replica in leg.replicas]
    flux = np.concatenate([ledger.flux[:, 1:] for ledger in ledgers])
    visits = flux[..., COUNT]
    used, batches_each = visits.any(axis=1), len(ledgers[0].flux)
    with np.errstate(divide="ignore", invalid="ignore"):
        means = leave_one_out(flux[used]) / leave_one_out(visits[used])[..., None]
        gains = np.log(means[:, :-1, UP] / means[:, 1:, DOWN]) + np.diff(leg.stage.ln_rho[1:])
    ln_z = np.pad(np.where(np.isfinite(gains), gains, np.nan).cumsum(axis=1), ((0, 0), (1, 0)))

    taken = [ledger.thinning[TAKEN] for ledger in ledgers]
    totals, batches = np.concatenate([each.samples[: each.thinning[TAKEN]] for each in ledgers]).T
    batches = batches.astype(int) + batches_each * np.repeat(np.arange(len(ledgers)), taken)
    return Partition(
        ln_z=Estimate(ln_z),
        mean_total=Estimate(means[..., TOTAL]),
        visits=visits[used],
        owners=np.flatnonzero(used) // batches_each,
        totals=totals,
        batches=(used.cumsum() - 1)[batches],
        masses=np.repeat([float(ledger.thinning[STRIDE]) for ledger in ledgers], taken),
        precision=INTEGRATION if leg.system.steps else _ROUNDING,
        spread=weight_spread(leg.system),
    )
