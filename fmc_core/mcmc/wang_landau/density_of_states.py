"""The density of states and σ: merging the replicas' estimates, and continuing them to higher bins."""

import numpy as np
from scipy.special import logsumexp

from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.state import VISITS, Walker
from fmc_core.mcmc.wang_landau.boosts import ln_mean_boosts
from fmc_core.mcmc.wang_landau.records import Refinement, Stage
from fmc_core.statistics.slopes import continued, rough_slope

_BINS_FOR_SIGMA_SLOPE = 8


def merged(stage: Stage, walkers: list[Walker]) -> Refinement:
    """Averages in walker order, so that the result does not depend on the ranks."""
    bins = slice(1, stage.upper + 1)
    mass = np.sum([walker.multiplicity_mass for walker in walkers], axis=0)
    ln_rho = np.array([walker.ln_rho for walker in walkers]) - ln_mean_boosts(stage, mass)
    ln_rho -= logsumexp(ln_rho[:, bins], axis=1, keepdims=True)  # each has its own arbitrary offset
    steps, total = np.sum([walker.stretching for walker in walkers], axis=0).T
    ln_stretch = np.where(steps > 0, total / np.maximum(steps, 1), stage.ln_stretch)
    ln_sigma = np.array([walker.ln_sigma for walker in walkers]) - ln_stretch
    ln_rho[:, stage.upper + 1 :] = ln_sigma[:, stage.upper + 1 :] = ln_rho[:, 0] = ln_sigma[:, 0] = np.nan
    states = np.concatenate([walker.state for walker in walkers])
    trust = np.ones(len(walkers))
    # The slower of two racing mixes has learnt less.
    if any(even != odd for even, odd in stage.shares.values()):
        for parity in (0, 1):
            trust[parity::2] = states["round_trips"][parity::2].sum() + 0.1
    mean = np.average(ln_rho, axis=0, weights=trust)
    return Refinement(
        stage=stage,
        states=states,
        walker_ln_rho=ln_rho,
        walker_ln_sigma=ln_sigma,
        walker_visits=np.array([walker.tally[:, :, VISITS].sum(axis=0) for walker in walkers]),
        multiplicity_mass=mass,
        ln_rho=mean - logsumexp(mean[bins]),
        ln_sigma=np.average(ln_sigma, axis=0, weights=trust),
        ln_stretch=ln_stretch,
    )


def extended(last: Refinement, context: RunContext) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln ρ, ln σ and the stretching are nearly straight lines, so a short range predicts a longer one."""
    upper, bins = last.stage.upper, context.bins
    rate = -rough_slope(last.ln_sigma, upper, bins) if upper >= _BINS_FOR_SIGMA_SLOPE else context.rate
    ln_rho = continued(last.ln_rho, upper, min(rough_slope(last.ln_rho, upper, bins), context.LARGEST_SLOPE))
    ln_stretch = continued(last.ln_stretch, max(upper, context.lag), max(rate, 0))
    return ln_rho, continued(last.ln_sigma, upper, -max(rate, 0)), ln_stretch
