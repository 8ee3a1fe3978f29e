"""What `fmc rate` finds, against exact values and plain loops. benchmarks/rate.py has the same cases."""

import math

import awkward
import cases
import numpy as np
import pytest
import rate
from long_lived import CASES, ikeda, intermittent
from support import SIGMAS, TENT_KAPPA, TENT_LAMBDA, assert_near, long

import fmc_core as fmc
from fmc_core import open_map, where

QUICK = ("Ikeda, a = 1.03", "Tent, slopes 2.0002", "Food chain", "Hénon, N = 2")


def tent(slope):
    return {"a": slope, "b": slope}


def assert_result(result, name, expected, largest_share):
    assert_near(result[name], result[f"{name}_err"], expected, largest_share * abs(expected))


@pytest.mark.parametrize("name", [name if name in QUICK else long(name) for name in CASES])
def test_default_runs(name):
    system, params, key, value, error = CASES[name]
    result = fmc.rate(system, params=params)
    assert result.converged and result.decay == ("exponential" if key == "kappa" else "power law")
    assert result.method == ("walk" if system == "henon" else "direct")
    assert_near(result[key], result[f"{key}_err"], value, 0.0101 * result[key], error)


@pytest.mark.long
@pytest.mark.parametrize("name", rate.COVERED)
def test_coverage(name):
    row = rate.coverage(name)
    assert 0.9 <= row["covered"] <= 0.99 and row["power laws"] < 0.01 * rate.SEEDS


def test_all_that_is_reported_of_a_tent():
    result, kappa = fmc.rate("tent", params={"a": 1.5, "b": 3.03}), -math.log(1 / 1.5 + 1 / 3.03)
    assert_result(result, "kappa", kappa, 0.0101)
    assert_result(result, "lambda", (3.03 * math.log(1.5) + 1.5 * math.log(3.03)) / 4.53, 0.01)
    assert_result(result, "mean_lifetime", -1 / math.expm1(-kappa), 0.02)
    assert_result(result, "median_lifetime", math.ceil(math.log(2) / kappa), 0.03)
    assert result.never_escaping_fraction == 0 and result.tail_exponent is None
    t, ln_survival, errors = result.survival.values()
    assert len(t) < 200 and t[-1] > 6 / kappa
    assert np.abs((ln_survival + kappa * t) / errors)[errors < 0.2].max() < SIGMAS


def test_each_method_checks_the_other():
    result = fmc.rate("tent")
    assert result.converged and result.witness["other_method"]["agrees"]
    assert_result(result, "kappa", TENT_KAPPA, 0.0101)
    assert_result(result, "lambda", TENT_LAMBDA, 0.01)


def test_the_exponents_sum_to_the_contraction_of_volume():
    result = fmc.rate(ikeda, params={"a": 1.03})
    assert_near(sum(result.lyapunov_spectrum), result.lambda_err, 2 * math.log(0.9), 0.01)


def test_a_power_law_has_no_rate_and_no_mean():
    result = fmc.rate(intermittent, precision=0.03)
    assert result.converged and result.decay == "power law"
    assert_result(result, "tail_exponent", 1, 0.031)
    assert result.kappa is None and result.mean_lifetime is None and "infinite" in result.why_no_mean_lifetime


@open_map(box=[(0, 1), (1e-4, 1)], escape=lambda s: s[0] < 0.3 / (1 - fmc.log(s[1])) ** 2)
def every_rate(state):
    """Each y has a rate of its own, and the slow ones are ever rarer."""
    return [3.3 * state[0] % 1, state[1]]


@pytest.mark.long
def test_a_decay_without_a_law_ends_and_says_so():
    result = fmc.rate(every_rate)
    assert (result.decay, result.kappa, result.converged) == ("neither", None, False)


@open_map(box=[(0, 1)])
def beside_an_attractor(x):
    """Chaos that never escapes on [0, 0.3], and a tent of slope 2.02 on the rest."""
    trapped, free = x / 0.3, (x - 0.3) / 0.7
    image = 2.02 * min(free, 1 - free)
    return where(x < 0.3, 1.17 * trapped * (1 - trapped), where(image > 1, 2, 0.3 + 0.7 * image))


def test_trapped_orbits_are_counted_and_enter_no_rate():
    result = fmc.rate(beside_an_attractor)
    assert result.converged
    assert_result(result, "never_escaping_fraction", 0.3, 0.03)
    assert_result(result, "kappa", math.log(1.01), 0.0101)
    assert_result(result, "lambda", math.log(2.02), 1e-6)


@open_map(box=[(0, 1)], w=0.01, slope=2.002)
def slower_saddle(x, w, slope):
    """A tent of that slope on [0, w] and one of slope 2.2 on the rest."""
    u = where(x < w, x / w, (x - w) / (1 - w))
    v = where(x < w, slope, 2.2) * min(u, 1 - u)
    return where(v > 1, 2, where(x < w, w * v, w + (1 - w) * v))


def test_a_slower_saddle_takes_over():
    result = fmc.rate(slower_saddle)
    assert result.converged and "from roughly exponential decay at a rate of 0.09" in result.crossover
    assert_result(result, "kappa", math.log(1.001), 0.0101)


@pytest.mark.parametrize("slope", [2.000002, 2.002, 2.08, 2.3])
def test_a_saddle_that_no_start_meets_is_flagged_if_it_is_slower(slope):
    result = fmc.rate(slower_saddle, params={"w": 1e-10, "slope": slope})
    assert result.converged == result.witness["small_branches"]["agrees"] == (slope > 2.2)


@open_map(box=[(0, 1)] * 2, escape=lambda state: state[0] < 0, share=0.02)
def two_logistics(state, share):
    """Where y is below that share, orbits escape at half the rate. No comparison points to the place."""
    x, y = state
    return [(4.00025 + 0.00015 * fmc.tanh(2000 * (y - share))) * x * (1 - x), y]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_slower_saddle_that_the_sample_ends_before_is_flagged(seed):
    result = fmc.rate(two_logistics, params={"share": 0.005}, seed=seed, max_seconds=3)
    assert not result.converged and "slower decay takes over" in result.witness["clones"]["objection"]
    assert fmc.rate(two_logistics, params={"share": -1}, seed=seed).witness["clones"]["agrees"]


@open_map(box=[(0, 1)] * 2, escape=lambda state: state[0] > 1)
def nearly_closed(state):
    x, y = state
    return [where(y < 0.001, 2.2, 1.9) * min(x, 1 - x), y]


@pytest.mark.long
def test_escapes_from_a_small_part_of_the_box_are_found():
    assert_result(fmc.rate(nearly_closed, precision=0.05), "kappa", math.log(1.1), 0.051)


def test_binary_slopes_fall_into_no_cycle():
    """A small hole around a fixed point leaks at half its size, by Keller and Liverani's formula."""
    result = fmc.rate(cases.doubling, params={"high": 2**-14}, precision=0.02)
    assert result.converged and result.never_escaping_fraction == 0
    assert_result(result, "kappa", 2**-15, 0.0202)


@open_map(box=[(0, 1)], escape=lambda x: (x > 0.3) & (x < 0.3 + 3e-7))
def pinhole(x):
    return 4 * x * (1 - x)


@pytest.mark.long
def test_orbits_that_rounding_catches_are_flagged():
    """About one in 2e8 iterations lands on 1, and then on 0."""
    result = fmc.rate(pinhole)
    assert not result.converged and not result.witness["trapped"]["agrees"]
    assert result.never_escaping_fraction == 0


@pytest.mark.long
def test_orbits_through_a_critical_point_are_flagged():
    assert not fmc.rate(awkward.critical).converged


def test_a_step_that_is_too_long_is_flagged():
    result = fmc.rate("lorenz", params={"step": 0.1}, precision=0.03)
    assert result.step == 0.1 and "try --param step=0.025" in result.why_not_converged[0]


def test_the_title_has_the_step_that_was_used():
    result = fmc.rate("lorenz", precision=0.05)
    assert result.step > float(result.settings["params"]["step"])
    assert f"step = {result.step:.6g})" in result.title


def test_a_run_cut_short_keeps_its_unfinished_orbits():
    """Hardly any lifetime of 1e6 ends within the budget."""
    result = fmc.rate("tent", params=tent(2.000002), precision=1e-4, max_seconds=1)
    assert "was not reached in" in result.why_not_converged[0]
    t, ln_survival, errors = (column[-1] for column in result.survival.values())
    assert abs(ln_survival + 1e-6 * t) < SIGMAS * errors


def test_uniform_gives_kappa_from_thinly_spread_lifetimes():
    result = fmc.uniform(ikeda, t_max=20_000, samples=30_000)
    assert_near(result.kappa, result.kappa_err, 6.245e-4, 1e-5, 1.3e-6)
    assert fmc.uniform(ikeda, t_max=100, samples=30_000).kappa is None


@pytest.mark.parametrize(("slope", "is_told"), [(2.0002, True), (3, False)])
def test_sample_says_when_rate_is_far_quicker(slope, is_told, caplog):
    fmc.sample("tent", params=tent(slope), t_max=20, max_steps=1000, moves="isotropic")
    assert ("fmc rate is far quicker" in caplog.text) == is_told
