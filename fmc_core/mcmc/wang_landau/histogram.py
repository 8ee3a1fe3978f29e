"""What a flat-histogram walk tells of its levels, with errors, whatever the ensemble."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from fmc_core.mcmc.state import ACCEPTED, MASS, VISITS
from fmc_core.mcmc.wang_landau.records import SampleRun
from fmc_core.statistics.jackknife import Estimate, leave_one_out


class Levels(NamedTuple):
    """Of production, indexed by t."""

    ln_share: Estimate  # of the weight of all levels; NaN for one that was never visited
    flatness: Estimate  # the share of the visits
    acceptance: Estimate
    visits: np.ndarray  # by (batch, t)

    @property
    def used(self) -> np.ndarray:
        """The batches that the estimates rest on."""
        return np.logical_or.reduce(self.visits, axis=1)


def measure_levels(run: SampleRun) -> Levels:
    """The learnt weights, corrected by the histogram."""
    tally = np.concatenate([replica.walker.tally for replica in run.replicas]) * run.stage.production
    totals = leave_one_out(tally[tally[:, :, VISITS].any(axis=1)])
    mass, visits = totals[:, :, MASS], totals[:, :, VISITS]
    with np.errstate(divide="ignore", invalid="ignore"):
        ln_weight = np.where(mass > 0, run.stage.ln_rho + np.log(mass), -np.inf)
        ln_share = ln_weight - logsumexp(ln_weight, axis=1, keepdims=True)
        return Levels(
            ln_share=Estimate(np.where(mass > 0, ln_share, np.nan)),
            flatness=Estimate(visits / visits.sum(axis=1, keepdims=True)),
            acceptance=Estimate(totals[:, :, ACCEPTED] / visits),
            visits=tally[:, :, VISITS],
        )
