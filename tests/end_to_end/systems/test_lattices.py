"""Rings of maps, written in array style."""

import math

import numpy as np
import pytest
from support import SIGMAS, assert_near, henon_ln_rho, worst_deviation
from transfer import logistic_operator

import fmc_core as fmc
from fmc_core.mcmc import context

HENON_KAPPA = 0.72885654  # of one map, by its periodic orbits
RATES = [4.2, 4.5, 4.8, 5, 5.5, 6, 7, 9]


@fmc.open_map(box=lambda A: [(-4, 4)] * (2 * len(A)), A=[3, 4, 5])
def ring(state, A):
    x, y = state[: len(A)], state[len(A) :]
    return np.concatenate([A - x**2 + 0.3 * y + 0.4 * (x - np.roll(x, -1)), x])


@fmc.open_map(box=lambda N: [(0, 1)] * N, escape=lambda x: x[0] > 0.9, N=4)
def leaking_at_one_site(x):
    f = 4 * x * (1 - x)
    return 0.95 * f + 0.025 * (np.roll(f, 1) + np.roll(f, -1))


@fmc.open_map(box=[(0, 1)] * 8)
def eight_logistics(state):
    return [r * x * (1 - x) for r, x in zip(RATES, state, strict=True)]


@fmc.open_map(box=lambda N: [(0, 1)] * N, escape=lambda x: np.any(np.abs(x - 0.5) > 0.5), N=36)
def rolled_tents(x):
    return np.roll(np.minimum(3 * x, 4 * (1 - x)), 1)


def ln_rho_from(ln_inside):
    """`ln_inside` is the share that lasts n iterations, from n = 0."""
    return ln_inside[:-1] + np.log(-np.expm1(np.diff(ln_inside)))


def test_a_ring_of_two_is_the_built_in_map():
    result = fmc.sample(ring, params={"A": [3, 5]}, t_max=24, round_trips=2000)
    assert result.converged and worst_deviation(result, *henon_ln_rho(2)) < SIGMAS
    assert_near(result.kappa, result.kappa_err, 1.0602, 0.01)


@pytest.mark.long
def test_a_large_ring_against_plain_numpy():
    x, t, starts = np.random.default_rng(0).random((40_000, 300)), np.zeros(40_000, int), 40_000
    for n in range(1, 9):
        f = 4 * x * (1 - x)
        x = 0.95 * f + 0.025 * (np.roll(f, 1, axis=1) + np.roll(f, -1, axis=1))
        t[(t == 0) & (x[:, 0] > 0.9)] = n
    counts = np.bincount(t)[1:]
    result = fmc.sample(leaking_at_one_site, params={"N": 300}, t_max=12, round_trips=400, max_steps=1e6)
    assert result.converged and result.ln_rho_err.max() < 0.15
    assert worst_deviation(result, np.log(counts / starts), counts**-0.5) < SIGMAS
    assert len(result.lyapunov_spectrum) == 4 and result.information_dimension is None


def test_the_first_exponents_alone():
    @fmc.open_map(box=[(-1, 1)] * 70, rates=[3, 1.5] + [0.2] * 68)
    def stretching(x, rates):
        return rates * x

    result = fmc.sample(stretching, t_max=20, round_trips=40, exponents=2)
    assert result.lyapunov_spectrum == pytest.approx([math.log(3), math.log(1.5)], abs=0.03)
    assert_near(result.kappa, result.kappa_err, math.log(4.5), 0.05)


def test_sites_with_very_different_rates():
    result = fmc.sample(eight_logistics, t_max=24, round_trips=48, learning_round_trips=16, walkers=4)
    exact = ln_rho_from(sum(logistic_operator(r).ln_z(0, 24) for r in RATES))
    assert result.converged and result.ln_rho_err.max() < 0.5
    assert worst_deviation(result, exact) < SIGMAS


def tents(**settings):
    return fmc.sample(rolled_tents, t_max=6, round_trips=64, learning_round_trips=16, walkers=4, **settings)


@pytest.mark.long
def test_a_lattice_that_no_uniform_start_outlasts_once():
    result = tents()
    assert result.converged and result.ln_rho_err.max() < 0.5
    assert worst_deviation(result, ln_rho_from(36 * math.log(7 / 12) * np.arange(7))) < SIGMAS
    assert result.witness["splitting"]["depth"] > 2 > result.witness["survey"]["depth"]


@pytest.mark.long
def test_there_only_splitting_notices_a_weight_that_is_not_taken_out(monkeypatch):
    parameters = context.RunContext.parameters

    def spoilt(self, stage):
        sound = parameters(self, stage)
        return sound._replace(unboost=sound.unboost * np.exp(1.5 * np.arange(len(sound.unboost)))[:, None])

    monkeypatch.setattr(context.RunContext, "parameters", spoilt)
    assert [name for name, check in tents().witness.items() if not check["agrees"]] == ["splitting"]


@pytest.mark.long
def test_forty_uncoupled_henon_maps_are_the_product_of_single_ones():
    result = fmc.sample(
        "henon",
        params={"N": 40, "k": 0, "A_1": 5},
        t_max=16,
        round_trips=64,
        learning_round_trips=24,
        walkers=4,
    )
    ln_rho, errors = henon_ln_rho(1)
    ln_inside = np.r_[0, np.logaddexp.accumulate(ln_rho[::-1])[::-1][1:17]]
    assert result.converged and result.ln_rho_err.max() < 0.5 and len(ln_rho) > 22
    assert worst_deviation(result, ln_rho_from(40 * ln_inside), 40 * errors[:16]) < SIGMAS
    assert_near(result.kappa, result.kappa_err, 40 * HENON_KAPPA, 0.3)


@fmc.open_map(box=[(-4, 4)] * 48)
def lozis(state):
    x, y = state[:24], state[24:]
    return np.concatenate([1 - 2.4 * np.abs(x) + 0.3 * y, x])


@pytest.mark.long
def test_a_lattice_whose_first_guess_is_far_off_is_learnt_in_good_time():
    """Its box is much wider than its saddle, so the loss in an iteration falls to a quarter of the first."""
    draws = 4_000_000
    (x, y), inside = np.random.default_rng(0).uniform(-4, 4, (2, draws)), [draws]
    for _ in range(10):
        x, y = 1 - 2.4 * np.abs(x) + 0.3 * y, x
        x, y = x[np.abs(x) <= 4], y[np.abs(x) <= 4]
        inside.append(len(x))
    inside = np.array(inside)
    result = fmc.sample(lozis, t_max=10, round_trips=64, walkers=4, max_steps=25_000_000)  # twice its need
    assert result.converged and result.ln_rho_err.max() < 0.5
    errors = 24 * np.sqrt(1 / inside - 1 / draws)
    assert worst_deviation(result, ln_rho_from(24 * np.log(inside / draws)), errors[:-1]) < SIGMAS
