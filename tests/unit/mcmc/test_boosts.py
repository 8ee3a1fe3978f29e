"""The weights that even out the exit multiplicities."""

import numpy as np
import pytest
from made_up import a_run
from scipy.stats import binom

from fmc_core.mcmc.wang_landau.boosts import ln_mean_boosts, next_boosts
from fmc_core.mcmc.wang_landau.density_of_states import merged


def after_a_stage(mass, ln_boost=None, upper=20):
    run = a_run()
    last = merged(run.stage, [replica.walker for replica in run.replicas])
    last.multiplicity_mass, last.stage.upper = np.array(mass, float), upper
    last.stage.ln_boost = np.zeros(np.shape(mass)) if ln_boost is None else ln_boost
    return last


def test_rare_low_multiplicities_are_evened_out():
    mass = np.array([[0, 200, 1000, 5000, 100.0]])
    (visits,) = mass * np.exp(next_boosts(after_a_stage(mass)))
    assert visits[1:] / visits[3] == pytest.approx([1, 1, 1, 0.02])
    assert visits.sum() == pytest.approx(mass.sum())


def test_one_that_was_not_seen_is_raised_by_a_bounded_factor():
    (boost,) = next_boosts(after_a_stage([[0, 0, 1000, 5000, 100]]))
    assert 10 < np.exp(boost[1] - boost[3]) < 100


def test_a_lattice_of_a_hundred_sites_is_evened_out_stage_by_stage():
    """A single exit is 1e-16 times as rare as the commonest number of them."""
    shares = binom.pmf(np.arange(101), 100, [[0.35], [0.3], [0.3]]) * (np.arange(101) > 0)
    boosts = np.zeros(shares.shape)
    for _ in range(12):
        seen = shares * np.exp(boosts) > 1e-4
        last = after_a_stage(shares * seen, boosts, upper=2)
        boosts = next_boosts(last)
    visits = shares * np.exp(boosts)
    assert (visits[:, 1:30] > 0.005).all()
    assert ln_mean_boosts(last.stage, shares) == pytest.approx(0, abs=0.01)
