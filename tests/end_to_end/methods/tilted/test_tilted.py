"""Tilted runs against exact and independent values."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import binom
from support import ROOT, SIGMAS, assert_near, flow_ln_rho, run

import fmc_core as fmc

BETAS = (-3, -2, -1, 0, 1, 2, 3)


def left(state):
    return fmc.where(state[0] < 0.5, 1, 0)


def closed_tent_pressure(beta, p=0.25):
    return np.log(p ** (1 - beta) + (1 - p) ** (1 - beta))


def assert_exact(result, pressure):
    """Where Z_n = exp(n P)."""
    assert result.converged, result.why_not_converged
    table, rates = result.partition, result.pressure
    assert table["ln_z_err"].max() < 0.25
    assert (np.abs(table["ln_z"] - table["n"] * pressure(table["beta"])) < SIGMAS * table["ln_z_err"]).all()
    assert (np.abs(rates["pressure"] - pressure(rates["beta"])) < SIGMAS * rates["pressure_err"]).all()


def test_the_closed_tent_and_its_binomial_law():
    n, p = 100, 0.25
    result = fmc.tilt("closed_tent", horizon=n, betas=[*BETAS, -0.5, 0.5, 1.5], round_trips=150)
    assert_exact(result, closed_tent_pressure)
    assert (result.pressure["steps"] / result.pressure["round_trips"] < 15 * n**2).all()
    assert result.kappa == 0
    assert_near(result["lambda"], result.lambda_err, -p * math.log(p) - (1 - p) * math.log(1 - p), 0.01)
    assert_near(result.topological_entropy, result.topological_entropy_err, math.log(2), 0.005)

    density = result.distribution
    lefts = n * (density["s"] + math.log(1 - p)) / math.log((1 - p) / p)
    assert lefts == pytest.approx(lefts.round(), abs=1e-6)
    assert set(lefts.round()) >= set(range(85))
    exact = binom.logpmf(lefts.round(), n, p)
    assert exact.min() < math.log(1e-40) and not result.gaps
    assert density["ln_p_err"].max() < 0.5
    assert (np.abs(density["ln_p"] + np.log(density["width"]) - exact) < SIGMAS * density["ln_p_err"]).all()

    for side, sign in (("low", -1), ("high", 1)):
        x, s = (result.tails[name][result.tails["tail"] == side] for name in ("x", "s"))
        assert x[1:] == pytest.approx(np.where(x < p, x / p, (1 - x) / (1 - p))[:-1], abs=1e-10)
        assert sign * s[0] >= (sign * density["s"]).max() - 1e-9


@pytest.mark.long
def test_the_open_tent():
    result = fmc.tilt("tent", horizon=100, betas=[-3, 0, 1, 3], round_trips=100)
    assert_exact(result, lambda beta: np.log(3 ** (beta - 1) + 4 ** (beta - 1)))
    assert_near(result.kappa, result.kappa_err, math.log(12 / 7), 0.005)


def test_a_weight_of_the_users():
    result = fmc.tilt(
        "closed_tent", params={"p": 0.5}, weight=left, horizon=100, betas=[-3, 3], round_trips=100
    )
    assert_exact(result, lambda beta: np.log((1 + np.exp(beta)) / 2))
    assert result["lambda"] is None and "stretch" in result.why_no_lambda
    assert result.gaps == [{"below": -3, "above": 3, "beta": 0}]
    assert "add --beta 0" in result.notes[0]


def test_where_all_orbits_stretch_alike():
    result = fmc.tilt("closed_tent", params={"p": 0.5}, horizon=20, betas=[-1, 2])
    assert_exact(result, lambda beta: beta * math.log(2))
    assert result.distribution["s"] == pytest.approx([math.log(2)])


@fmc.closed_map(box=[(0, 1)], periodic=[0])
def doubling(x):
    return 2 * x


def test_a_weight_that_jumps_where_the_box_wraps():
    """Heavy orbits come closer to x = 1 than doubles can tell. S_n is linear in the binary digits."""
    n, beta = 60, 6
    result = fmc.tilt(doubling, weight=lambda x: x, horizon=n, betas=beta, round_trips=100)
    digits = np.arange(1, n + 60)
    worth = np.where(digits <= n, 1 - 0.5**digits, (2.0**n - 1) * 0.5**digits)
    assert result.converged
    exact = np.log((1 + np.exp(beta * worth)) / 2).sum()
    assert_near(result.partition["ln_z"][-1], result.partition["ln_z_err"][-1], exact, 0.2)


def test_one_henon_map():
    result = fmc.tilt("henon", params={"N": 1}, horizon=40, betas=[0, 1])
    assert result.converged
    assert_near(result.kappa, result.kappa_err, 0.72885654, 0.003)
    assert_near(result.topological_entropy, result.topological_entropy_err, math.log(2), 0.003)


@pytest.mark.long
def test_the_standard_map():
    brute_force = {-0.5: (-4.639, 0.002), 0.5: (6.1216, 0.0004), 1: (13.082, 0.001), 3: (44.85, 0.01)}
    result = fmc.tilt("closed_standard", horizon=8, betas=brute_force, round_trips=10_000)
    assert result.converged
    last = result.partition["n"] == 8
    for value, error, (expected, spread) in zip(
        result.partition["ln_z"][last], result.partition["ln_z_err"][last], brute_force.values(), strict=True
    ):
        assert_near(value, error, expected, 0.03, spread)
    density = result.distribution
    assert np.exp(density["ln_p"]) @ density["width"] == pytest.approx(1, abs=0.03)

    result = fmc.tilt("closed_standard", horizon=30, betas=[-1, 1], round_trips=1000)
    assert_near(result.topological_entropy, result.topological_entropy_err, 1.643, 0.003, 0.001)
    assert result.pressure["converged"].tolist() == [False, True] and not result.converged
    (reason,) = result.why_not_converged
    assert reason.startswith("β = -1: ") and "sticky" in reason


def test_the_mean_over_directions():
    """Without a kick the standard map is a shear, whose stretch depends on the direction alone."""
    n, result = (
        12,
        fmc.tilt("closed_standard", params={"K": 0}, horizon=12, betas=[-0.7, 2], round_trips=4000),
    )
    last = result.partition["n"] == n
    for beta, value, error in zip(
        *(result.partition[key][last] for key in ("beta", "ln_z", "ln_z_err")), strict=True
    ):
        mean = quad(lambda a, b=beta: math.hypot(math.cos(a) + n * math.sin(a), math.sin(a)) ** b, 0, math.pi)
        assert_near(value, error, math.log(mean[0] / math.pi), 0.03)


@fmc.closed_flow(box=[(-1, 1)], interval=0.5)
def decay(state):
    return [-3 * state[0]]


def test_flows():
    contracting = fmc.tilt(decay, horizon=8, betas=1)
    assert contracting.pressure["pressure"] == pytest.approx([-3], rel=1e-4)
    assert contracting.converged and contracting.topological_entropy is None
    result = fmc.tilt("heiles", horizon=10, betas=[0, 1], round_trips=1000)
    assert result.converged and result.witness["step"]["agrees"]
    inside = 1 - np.exp(flow_ln_rho("heiles")[0][:10]).sum()
    assert_near(result.partition["ln_z"][9], result.partition["ln_z_err"][9], math.log(inside), 0.05)


@fmc.closed_map(box=[(0, 1)])
def logistic(x):
    return 4 * x * (1 - x)


def test_a_pole_is_flagged():
    result = fmc.tilt(logistic, horizon=30, betas=[-1, 0.5])
    assert result.pressure["converged"].tolist() == [False, True]
    advice, place = result.why_not_converged
    assert "try a β between 0 and -0.1" in advice and "pole at x_1 = 0.5" in place
    assert_near(result.pressure["pressure"][1], result.pressure["pressure_err"][1], math.log(2) / 2, 0.005)


@pytest.mark.parametrize(("p", "beta"), [(1e-5, 0), (1e-7, 1)])
def test_a_branch_that_the_walk_hardly_meets_is_flagged(p, beta):
    """Every orbit that it sees stretches alike, so its own errors are nil."""
    result = fmc.tilt("closed_tent", params={"p": p}, horizon=20, betas=beta)
    assert not result.witness["rare_steps"]["agrees"]
    assert result["lambda"] is None and result.topological_entropy is None


def test_two_single_values_are_no_lattice():
    result = fmc.tilt("closed_tent", horizon=10, betas=[-1000, 1000])
    assert result.gaps == [{"below": -1000, "above": 1000, "beta": 0}]
    assert result.distribution["width"].max() < 0.01


@pytest.mark.long
def test_the_errors_cover():
    runs = [fmc.tilt("closed_tent", horizon=12, betas=2, seed=seed, round_trips=200) for seed in range(100)]
    found, errors = np.array([[each.partition[key][-1] for key in ("ln_z", "ln_z_err")] for each in runs]).T
    assert 90 <= (np.abs(found - 12 * closed_tent_pressure(2)) < 1.96 * errors).sum() <= 99


@pytest.mark.long
def test_dropping_the_hastings_factor_is_caught():
    shutil.copytree(ROOT / "fmc_core", "fmc_core")
    source, term = (
        Path("fmc_core/methods/tilted/moves/shift_initial_condition.py"),
        "step_length_ratio(ln_shrink, draw, _TAIL)",
    )
    code = source.read_text(encoding="utf-8")
    assert code.count(term) == 1
    source.write_text(code.replace(term, "0.0"), encoding="utf-8")
    run("python -m fmc_core tilt --map closed_tent --horizon 20 --beta 1 --beta 1.5 --out run")
    broken = fmc.load("run").partition
    assert abs(broken["ln_z"][19] - 20 * math.log(2)) > SIGMAS * broken["ln_z_err"][19]
    # The witness notices too, with no reference.
    assert not json.loads(Path("run/summary.json").read_text())["converged"]
