"""Merging the walkers' estimates, and continuing them to higher bins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import a_run, context_of
from support import TENT_KAPPA, tent_ln_rho

from fmc_core.mcmc.wang_landau import density_of_states

SEEDS = st.integers(0, 999)


def scattered(seed, walkers=4):
    run, rng = a_run(walkers=walkers), np.random.default_rng(seed)
    run.stage.upper = 20
    for replica in run.replicas:
        replica.walker.ln_rho[:] += rng.standard_normal(41)
        replica.walker.ln_sigma[:] += rng.standard_normal(41)
    return run.stage, [replica.walker for replica in run.replicas]


@given(SEEDS, st.integers(1, 9))
def test_the_merge_is_the_normalised_geometric_mean(seed, count):
    stage, walkers = scattered(seed, count)
    merged = density_of_states.merged(stage, walkers)
    mean = np.prod([np.exp(walker.ln_rho[1:21] / count) for walker in walkers], axis=0)
    assert np.exp(merged.ln_rho[1:21]) == pytest.approx(mean / mean.sum(), rel=1e-9, abs=0)
    ln_sigma = np.mean([walker.ln_sigma for walker in walkers], axis=0) - stage.ln_stretch
    assert merged.ln_sigma[1:21] == pytest.approx(ln_sigma[1:21])
    assert np.isnan(merged.ln_rho[21:]).all()


@given(SEEDS, st.lists(st.floats(-1e4, 1e4), min_size=4, max_size=4), st.permutations(range(4)))
def test_neither_a_walkers_offset_nor_its_place_matters(seed, offsets, order):
    stage, walkers = scattered(seed)
    before = density_of_states.merged(stage, walkers).ln_rho
    for walker, offset in zip(walkers, offsets, strict=True):
        walker.ln_rho[:] += offset
    after = density_of_states.merged(stage, [walkers[place] for place in order]).ln_rho
    assert after == pytest.approx(before, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize("faster", [0, 1])
def test_in_a_race_a_mix_that_made_no_round_trip_is_ignored(faster):
    stage, walkers = scattered(0)
    winners = density_of_states.merged(stage, walkers[faster::2]).ln_rho
    stage.shares = {"endpoint": [0, 12]}
    for walker in walkers[faster::2]:
        walker.state["round_trips"] = 1000
    assert density_of_states.merged(stage, walkers).ln_rho == pytest.approx(winners, abs=1e-3, nan_ok=True)


@given(st.integers(8, 39), st.floats(0.1, 3), st.floats(0.1, 3))
def test_straight_lines_are_continued(upper, kappa, rate):
    run, t = a_run(walkers=1, moves="isotropic"), np.arange(41)
    walker, run.stage.upper = run.replicas[0].walker, upper
    walker.ln_rho[:], walker.ln_sigma[:] = -kappa * t * (t <= upper), -rate * t * (t <= upper)
    ln_rho, ln_sigma, _ = density_of_states.extended(
        density_of_states.merged(run.stage, [walker]), context_of(run)
    )
    assert np.diff(ln_rho[1:]) == pytest.approx(-kappa) and np.diff(ln_sigma[1:]) == pytest.approx(-rate)


def test_the_first_guess_goes_on_where_the_pilot_run_ends():
    run = a_run(t_max=100)
    ln_rho = run.pilot.first_guess()
    assert ln_rho[1:15] == pytest.approx(tent_ln_rho(range(1, 15)), abs=0.01)
    assert np.diff(ln_rho[40:]) == pytest.approx(-TENT_KAPPA, rel=0.02)
