"""The exact engine, the baseline and given weights, against known distributions."""

import math

import pytest
from support import SIGMAS, henon_ln_rho, long, tent_ln_rho, worst_deviation

import fmc_core as fmc


@pytest.mark.parametrize(("t_max", "round_trips"), [(4, 1500), long(40, 64)])
def test_exact_engine_on_the_tent_map(t_max, round_trips):
    result = fmc.sample("tent", t_max=t_max, engine="exact", round_trips=round_trips, learning_round_trips=8)
    assert result.converged
    assert result.ln_rho_err.max() < 2.5 / round_trips**0.5
    assert worst_deviation(result, tent_ln_rho(result.t)) < SIGMAS


@pytest.mark.parametrize(("sites", "t_max"), [(1, 7), long(2, 6)])
def test_exact_engine_on_henon_maps(sites, t_max):
    result = fmc.sample("henon", params={"N": sites}, t_max=t_max, engine="exact", round_trips=400)
    assert result.ln_rho_err.max() < 0.12
    assert worst_deviation(result, *henon_ln_rho(sites)) < SIGMAS


@pytest.mark.parametrize(("sites", "t_max"), [(1, 10), (2, 8), (15, 2)])
def test_uniform_baseline(sites, t_max):
    result = fmc.uniform("henon", params={"N": sites}, t_max=t_max, samples="3e6")
    assert result.visits.sum() + result.still_inside == 3_000_000
    assert worst_deviation(result, *henon_ln_rho(sites)) < SIGMAS


def test_uniform_baseline_with_slopes_that_shift_digits_out():
    result = fmc.uniform("tent", params={"a": 2, "b": "2.25"}, t_max=100, samples="2e6")
    staying = 1 / 2 + 1 / 2.25
    exact = [math.log(1 - staying) + (t - 1) * math.log(staying) for t in result.t]
    assert worst_deviation(result, exact) < SIGMAS


def test_t_min_only_narrows_the_report():
    result = fmc.sample("tent", t_min=5, t_max=10, round_trips=2000)
    assert result.t.tolist() == [5, 6, 7, 8, 9, 10]
    assert worst_deviation(result, tent_ln_rho(result.t)) < SIGMAS


def test_given_weights_are_used_and_corrected():
    t = list(range(1, 13))
    wrong = {"t": t, "ln_rho": [-0.45 * n for n in t], "ln_sigma": [-1.2 * n for n in t]}
    result = fmc.sample("tent", t_max=12, weights=wrong, moves="isotropic", round_trips=3000, out="first")
    assert result.ln_sigma.tolist() == pytest.approx(wrong["ln_sigma"])
    assert result.visits[0] > 2 * result.visits[-1]
    assert worst_deviation(result, tent_ln_rho(t)) < SIGMAS
    again = fmc.sample("tent", t_max=12, weights="first", moves="isotropic", round_trips=3000)
    assert again.visits.min() > 0.8 * again.visits.mean()
