"""The window move where it cuts the orbit, which the harness's shallow cases never ask of it."""

import math

import numpy as np
import pytest
from balance import CUT_SHORT
from harness import MIXED, Case, deviation
from support import SIGMAS, assert_near, density, long, worst_deviation

import fmc_core as fmc
from fmc_core.methods.escape_time.moves import window_tuning

SLOPES = np.array([[3, 4], [2.5, 6], [4, 4], [3, 8]])


@fmc.open_map(box=[(0, 1)] * 4)
def four_tents(state):
    return [fmc.where(x < b / (a + b), a * x, b * (1 - x)) for x, (a, b) in zip(state, SLOPES, strict=True)]


@pytest.mark.parametrize("case", [Case(2, 10, 3000), long(Case(4, 6, 3000))], ids=str)
def test_a_short_cut_against_brute_force(monkeypatch, case):
    for name, value in CUT_SHORT.items():
        monkeypatch.setattr(window_tuning, name, value)
    assert deviation("window", MIXED, case) < SIGMAS


@pytest.mark.long
def test_deep_uneven_branches_against_the_exact_density():
    result = fmc.sample(four_tents, t_max=40, round_trips=200, learning_round_trips=24)
    staying = (1 / SLOPES).sum(axis=1).prod()
    assert result.converged and result.window_share > 0 and result.ln_rho_err.max() < 0.2
    assert worst_deviation(result, math.log(1 - staying) + (result.t - 1) * math.log(staying)) < SIGMAS


@pytest.mark.long
def test_uncoupled_henon_maps_add_their_rates_and_an_extended_run_equals_one_made_at_once():
    settings = {"params": {"N": 4, "A_1": 5, "k": 0}, "t_max": 32, "learning_round_trips": 16, "walkers": 4}
    fmc.sample("henon", round_trips=20, out="extended", **settings)
    for out in ("extended", "whole"):
        result = fmc.sample("henon", round_trips=100, out=out, **settings)
    assert result.converged and result.window_share > 0
    assert_near(result.kappa, result.kappa_err, 4 * 0.72885654, 0.02)
    assert density("extended") == density("whole")
