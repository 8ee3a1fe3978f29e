"""Rates, observables and verdicts, against exact or published values."""

import math

import numpy as np
import pytest
from support import SIGMAS, TENT_KAPPA, TENT_LAMBDA, assert_near, long, tent_ln_rho, worst_deviation

import fmc_core as fmc


@pytest.fixture(scope="module")
def two_maps():
    return fmc.sample("henon", t_max=45, round_trips=5000)


@pytest.fixture(scope="module")
def six_seeds():
    """For what is learnt, which has no error bar, and whose scatter in one run is as large as its bounds."""
    return [fmc.sample("henon", t_max=45, seed=seed) for seed in range(1, 7)]


@pytest.mark.long
def test_rates_of_two_henon_maps(two_maps, six_seeds):
    assert two_maps.converged
    assert_near(two_maps.kappa, two_maps.kappa_err, 1.062, 0.002, expected_error=0.001)
    assert_near(two_maps["lambda"], two_maps.lambda_err, 1.33, 0.01, expected_error=0.003)
    assert np.mean([each.lambda_from_sigma for each in six_seeds]) == pytest.approx(1.33, abs=0.01)


def test_a_short_range_owns_up_to_its_transient():
    result = fmc.sample("henon", t_max=8, round_trips=5000)
    assert_near(result["lambda"], result.lambda_err, 1.33, 0.3)


@pytest.mark.long
def test_histogram_and_acceptance_are_flat(six_seeds):
    assert np.abs(np.mean([each.visits / each.visits.mean() for each in six_seeds], axis=0) - 1).max() < 0.25
    # The last few levels of any range lose the proposals that overshoot it, so this one goes further.
    inner = fmc.sample("henon", t_max=48, round_trips=1500).acceptance[4:44]
    assert inner.min() > 0.85 * inner.max()


def test_spectrum_sums_to_the_contraction_of_volume(two_maps):
    assert sum(two_maps.lyapunov_spectrum) == pytest.approx(2 * math.log(0.3), abs=1e-9)
    at_each_t = sum(two_maps.lyapunov[f"lambda_{i}"] for i in (1, 2, 3, 4))
    assert at_each_t == pytest.approx(np.full(45, 2 * math.log(0.3)), abs=1e-9)


def test_saddle_points_stay_long(two_maps):
    points = np.array(list(two_maps.saddle.values())).T[::200]
    assert len(points) > 20
    assert min(fmc.escape_time("henon", points.tolist())) >= 12


def test_the_papers_schedule():
    result = fmc.sample("henon", t_max=16, moves="isotropic", schedule="paper", ln_f_min="2^-13")
    assert sorted(set(result.refinements["ln_f"]), reverse=True) == [2.0**-n for n in range(14)]
    assert_near(result.ln_rho[-1], result.ln_rho_err[-1], -7.075 * math.log(10), 0.1, 0.005)


def left_visits(orbit):
    return (orbit[:-1, 0] < 4 / 7).sum()


def start(orbit):
    return [orbit[0, 0], len(orbit)]


def test_observables_on_the_tent_map():
    result = fmc.sample("tent", t_max=30, round_trips=3000, observables=[left_visits, start])
    # Each iteration but the last takes the left branch with probability (1/a)/(1/a + 1/b) = 4/7.
    t, table = result.t, result.observables
    assert np.abs((table["left_visits"] - (t - 1) * 4 / 7)[1:] / table["left_visits_err"][1:]).max() < SIGMAS
    assert table["start_2"] == pytest.approx(t)
    mean, error = result.summary["observables"]["start"].values()
    assert_near(mean[0], error[0], 0.5, 0.01)
    assert_near(mean[1], error[1], 12 / 5, 0.02)
    assert_near(result.kappa, result.kappa_err, TENT_KAPPA, 0.002)
    assert_near(result["lambda"], result.lambda_err, TENT_LAMBDA, 0.002)
    dimension = 1 - TENT_KAPPA / TENT_LAMBDA
    assert_near(result.information_dimension, result.information_dimension_err, dimension, 0.003)


def test_measuring_does_not_change_the_walk():
    plain, measured = (fmc.sample("tent", t_max=8, observables=each) for each in ([], [start]))
    assert plain.ln_rho.tolist() == measured.ln_rho.tolist()


@pytest.mark.long
def test_orbits_that_stretch_unevenly():
    """One σ(t) misses many of them, and must say so. Steps fitted to each orbit find them all."""
    settings = {"params": {"a": "2.5", "b": 6}, "t_max": 40, "round_trips": 600}
    fitted, papers = (fmc.sample("tent", moves=moves, **settings) for moves in ("auto", "isotropic"))
    staying = 1 / 2.5 + 1 / 6
    assert fitted.converged
    assert fitted.ln_rho_err.max() < 0.08
    assert worst_deviation(fitted, math.log(1 - staying) + (fitted.t - 1) * math.log(staying)) < SIGMAS
    assert any("too unevenly" in doubt for doubt in papers.why_not_converged)


_TRAPPED = pytest.mark.xfail(strict=True, reason="endpoint moves alone trap a walker, and the run says so")


@pytest.mark.long
@pytest.mark.parametrize(
    ("moves", "t_max", "seed"),
    [
        ("auto", 25, 1),
        ("endpoint", 4, 1),
        pytest.param("endpoint", 4, 2, marks=_TRAPPED),
    ],
)
def test_standard_map_against_its_baseline(moves, t_max, seed):
    baseline = fmc.uniform("standard", t_max=t_max, samples="1e7")
    result = fmc.sample("standard", t_max=t_max, moves=moves, round_trips=1500, seed=seed)
    assert result.converged
    assert result.ln_rho_err.max() < 0.08
    assert worst_deviation(result, baseline.ln_rho, baseline.ln_rho_err) < SIGMAS


@pytest.mark.long
def test_endpoint_moves_on_the_standard_map_are_right_or_say_so():
    """Which seeds trap a walker is chance, so this judges every run that calls itself converged."""
    baseline = fmc.uniform("standard", t_max=4, samples="1e7")
    runs = [
        fmc.sample("standard", t_max=4, moves="endpoint", round_trips=1500, seed=seed)
        for seed in range(1, 25)
    ]
    converged = [run for run in runs if run.converged]
    assert converged
    assert max(worst_deviation(run, baseline.ln_rho, baseline.ln_rho_err) for run in converged) < SIGMAS


def test_an_attractor_is_reported_and_left_out():
    @fmc.open_map(box=[(0, 2)])
    def half_trapped(state):
        (x,) = state
        return [1.5 + (x - 1.5) / 2 if x > 1 else 3 * x if x < 1 / 3 else -1 if x < 0.75 else 4 * (1 - x)]

    result = fmc.sample(half_trapped, t_max=12, moves="isotropic", round_trips=2000)
    assert_near(result.never_escaping_fraction, result.never_escaping_fraction_err, 0.5, 0.01)
    assert worst_deviation(result, tent_ln_rho(result.t) + math.log(0.5)) < SIGMAS


def test_no_kappa_where_decay_is_a_power_law():
    @fmc.open_map(box=[(0, 1)])
    def intermittent(state):
        (x,) = state
        return [x + x * x]

    for result in (
        fmc.sample(intermittent, t_max=40, moves="isotropic"),
        fmc.uniform(intermittent, t_max=40),
    ):
        assert result.kappa is None
        assert "not exponential" in result.why_no_kappa


def test_too_few_round_trips_are_not_trusted():
    result = fmc.sample("tent", t_max=20, round_trips=5)
    assert not result.converged
    assert "too few round trips" in result.why_not_converged[0]


def test_a_spent_budget_gives_a_true_bound():
    stopped = fmc.sample("henon", t_max=45, max_steps="2e5", moves="isotropic")
    assert not stopped.converged
    assert "budget" in stopped.why_not_converged[0]
    finished = fmc.sample("henon", t_max=45, round_trips=64, moves="isotropic")
    assert 0 < stopped.iterations_per_round_trip_bound < finished.iterations_per_round_trip


@pytest.mark.long
def test_auto_takes_up_windows_only_where_they_pay(two_maps):
    assert two_maps.endpoint_share == two_maps.window_share == 0
    deep = fmc.sample("henon", params={"N": 4}, t_max=48, round_trips=32, learning_round_trips=16)
    assert deep.window_share > 0
    assert_near(deep.kappa, deep.kappa_err, 2.044, 0.02, expected_error=0.003)


def test_newtons_sweeps_are_counted():
    result = fmc.sample("henon", t_max=10, moves="endpoint", round_trips=50)
    # Without the sweeps a step would count t' iterations, about 5.5 on average.
    assert result.map_iterations > 8 * result.steps


@fmc.open_map(box=[(0, 1)])
def saw(x):
    """501 of its 1,001 teeth stay."""
    height = 1001 * x % 2
    return fmc.where(height < 1, height, 2)


@pytest.mark.parametrize(
    ("map", "params", "slope", "branches", "t_max", "moves", "round_trips"),
    [
        long("tent", {"a": 25, "b": 25}, 25, 2, 230, "isotropic", 64),
        (saw, {}, 1001, 501, 108, "endpoint", 256),
    ],
    ids=["isotropic", "endpoint"],
)
def test_steps_below_the_range_of_a_double(map, params, slope, branches, t_max, moves, round_trips):
    """σ passes 1e-308 at t = 221 and 104 here. benchmarks/depth.py goes to t = 1,000 on the usual maps."""
    t, staying = np.arange(1, t_max + 1), branches / slope
    exact = math.log(1 - staying) + (t - 1) * math.log(staying)
    weights = {"t": t, "ln_rho": exact, "ln_sigma": (1 - t) * math.log(slope)}
    settings = {"t_max": t_max, "weights": weights, "moves": moves, "walkers": 2, "round_trips": round_trips}
    result = fmc.sample(map, params=params, out="deep", **settings)
    assert result.converged
    assert worst_deviation(result, exact) < SIGMAS
    assert fmc.orbits("deep", count=1)[0]["bits"] > 1074


@pytest.mark.long
def test_error_bars_cover_the_truth():
    """benchmarks/calibration.py does this with 200 seeds, and for the Hénon maps."""
    runs = [fmc.sample("tent", t_max=12, seed=seed, round_trips=200) for seed in range(100)]
    assert sum(not run.converged for run in runs) <= 1  # false alarms
    for deviations in (
        [(run.ln_rho[-1] - tent_ln_rho(12)) / run.ln_rho_err[-1] for run in runs],
        [(run.kappa - TENT_KAPPA) / run.kappa_err for run in runs],
    ):
        assert np.mean(np.abs(deviations) < 1.96) >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / 100)
        assert abs(np.std(deviations) - 1) < 3 / math.sqrt(200)
        assert abs(np.mean(deviations)) < 3 / math.sqrt(100)
