"""The estimates of `fmc extremes`, on made-up steps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmc_core.methods.extremes.ladder import Ladder, at_risk_and_passed, ln_chances, quantiles

STEPS = st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)).map(sorted), min_size=1)


@given(STEPS)
def test_two_histograms_tell_which_steps_were_at_risk(steps):
    held, bins = np.array(steps).T
    at_risk, passed = at_risk_and_passed(*(np.bincount(each, minlength=6) for each in (held, bins)))
    assert at_risk.tolist() == [((held <= level) & (bins >= level)).sum() for level in range(5)]
    assert passed.tolist() == [((held <= level) & (bins > level)).sum() for level in range(5)]


def test_the_chances_do_not_depend_on_which_levels_are_held():
    rng = np.random.default_rng(1)
    held = rng.choice(20, 10**6, p=rng.dirichlet(np.ones(20)))
    bins = np.minimum(held + rng.exponential(2, len(held)).astype(int), 19)
    at_risk, passed = at_risk_and_passed(*(np.bincount(each, minlength=20) for each in (held, bins)))
    errors = np.sqrt(np.cumsum(1 / passed - 1 / at_risk))  # Greenwood's
    assert (np.abs(ln_chances(at_risk, passed)[1:] + np.arange(1, 20) / 2) < 4 * errors).all()


@given(st.lists(st.integers(-30, 30), min_size=1), st.floats(0.01, 1))
def test_levels_follow_an_increasing_function_of_the_heights(heights, share):
    heights, weights = np.array(heights, float), np.ones(len(heights))
    (level,) = quantiles(heights, weights, np.array([share]))
    assert (heights >= level).mean() >= share - 1e-12
    assert quantiles(heights**3, weights, np.array([share])) == [level**3]


def test_a_threshold_just_above_a_level_is_still_held():
    weights = Ladder(np.array([-np.inf, 1, 1.001]), np.full(2, 1000.0), np.array([500, 999])).rungs.weights
    assert 1 - weights[-2] / weights[-1] == pytest.approx(1 - np.exp(-0.5))
