"""Fits to lifetimes that are drawn from known laws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SIGMAS, assert_near

from fmc_core.methods.escape_time.decay import crossover, is_shown, leading_tail
from fmc_core.statistics.lifetimes import LOG_ENDS, Lifetimes, bin_of
from fmc_core.statistics.tails import EXPONENTIAL, POWER_LAW


def binned(times, horizons=1e13):
    """Each orbit is followed to the end of its horizon's bin."""
    bins, last = LOG_ENDS.searchsorted(np.ceil(times)), LOG_ENDS.searchsorted(horizons)
    is_seen, last = bins <= last, np.broadcast_to(last, len(times))
    counts = (np.bincount(each, minlength=len(LOG_ENDS)) for each in (bins[is_seen], last[~is_seen]))
    return Lifetimes(LOG_ENDS, *(each.astype(float) for each in counts))


@given(st.lists(st.integers(0, 50), min_size=3, max_size=300))
def test_logarithmic_bins_lose_no_orbit(counts):
    lifetimes = Lifetimes.in_log_bins(np.array([0, *counts]))
    assert (lifetimes.escapes.sum(), lifetimes.unfinished.sum()) == (sum(counts[:-1]), counts[-1])
    assert lifetimes.until(20).starts == sum(counts)
    if sum(counts):
        assert lifetimes.survival[-1] == pytest.approx(counts[-1] / sum(counts))


def test_unfinished_orbits_bias_neither_the_survival_nor_the_rate():
    rng = np.random.default_rng(1)
    lifetimes = binned(rng.exponential(1000, 10**5), rng.choice([256, 1024, 2048], 10**5))
    end = bin_of(2048)
    assert_near(np.log(lifetimes.survival[end]), lifetimes.ln_survival_err[end], -2.048, 0.02)
    tail = leading_tail(lifetimes)
    assert_near(tail.exponent, tail.error, 1e-3, 2e-5)


@pytest.mark.parametrize("mean", [3, 1e3, 1e9])
def test_the_rate_the_mean_and_the_median_at_any_scale(mean):
    times = np.ceil(np.random.default_rng(2).exponential(mean, 10**5))
    lifetimes = binned(times)
    tail = leading_tail(lifetimes)
    assert tail.law == EXPONENTIAL and crossover(lifetimes, tail, 1) is None
    assert_near(tail.exponent, tail.error, 1 / mean, 0.03 / mean)
    assert_near(*lifetimes.mean(), -1 / np.expm1(-1 / mean), 0.01 * mean)
    assert lifetimes.median(1)[0] == pytest.approx(np.median(times), rel=2e-3)


@pytest.mark.parametrize(("delay", "stay"), [(100, 10), (128, 10), (1000, 2), (1000, 100), (5000, 3000)])
def test_errors_allow_for_the_width_of_a_bin(delay, stay):
    times = delay + np.ceil(np.random.default_rng(6).exponential(stay, 10**6))
    assert_near(*binned(times).mean(), times.mean(), delay / 30)
    assert_near(*binned(times).median(1), np.median(times), delay / 30)


def test_errors_are_calibrated_despite_a_transient_and_trapped_orbits():
    rng, deviations = np.random.default_rng(3), []
    for _ in range(150):
        times = rng.exponential(rng.choice([20, 400, 1e12], 30_000, p=[0.5, 0.4, 0.1]))
        tail = leading_tail(binned(times, 8192))
        assert tail.law == EXPONENTIAL and tail.error < 0.05 / 400
        deviations.append((tail.exponent - 1 / 400) / tail.error)
    assert abs(np.mean(deviations)) < SIGMAS / 150**0.5
    assert abs(np.std(deviations) - 1) < SIGMAS / 300**0.5


@pytest.mark.parametrize("exponent", [0.5, 1, 2])
def test_a_power_law(exponent):
    tail = leading_tail(binned(5 * np.random.default_rng(4).pareto(exponent, 10**6)))
    assert tail.law == POWER_LAW and is_shown(tail)
    assert_near(tail.exponent, tail.error, exponent, 0.08 * exponent)


def test_a_second_slower_decay_is_a_crossover():
    rng = np.random.default_rng(5)
    lifetimes = binned(rng.exponential(rng.choice([50, 5000], 10**6, p=[0.99, 0.01])))
    tail = leading_tail(lifetimes)
    assert_near(tail.exponent, tail.error, 2e-4, 5e-6)
    assert "from roughly exponential decay at a rate of 0.0" in crossover(lifetimes, tail, 1)
