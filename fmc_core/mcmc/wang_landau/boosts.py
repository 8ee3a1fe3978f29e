"""Extra weights that even out the exit multiplicities below the commonest.

An orbit that leaves in few coordinates is the nearest to lasting longer. In a lattice of N sites such orbits
are exponentially rare in N, and with these weights a walker reaches them by diffusion.
"""

import numpy as np

from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.wang_landau.records import Refinement, Stage

_LEAST_VISITS = 0.03  # of the commonest multiplicity's. One with fewer is raised no further in one stage.
# A walker can drop a level from any multiplicity, but gains one only from the lowest. Visiting the commonest
# so much less often made round trips of 15 and 32 Hénon maps a fifth shorter.
_LN_THINNING = 1.5


def _evening(shares: np.ndarray, is_lattice: bool) -> np.ndarray:
    """Of one row. It leaves the weight of the bin as it was."""
    commonest = int(shares[1:].argmax()) + 1  # no exit has multiplicity 0
    boost = np.zeros(len(shares))
    boost[1:commonest] = np.log(shares[commonest] / np.maximum(shares[1:commonest], 1e-300))
    if is_lattice:
        boost -= _LN_THINNING * np.minimum(np.arange(len(shares)) / commonest, 1) ** 2
    return boost - np.log((shares * np.exp(boost))[1:].sum() / shares[1:].sum())


def first_boosts(context: RunContext) -> np.ndarray:
    if context.multiplicities is None or not context.favours_rare_exits:
        return np.zeros((1, context.system.dimension + 1))
    return np.array([_evening(shares, True) for shares in context.multiplicities])


def ln_mean_boosts(stage: Stage, mass: np.ndarray) -> np.ndarray:
    """By bin: what the boosts have added to a lattice's ln ρ. It is 0 where they fit the multiplicities."""
    totals, visits = mass.sum(axis=1), (mass * np.exp(stage.ln_boost)).sum(axis=1)
    means = np.divide(visits, totals, out=np.ones(len(mass)), where=(totals > 0) & (len(mass) > 1))
    return np.log(means)[np.clip(np.arange(len(stage.ln_rho)), 1, len(mass)) - 1]


def next_boosts(last: Refinement) -> np.ndarray:
    """Rows beyond the range take the last within it, since the multiplicities soon settle."""
    boosts = last.stage.ln_boost.copy()
    for row, mass in enumerate(last.multiplicity_mass):
        if row >= last.stage.upper:
            boosts[row] = boosts[row - 1]
        elif mass.any():
            commonest = mass.argmax()
            least = _LEAST_VISITS * mass[commonest] * np.exp(boosts[row, commonest] - boosts[row])
            boosts[row] = _evening(
                np.maximum(mass, least * (np.arange(len(mass)) < commonest)), len(boosts) > 1
            )
    return boosts
