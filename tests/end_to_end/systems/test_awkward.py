"""Smooth, singular and driven systems. benchmarks/awkward.py runs its cases on five seeds."""

import math
from pathlib import Path

import awkward
import numpy as np
import pytest
from smooth import ln_rho_of
from support import SIGMAS, assert_near, density, henon_ln_rho, long, run, worst_deviation
from transfer import gauss_operator, logistic_operator

import fmc_core as fmc


@pytest.mark.parametrize(
    "name", [name if name in ("bakers", "scaled") else long(name) for name in awkward.CASES]
)
def test_right_or_flagged(name):
    for row in awkward.trial(name, seed=3):
        assert row["sound"], row


def test_a_neutral_direction_counts_with_a_small_error():
    result = fmc.sample(awkward.rotation, t_max=40)
    assert_near(result.information_dimension, result.information_dimension_err, 1.6309, 0.01)


@pytest.mark.parametrize(("u", "v"), [(1e-12, 1e12), long(1e12, 1e-12), long(1e-12, 1e-12), long(1e12, 1e12)])
def test_units_change_nothing(u, v):
    result = fmc.sample(awkward.scaled, params={"u": u, "v": v}, t_max=20, out="run")
    assert result.converged and worst_deviation(result, *henon_ln_rho(1)) < SIGMAS
    assert_near(result.lyapunov_spectrum[1], result.lyapunov_spectrum_err[1], -2.619, 0.05)
    assert fmc.orbits("run", count=1)[0]["t"] == 20
    tilted = fmc.tilt(awkward.scaled, params={"u": u, "v": v}, horizon=20, betas=1)
    assert_near(tilted.topological_entropy, tilted.topological_entropy_err, math.log(2), 0.02)


def logistic_from(origin):
    return fmc.open_map(box=[(origin, origin + 1)])(lambda x: origin + 4.5 * (x - origin) * (1 + origin - x))


@pytest.mark.long
def test_a_box_far_from_zero_is_right_or_flagged(caplog):
    exact = ln_rho_of(logistic_operator(4.5).ln_z(0, 30))
    near, far = (fmc.sample(logistic_from(origin), t_max=30) for origin in (10**6, 10**9))
    assert near.converged and worst_deviation(near, exact) < SIGMAS < worst_deviation(far, exact)
    assert "too few digits" in far.why_not_converged[0] and caplog.text.count("too few digits") == 1
    assert not fmc.uniform(logistic_from(10**9), t_max=4, samples=10**4).converged
    with pytest.raises(fmc.FmcError, match=r"out of reach.*too few digits"):
        fmc.sample(logistic_from(10**12), t_max=30)


def test_a_tilted_run_far_from_zero_is_flagged():
    assert "too few digits" in str(fmc.tilt(logistic_from(10**7), horizon=12, betas=1).why_not_converged)


def test_more_samples_than_a_narrow_box_has_starts_are_flagged():
    @fmc.open_map(box=[(0.3, 0.3 + 1e-12)], start=lambda x: x, escape=lambda x: (x > 0.61) & (x < 0.62))
    def narrow(x):
        """Its box holds 18,000 doubles."""
        return 3.97 * x * (1 - x)

    few, many = (fmc.uniform(narrow, t_max=60, samples=samples) for samples in (1700, 10**6))
    assert "under 1.8e+03 samples" in many.why_not_converged[0]
    assert "repeats" not in str(few.why_not_converged)


def critical_ln_rho(t_max):
    """By conjugacy with the tent, on which the starts that last are a few intervals."""
    low, high = 2 / np.pi * np.arcsin(np.sqrt([0.02, 0.45]))
    lasting, shares = np.array([[0.0, 1.0]]), [1.0]
    for _ in range(t_max):
        kept = np.vstack([lasting.clip(0, low), lasting.clip(high, 1)])
        kept = kept[kept[:, 0] < kept[:, 1]]
        lasting = np.vstack([kept / 2, 1 - kept[:, ::-1] / 2])
        shares.append(np.diff(np.sin(np.pi / 2 * lasting) ** 2).sum())
    return np.log(-np.diff(shares))


@pytest.mark.long
def test_the_exact_engine_holds_what_doubles_cannot():
    settings = {"t_max": 22, "round_trips": 64, "learning_round_trips": 24}
    doubles, exact = (fmc.sample(awkward.critical, engine=each, **settings) for each in ("shadow", "exact"))
    assert "try --engine exact" in doubles.witness["rounding"]["objection"]
    assert exact.converged and worst_deviation(exact, critical_ln_rho(22)) < SIGMAS


def test_too_few_bits_of_the_exact_engine_are_flagged():
    @fmc.open_map(box=[(0, 1)])
    def lossy(x):
        """The offset costs 30 bits, which the steps' lengths do not show."""
        return (3 * min(x, 1 - x) + 1e9) - 1e9

    settings = {"t_max": 12, "round_trips": 32, "learning_round_trips": 16, "engine": "exact"}
    assert "--bits 120" in fmc.sample(lossy, bits=60, **settings).witness["rounding"]["objection"]
    assert fmc.sample(lossy, bits=120, **settings).witness["rounding"]["agrees"]


def test_orbits_that_contract_onto_a_line_and_leave_it_again():
    """Doubles follow them only if the line lies at 0."""

    @fmc.open_map(box=lambda c: [(0, 1), (c - 1, c + 1)], periodic=[0], c=0)
    def bubbling(state, c):
        x, y = state
        grows = x < 0.65
        return [fmc.where(grows, x / 0.65, (x - 0.65) / 0.35), c + (y - c) * fmc.where(grows, 1000, 0.001)]

    at_zero, at_one = (fmc.uniform(bubbling, params={"c": c}, t_max=49, samples=2e6) for c in (0, 1))
    assert at_zero.converged and not at_one.witness["rounding"]["agrees"]


@pytest.mark.long
def test_the_beta_that_is_advised_near_a_pole_works():
    objection = fmc.tilt(awkward.gauss, horizon=20, betas=0.4).witness["poles"]["objection"]
    beta = float(objection.partition("between 0 and ")[2].partition(",")[0])
    table = fmc.tilt(awkward.gauss, horizon=20, betas=beta).pressure
    assert table["converged"].all()
    assert_near(table["pressure"][0], table["pressure_err"][0], gauss_operator(1).pressure(beta), 0.01)


def test_a_weight_whose_mean_lies_at_a_pole_is_flagged():
    result = fmc.tilt("closed_tent", weight=lambda x: abs(x - 0.4) ** -0.9, horizon=10, betas=0)
    assert "cap the weight" in result.witness["poles"]["objection"]


def test_a_straight_stretch_of_a_transient_gives_no_kappa():
    """A fast tent fills the range, and a slow one holds the few starts that outlast it."""

    @fmc.open_map(box=[(0, 1.0002)], escape=lambda x: x < 0)
    def two_speeds(x):
        u = (x - 1) * 5000
        fast, slow = 3 * min(x, 1 - x), 2.02 * min(u, 1 - u)
        return fmc.where(x < 1, fmc.where(fast < 1, fast, -1), fmc.where(slow < 1, 1 + slow / 5000, -1))

    result = fmc.uniform(two_speeds, t_max=10, samples=1e5)
    assert result.kappa is None and "outlast t_max" in result.why_no_kappa


def test_the_errors_are_reported_apart():
    result = fmc.sample(awkward.wandering, t_max=40)
    for name in ("kappa", "lambda", "lyapunov_spectrum"):
        statistical, systematic = (np.array(result[f"{name}_{part}_err"]) for part in ("stat", "sys"))
        assert result[f"{name}_err"] == pytest.approx(np.hypot(statistical, systematic))
        assert np.all(systematic > statistical)


@pytest.mark.long
def test_a_running_clock_gives_kappa_only_once_the_decay_settles():
    ramp = fmc.sample(awkward.growing, t_max=10)
    t = np.arange(11)
    assert ramp.converged and worst_deviation(ramp, np.log(-np.diff(np.exp(-0.1 * t - 0.05 * t**2)))) < SIGMAS
    assert ramp.kappa is None and ramp["lambda"] is None and "running clock" in ramp.why_no_kappa
    define = fmc.open_flow(box=[(-1, 1)], interval=1, clock="running")
    settling = fmc.sample(define(lambda x, time: (0.5 + fmc.exp(-time)) * x), t_max=30)
    assert_near(settling.kappa, settling.kappa_err, 0.5, 0.01)


def test_an_undeclared_clock_is_warned_of_at_the_start_beside_the_result_and_in_an_error(caplog):
    flow = fmc.open_flow(box=[(-1, 1)], interval=1, a=0.1)(lambda x, time, a: a * (1 + time) * x)
    result = fmc.uniform(flow, t_max=10, samples=1e5)
    assert_near(result.kappa, result.kappa_err, 0.15, 0.01)
    with pytest.raises(fmc.FmcError, match="none of") as refusal:
        fmc.uniform(flow, params={"a": -0.1}, t_max=10)
    for text in (caplog.messages[0], " ".join(result.notes), str(refusal.value)):
        assert 'clock="running"' in text and 'clock="periodic"' in text


@pytest.mark.long
def test_a_jump_that_is_not_located_gives_no_stretch_in_a_tilted_run():
    decorator = fmc.open_flow(box=[(-1, 1)] * 2, interval=1, step=0.05)
    flow = decorator(lambda s: [s[0], -fmc.tanh(1e12 * s[1]) / 2])
    with pytest.raises(fmc.FmcError, match="misses the stretching"):
        fmc.tilt(flow, horizon=8, betas=[0, 1])
    result = fmc.tilt(flow, horizon=8, betas=0, round_trips=100)
    assert_near(result.kappa, result.kappa_err, 1, 0.1)
    assert np.isnan([*result.pressure["slope"], *result.partition["mean_sum"]]).all()
    assert not (len(result.distribution["s"]) or result.tails)


@pytest.mark.long
def test_a_deep_graph_crosses_mpi():
    Path("field.py").write_text(
        "from fmc_core import open_map\n"
        "@open_map(box=[(0, 1)] * 200, escape=lambda x: x[0] > 0.9)\n"
        "def mean_field(state):\n"
        "    mean = sum(state) / 200\n"
        "    return [0.9 * 4 * x * (1 - x) + 0.1 * mean for x in state]\n"
    )
    flags = "--map field.py:mean_field --t-max 3 --round-trips 32 --learning-round-trips 16 --exponents 1"
    for ranks in (1, 2):
        run(f"mpiexec -n {ranks} fmc sample {flags} --out {ranks}")
    assert density("1") == density("2")
