"""Slopes, and the dimension that follows from them."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from fmc_core.methods.escape_time.dimension import information_dimension
from fmc_core.methods.escape_time.escape_rate import escape_rate
from fmc_core.statistics.slopes import late_slope

T = np.arange(1.0, 62.0)


def rate_of(ln_rho):
    rows = ln_rho + 1e-4 * np.random.default_rng(0).standard_normal((17, len(T)))
    return escape_rate(rows, 1, 60)[:2]


@given(st.floats(0.3, 5), st.floats(-3, 3), st.floats(0.3, 0.85))
@example(1.0, 1.0, 0.6875)
def test_the_error_allows_for_a_transient(kappa, size, fading):
    slope, _ = rate_of(-kappa * T + size * fading**T)
    assert abs(slope.estimate.value - kappa) < 2 * slope.error < 0.01


@pytest.mark.parametrize("size", [-3, -0.1, 0.01, 1])
def test_a_transient_is_allowed_for_as_it_sinks_into_the_noise(size):
    for fading in np.linspace(0.5, 0.85, 36):
        slope, _ = rate_of(-T + size * fading**T)
        assert abs(slope.estimate.value - 1) < 2 * slope.error


def test_a_transient_that_has_gone_adds_nothing():
    slope, _ = rate_of(-T + 3 * 0.3**T)
    assert slope.error < 1.01 * slope.estimate.error


@pytest.mark.parametrize(("ln_rho", "reason"), [(-2 * np.log(T), "not exponential"), (0 * T, "no decay")])
def test_no_rate_without_exponential_decay(ln_rho, reason):
    slope, why = rate_of(ln_rho)
    assert slope is None and reason in why


@given(st.floats(0.1, 3), st.floats(0, 1), st.floats(1, 5))
def test_in_the_plane_it_is_the_formula_of_kantz_and_grassberger(rate, leak, contraction):
    found = information_dimension(np.array([rate, -contraction * rate]), leak * rate)
    assert found == pytest.approx((1 - leak) * (1 + 1 / contraction))


@pytest.mark.parametrize("neutral", [-1e-9, 0, 1e-9])
def test_a_neutral_direction_is_full(neutral):
    assert information_dimension(np.array([2, neutral]), 0.5) == pytest.approx(1.75)


def test_swings_that_are_no_noise_widen_the_error():
    noise = 0.01 * np.random.default_rng(0).standard_normal((64, 31)).cumsum(axis=1)
    quiet = np.vstack([noise.mean(axis=0), (noise.sum(axis=0) - noise) / 63])
    calm, swinging = (late_slope(quiet + size * np.cos(2.4 * np.arange(31)), 1, 30) for size in (0, 1))
    assert calm.systematic < calm.estimate.error
    assert abs(swinging.estimate.value) < swinging.systematic < 0.1
