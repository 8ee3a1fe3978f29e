"""What production's histogram tells in any ensemble: the density of states, and whether to trust it."""

from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special at its first use, which planning never makes

from fmc_core.mcmc.state import ACCEPTED, MASS, VISITS
from fmc_core.mcmc.wang_landau.records import Chains
from fmc_core.statistics import thresholds
from fmc_core.statistics.jackknife import Estimate, leave_one_out

NEVER_BEGAN = "production never began: the weights were still being learnt on"


class Histogram(NamedTuple):
    """Of production, indexed by bin."""

    ln_share: Estimate  # of the weight of all bins; NaN for one that was never visited
    flatness: Estimate  # the share of the visits
    acceptance: Estimate
    visits: np.ndarray  # by (batch, bin)

    @property
    def used(self) -> np.ndarray:
        """The batches that the estimates rest on."""
        return np.logical_or.reduce(self.visits, axis=1)


def measure_histogram(chains: Chains) -> Histogram:
    """The learnt weights, corrected by the histogram."""
    tally = np.concatenate([replica.walker.tally for replica in chains.replicas]) * chains.stage.production
    totals = leave_one_out(tally[tally[:, :, VISITS].any(axis=1)])
    mass, visits = totals[:, :, MASS], totals[:, :, VISITS]
    with np.errstate(divide="ignore", invalid="ignore"):
        ln_weight = np.where(mass > 0, chains.stage.ln_rho + np.log(mass), -np.inf)
        ln_share = ln_weight - scipy.special.logsumexp(ln_weight, axis=1, keepdims=True)
        return Histogram(
            ln_share=Estimate(np.where(mass > 0, ln_share, np.nan)),
            flatness=Estimate(visits / visits.sum(axis=1, keepdims=True)),
            acceptance=Estimate(totals[:, :, ACCEPTED] / visits),
            visits=tally[:, :, VISITS],
        )


def least_round_trips(walkers: int) -> int:
    return max(thresholds.LEAST_ROUND_TRIPS, thresholds.LEAST_TRIPS_EACH * walkers)


def trip_doubts(chains: Chains) -> list[str]:
    trips, walkers = chains.states["round_trips"], len(chains.replicas)
    if trips.sum() < (least := least_round_trips(walkers)):
        return [f"too few round trips: {trips.sum()}, where {walkers} walkers need at least {least}"]
    if trips.min() == 0 and trips.mean() >= thresholds.TRAPPED_WALKER:
        return [f"walker {trips.argmin()} was trapped: it made no round trip"]
    return []
