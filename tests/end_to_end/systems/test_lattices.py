"""Rings of maps, written in array style."""

import math

import numpy as np
import pytest
from support import SIGMAS, assert_near, henon_ln_rho, worst_deviation

import fmc_core as fmc


@fmc.open_map(box=lambda A: [(-4, 4)] * (2 * len(A)), A=[3, 4, 5])
def ring(state, A):
    x, y = state[: len(A)], state[len(A) :]
    return np.concatenate([A - x**2 + 0.3 * y + 0.4 * (x - np.roll(x, -1)), x])


@fmc.open_map(box=lambda N: [(0, 1)] * N, escape=lambda x: x[0] > 0.9, N=4)
def leaking_at_one_site(x):
    f = 4 * x * (1 - x)
    return 0.95 * f + 0.025 * (np.roll(f, 1) + np.roll(f, -1))


def test_a_ring_of_two_is_the_built_in_map():
    result = fmc.sample(ring, params={"A": [3, 5]}, t_max=14, round_trips=1000)
    assert result.converged and worst_deviation(result, *henon_ln_rho(2)) < SIGMAS
    assert_near(result.kappa, result.kappa_err, 1.062, 0.01)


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
