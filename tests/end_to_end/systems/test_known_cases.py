"""Maps on which doubles, tangents or the walk go wrong unless they are handled with care."""

import json
import math
from fractions import Fraction
from pathlib import Path

import cases
import numpy as np
import pytest
from cases import BINARY, tent_ln_rho
from support import SIGMAS, assert_near, long, worst_deviation

import fmc_core as fmc
from fmc_core.mcmc.wang_landau import controller
from fmc_core.runtime.terminal.readable import describe

BINARY_NAMES = [long(name) if name.startswith("doubling") else name for name in BINARY]


@pytest.mark.parametrize("name", BINARY_NAMES)
def test_the_walk_on_binary_slopes(name):
    map, params, t_max, kappa, ln_rho = BINARY[name]
    result = fmc.sample(map, params=params, t_max=t_max, out="run")
    assert result.converged
    assert_near(result.kappa, result.kappa_err, kappa, 0.01 * kappa)
    assert_near(result.ln_rho[-1], result.ln_rho_err[-1], ln_rho[-1], 0.1)
    assert result.never_escaping_fraction == 0
    assert result.largest_residual < 1e-12
    starts = [list(row.values())[2:] for row in fmc.orbits("run", count=3)]
    assert fmc.escape_time(map, starts, params=params) == [t_max] * 3


@pytest.mark.parametrize("name", BINARY_NAMES)
def test_the_baseline_on_binary_slopes(name):
    map, params, t_max, kappa, ln_rho = BINARY[name]
    result = fmc.uniform(map, params=params, t_max=t_max, samples="2e6")
    assert result.witness["exact_draws"]["agrees"]
    assert_near(result.kappa, result.kappa_err, kappa, 0.01 * kappa)
    assert worst_deviation(result, ln_rho[: (result.visits >= 100).sum()]) < SIGMAS


@pytest.mark.long
def test_the_exact_engine_on_binary_slopes():
    settings = {"engine": "exact", "round_trips": 32, "learning_round_trips": 8, "walkers": 2}
    result = fmc.sample("tent", params={"a": 4, "b": 4}, t_max=30, **settings)
    assert result.converged
    assert_near(result.ln_rho[-1], result.ln_rho_err[-1], tent_ln_rho(30, 4, 4), 0.4)


@pytest.mark.parametrize("edge", [0, 1])
def test_refilling_pushes_no_orbit_over_an_edge_that_attracts_it(edge):
    @fmc.open_map(box=[(0, 1), (0, 1)])
    def flattening(state):
        x, y = state
        return [2.25 * min(x, 1 - x), (y + 1) / 64 - Fraction(1 - 63 * edge, 64)]

    result = fmc.uniform(flattening, t_max=40, samples="1e6")
    assert worst_deviation(result, tent_ln_rho(result.t, 2.25, 2.25)) < SIGMAS


@pytest.mark.long
def test_the_oscillator():
    result = fmc.sample(cases.oscillator, t_max=15, round_trips=64, learning_round_trips=16, walkers=4)
    assert result.converged
    assert_near(result.ln_rho[0], result.ln_rho_err[0], math.log(0.578), 0.2, expected_error=0.001)
    assert result.never_escaping_fraction == 0
    assert result["lambda"] > result.kappa > 0
    assert "overflowed or is NaN" in describe(result)
    brute = fmc.uniform(cases.oscillator, t_max=22, samples="3e5")
    assert_near(brute.ln_rho[0], brute.ln_rho_err[0], math.log(0.578), 0.002, expected_error=0.001)
    assert brute.still_inside < 1e-4 * brute.samples + SIGMAS * math.sqrt(1e-4 * brute.samples)
    assert worst_deviation(result, brute.ln_rho[:15], brute.ln_rho_err[:15]) < SIGMAS


@pytest.mark.parametrize(
    "job",
    [
        lambda: fmc.sample(cases.overflowing, t_max=8),
        lambda: fmc.sample(
            cases.overflowing, t_max=8, engine="exact", round_trips=200, learning_round_trips=16
        ),
        lambda: fmc.uniform(cases.overflowing, t_max=8, samples="1e5"),
    ],
    ids=["shadow", "exact", "uniform"],
)
def test_overflow_is_escape(job):
    result = job()
    assert result.converged
    assert worst_deviation(result, tent_ln_rho(result.t, 3, 3)) < SIGMAS
    assert result.non_finite_fraction == 1
    assert "100% of orbits end in a state that has overflowed" in result.notes[0]


def test_nan_in_a_periodic_coordinate_is_escape():
    @fmc.open_map(box=[(0, 1), (0, 1)], periodic=[0])
    def lost(state):
        return [fmc.sqrt(state[0] - 0.5), 1.5 * state[1]]

    assert fmc.escape_time(lost, [[0.25, 0], [0.66, 0]], limit=9) == [1, 2]


def test_a_formula_that_is_undefined_outside():
    result = fmc.sample(cases.undefined_outside, t_max=40)
    assert result.converged
    assert_near(result.kappa, result.kappa_err, math.log(1.3), 0.002)
    assert_near(result["lambda"], result.lambda_err, math.log(2.6), 1e-9)
    assert result.lyapunov["lambda_1"][1:] == pytest.approx(math.log(2.6))


@pytest.mark.parametrize(
    "rule",
    [lambda z: [0.5, 3 * min(z[1], 1 - z[1])], lambda z: [3 * min(u := 0.3 * z[0] + 0.7 * z[1], 1 - u)] * 2],
    ids=["along an axis", "oblique"],
)
def test_a_direction_that_contracts_to_zero(rule):
    result = fmc.sample(fmc.open_map(box=[(0, 1)] * 2)(rule), t_max=16, out="run")
    assert result.lyapunov_spectrum == [pytest.approx(math.log(3)), -math.inf]
    assert np.isneginf(result.lyapunov["lambda_2"]).all()
    assert_near(result.information_dimension, result.information_dimension_err, math.log(2, 3), 0.01)
    stored = json.loads(Path("run/summary.json").read_text(), parse_constant=pytest.fail)
    assert stored["lyapunov_spectrum"][1] == -math.inf


@pytest.mark.parametrize(
    "job",
    [
        lambda: fmc.sample("tent", t_max=3, moves="endpoint"),
        lambda: fmc.sample("tent", t_max=40, max_steps=1000, observables=len),
        lambda: fmc.uniform("tent", t_max=3, samples=1000),
    ],
    ids=["shallow", "stopped", "uniform"],
)
def test_whatever_is_withheld_says_why(job):
    summary = job().summary
    names = {"kappa", "lambda", "information_dimension", "lambda_from_sigma"} & set(summary)
    assert summary["kappa"] is summary["lambda"] is None
    assert all((summary[name] is None) == bool(summary[f"why_no_{name}"]) for name in names)
    assert set(summary.get("why_no_mean", {})) == ({"len"} if "budget" in str(summary) else set())


@pytest.mark.parametrize("moves", ["auto", "isotropic", "endpoint"])
def test_no_stored_orbit_crosses_a_jump(moves):
    """The saddle touches the jump, and is so thin that orbits often pass within 1e-9 of it."""

    @fmc.open_map(box=[(-1, 1)])
    def torn(x):
        return (
            fmc.where(x < 0, 1 + 24 * x, 24 * x - 1) if abs(x) < 0.5 else 24 * x - fmc.where(x < 0, -23, 23)
        )

    result = fmc.sample(torn, t_max=16, moves=moves, round_trips=300, out="run")
    assert result.converged
    assert result.largest_residual < 1e-10
    assert worst_deviation(result, tent_ln_rho(result.t, 12, 12)) < SIGMAS


@pytest.mark.parametrize(
    "rule",
    [long(lambda x: 4 * x), long(lambda x: 4 * x - 3), lambda x: fmc.where(x < 0.7, 0.7 + 4 * (x - 0.7), 2)],
    ids=["edge at 0", "edge at 1", "jump"],
)
def test_a_fixed_point_on_a_wall(rule):
    """Orbits come within 4⁻⁸⁰ of it, and all of them are certified."""
    result = fmc.sample(fmc.open_map(box=[(0, 1)])(rule), t_max=80, round_trips=200)
    assert result.converged
    assert result.witness["replay"]["checked"].startswith("32 of")
    assert_near(result.kappa, result.kappa_err, math.log(4), 0.005)


def test_a_side_that_doubles_cannot_tell_is_flagged():
    @fmc.open_map(box=[(0, 1)])
    def fed(x):
        """The left branch ends on the right one's fixed point, so it feeds only one side of it."""
        return fmc.where(x < 0.3, 0.7 + (x - 0.3) / 3, fmc.where(abs(x - 0.7) < 0.1, 4 * x - 2.1, 2))

    assert "than doubles can tell" in fmc.sample(fed, t_max=40).witness["replay"]["objection"]


@pytest.mark.parametrize("w", [*map(long, ("0.05", "1e-3", "1e-4", "1e-6")), "1e-10"])
def test_a_second_saddle_is_sampled_or_named(w):
    result, share = fmc.sample(cases.two_saddles, params={"w": w}, t_max=80), float(w)
    small, large = (tent_ln_rho(result.t, slope, slope) for slope in (2.3, 3))
    if result.converged:
        assert (
            worst_deviation(result, np.logaddexp(small + math.log(share), large + math.log1p(-share)))
            < SIGMAS
        )
    else:
        assert any("second saddle" in reason for reason in result.why_not_converged)
    assert result.converged or share < 0.05


def test_round_trips_that_slow_down_end_the_run_unless_it_has_a_budget(monkeypatch):
    """A real bottleneck takes minutes to show, so the limits are lowered. benchmarks/zoo.py has some."""
    monkeypatch.setattr(controller, "_LEAST_BARREN_WORK", 0)
    monkeypatch.setattr("fmc_core.methods.escape_time.schedule.BOTTLENECK", 0.01)
    assert "stopped making round trips" in fmc.sample("tent", t_max=40).why_not_converged[0]
    assert fmc.sample("tent", t_max=40, max_steps="1e8").converged
