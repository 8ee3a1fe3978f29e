"""`fmc extremes` against exact values."""

import math
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import rare
from scipy.special import ndtr
from support import ROOT, SIGMAS, assert_near, long, run

import fmc_core as fmc

TABLE, OTHERS = rare.table_cases(), rare.other_cases()
LOGISTICS = TABLE["two_logistics"]


def assert_right(known, largest_error, **settings):
    result = fmc.extremes(**known.asked | settings)
    assert result.converged, result.why_not_converged
    assert_near(result.ln_p, result.ln_p_err, math.log(known.p), largest_error)
    assert_near(result.ln_rate, result.ln_rate_err, math.log(known.rate), 1.7 * largest_error)
    return result


def test_the_quadrature():
    assert TABLE["relaxing"][1:] == pytest.approx((2.58603e-14, 6.17801e-16), rel=1e-5, abs=0)


@pytest.mark.parametrize("name", TABLE)
def test_with_default_settings(name):
    result = assert_right(TABLE[name], 0.07)
    assert result.steps_per_round_trip < {"two_logistics": 8000, "relaxing": 35_000}.get(name, math.inf)
    assert result.rate_is_steady is (None if "tent" in name else True)


@pytest.mark.parametrize("name", ["one tent", *map(long, list(TABLE)[1:])])
def test_at_four_times_the_horizon(name):
    assert_right(rare.table_cases(4)[name], 0.1)


def test_a_horizon_far_past_the_digits_of_a_double():
    assert_right(rare.table_cases(40)["one tent"], 0.15, round_trips=200)


@pytest.mark.parametrize("name", ["pinhole", "ornstein_uhlenbeck", long("two_wells"), long("cat")])
def test_other_kinds_of_system(name):
    assert_right(OTHERS[name], 0.2, round_trips=250)


def test_the_whole_curve_and_the_typical_path():
    result = fmc.extremes(**rare.relaxing_case(30, 0.7).asked)
    curve, times = result.exceedance, result.return_times
    assert np.array_equal(curve["score"], times["score"]) and curve["score"][-1] == 0.7
    for row in range(0, len(curve["score"]), 4):
        known = rare.relaxing_case(30, curve["score"][row])
        assert_near(curve["ln_p"][row], curve["ln_p_err"][row], math.log(known.p), 0.06)
        assert_near(times["ln_rate"][row], times["ln_rate_err"][row], math.log(known.rate), 0.1)
    # The likeliest path of a reversible process is its relaxation, run backwards.
    lags, median = result.path["lag"], result.path["score_median"]
    assert median[abs(lags) < 6] == pytest.approx(0.71 * 0.8 ** abs(lags[abs(lags) < 6]), abs=0.035)
    assert result.path["score_high"][0] - result.path["score_low"][0] == pytest.approx(0.32, abs=0.05)


def test_an_increasing_function_of_the_score_changes_nothing():
    plain = fmc.extremes(**LOGISTICS.asked)
    stretched = {"score": lambda state: -np.log(2 - sum(state)), "threshold": -math.log(1e-9)}
    assert assert_right(LOGISTICS, 0.07, **stretched).steps_per_round_trip < 1.5 * plain.steps_per_round_trip


def test_a_score_with_few_values():
    def sites(state):
        return sum(x > 0.9 for x in state)

    asked = TABLE["eight tents"].asked | {"score": sites, "threshold": 7}
    exact = 8 * 0.1**7 * 0.9 + 0.1**8
    assert_right(rare.Known(asked, exact, exact), 0.2, round_trips=200)


def test_a_burn_in_that_few_orbits_last():
    asked = {"score": rare.nearness, "burn_in": 40, "horizon": 41, "threshold": -1e-6, "round_trips": 300}
    result = fmc.extremes("tent", params={"a": 3, "b": 3}, **asked)
    assert_near(result.ln_p, result.ln_p_err, 41 * math.log(2 / 3) + math.log(2e-6), 0.15)
    assert result.ln_rate is None and "too few orbits last" in result.why_no_ln_rate
    assert result.exceedance["score"].min() > -1


def test_the_rate_of_an_open_map_is_that_of_the_orbits_still_inside():
    asked = {"score": rare.nearness, "burn_in": 5, "horizon": 60, "threshold": -1e-8}
    result = fmc.extremes("tent", params={"a": 2.1, "b": 2.1}, **asked)
    assert_near(result.ln_rate, result.ln_rate_err, math.log(2e-8 / 1.05), 0.1)


def test_the_rate_is_per_unit_of_the_steps_durations():
    @fmc.open_map(box=[(0, 1)], escape=lambda state: state[0] > 2, duration=lambda state: 1 + 4 * state[0])
    def timed(state):
        return [rare.tent(state[0])]

    asked = {"map": timed, "score": rare.nearness, "burn_in": 5, "horizon": 25, "threshold": -1e-7}
    assert_right(rare.Known(asked, 20 * 2e-7, 2e-7 / 3), 0.07)


def test_a_noisy_flow_whose_escape_is_watched():
    """Brownian motion from near 0, which is absorbed at −1, by the reflection principle."""

    @fmc.open_flow(
        box=[(0, 1e-6)],
        interval=1,
        diffusion=lambda x: 1,
        escape=lambda x: x < -1,
        continuous_escape=True,
    )
    def wandering(x):
        return 0 * x

    result = fmc.extremes(wandering, score=rare.total, threshold=1, burn_in=3, horizon=4, round_trips=20_000)
    assert result.converged
    assert_near(result.ln_p, result.ln_p_err, math.log(ndtr(-0.5) - ndtr(-1.5)), 0.02)


def test_a_rate_that_has_not_settled():
    known = rare.relaxing_case(8, 0.7)
    result = fmc.extremes(**known.asked)
    assert_near(result.ln_p, result.ln_p_err, math.log(known.p), 0.07)
    assert result.rate_is_steady is False and "still depends on the burn-in or the horizon" in result.notes[0]


@pytest.mark.parametrize(("horizon", "words"), [(12, "which is past the horizon"), (80, "past that limit")])
def test_a_black_box_is_told_the_limit_of_doubles(horizon, words):
    model = fmc.black_box(lambda x: np.where(x < 0.5, 2 * x, 2 - 2 * x), box=[(0, 1)])
    asked = {"map": model, "score": lambda x: -abs(x[0] - 0.3183), "burn_in": horizon - 2, "horizon": horizon}
    result = assert_right(rare.Known(asked, 4e-6, 2e-6), 0.2, threshold=-1e-6, round_trips=200)
    (note,) = (each for each in result.notes if "doubles follow" in each)
    assert words in note and 40 < int(re.search(r"\d+", note)[0]) < 65  # 36 / ln 2


def test_a_noisy_black_box_with_a_start():
    model = fmc.black_box(
        lambda x, rng: 0.8 * x + 0.075 * rng.standard_normal(x.shape),
        box=[(0, 1)],
        start=lambda points: 0.2 * points - 0.1,
        escape=lambda x: x[:, 0] > 9,
    )
    assert_right(rare.relaxing_case(24, 0.55), 0.15, map=model)


LORENZ96 = {
    "map": rare.lorenz96,
    "params": {"step": 1 / 32},
    "score": rare.energy,
    "burn_in": 20,
    "horizon": 40,
}


@pytest.mark.long
def test_the_energy_of_lorenz96():
    counted, orbits = 404, 10**7  # by benchmarks/lorenz96.c
    result = fmc.extremes(**LORENZ96, threshold=16.5)
    assert result.converged
    assert_near(result.ln_p, result.ln_p_err, math.log(counted / orbits), 0.1, counted**-0.5)


@pytest.mark.long
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="its cost grows as a power of 1/P")
def test_the_energy_of_lorenz96_near_1e_minus_10():
    assert fmc.extremes(**LORENZ96, threshold=19.9, max_steps=10**7).converged


def test_each_step_is_as_likely_to_be_the_first_passage():
    """A move may shift the passage, and then needs its Hastings term."""
    result = fmc.extremes(**LOGISTICS.asked | {"horizon": 42, "threshold": 1.9999}, round_trips=40_000)
    assert_near(result.ln_p, result.ln_p_err, math.log(32e-4 / math.pi), 0.01)
    assert_near(result.ln_rate, result.ln_rate_err, math.log(1e-4 / math.pi), 0.015)


@pytest.mark.long
@pytest.mark.parametrize(
    ("file", "right", "wrong"),
    [
        ("loop.py", ">= hastings_ratio(walk.menu, move)", ">= 1"),
        ("loop.py", "height >= walk.rungs.levels[move.level]", "height >= walk.rungs.levels[move.level - 1]"),
    ],
)
def test_a_wrong_acceptance_rule_is_caught(file, right, wrong):
    shutil.copytree(ROOT / "fmc_core", "fmc_core")
    source = Path("fmc_core/methods/extremes", file)
    assert source.read_text().count(right) == 1
    source.write_text(source.read_text().replace(right, wrong))
    code = "import test_extremes; test_extremes.test_each_step_is_as_likely_to_be_the_first_passage()"
    folders = [Path.cwd(), Path(__file__).parent, ROOT / "tests", ROOT / "benchmarks"]
    told = run([sys.executable, "-c", code], ok=False, PYTHONPATH=":".join(map(str, folders))).stderr
    assert "in assert_near" in told


@pytest.mark.long
@pytest.mark.parametrize("name", ["one tent", "two_logistics"])
def test_the_intervals_cover(name):
    known = TABLE[name]
    results = [fmc.extremes(**known.asked, round_trips=200, seed=seed) for seed in range(100)]
    for key, exact in (("ln_p", known.p), ("ln_rate", known.rate)):
        deviations = np.array([(each[key] - math.log(exact)) / each[f"{key}_err"] for each in results])
        assert 90 <= (abs(deviations) < 1.96).sum() <= 99
        assert abs(deviations.mean()) < SIGMAS / 10
    assert all(each.converged for each in results)
