"""Flows and lifted starts, against brute force in C and against exact laws."""

import math
import re
import signal
from pathlib import Path

import numpy as np
import pytest
from cases import tent_ln_rho
from harness import give_share
from support import (
    SIGMAS,
    assert_near,
    density,
    flow_ln_rho,
    long,
    run,
    started,
    table,
    wait_until,
    worst_deviation,
)

import fmc_core as fmc

HILL = """\
import fmc_core as fmc

@fmc.open_flow(box=[(-1, 1)] * 2, interval=0.5, a=1.2)
def hill(state, a):
    return [a * state[0], -3 * state[1]]

def height(orbit):
    return abs(orbit[0, 1])
"""


def hill_ln_rho(t_max):
    return math.log(1 - math.exp(-0.6)) - 0.6 * np.arange(t_max)


@pytest.fixture
def hill():
    Path("hill.py").write_text(HILL)
    return "hill.py:hill"


@pytest.mark.parametrize("flow", ["heiles", long("lorenz"), long("oscillator")])
def test_the_built_in_flows(flow):
    result = fmc.sample(flow, t_max=24, round_trips=100, learning_round_trips=40)
    assert result.converged and result.witness["step"]["agrees"]
    assert np.nanmax(result.ln_rho_err) < 0.3
    assert worst_deviation(result, *flow_ln_rho(flow)) < SIGMAS
    if flow == "heiles":  # on its shell, and with the flow's own direction
        expected = 1 + 2 * (1 - result.kappa / result["lambda"])
        assert_near(result.information_dimension, result.information_dimension_err, expected, 0.4)
    assert worst_deviation(fmc.uniform(flow, t_max=8, samples=1e5), *flow_ln_rho(flow)) < SIGMAS


@pytest.mark.long
def test_the_endpoint_move_on_an_energy_shell(monkeypatch):
    give_share(monkeypatch, "endpoint", 48)
    result = fmc.sample("heiles", t_max=7, round_trips=1000)
    assert result.converged and result.endpoint_share > 0 and np.nanmax(result.ln_rho_err) < 0.05
    assert worst_deviation(result, *flow_ln_rho("heiles")) < SIGMAS


@pytest.mark.parametrize(
    ("engine", "t_max", "trips"), [long("shadow", 80, 100), ("shadow", 12, 400), ("exact", 5, 60)]
)
def test_rates_are_per_unit_of_the_flows_time(hill, engine, t_max, trips):
    settings = {"engine": engine, "round_trips": trips, "learning_round_trips": 24}
    result = fmc.sample(hill, t_max=t_max, observables="hill.py:height", **settings)
    assert result.converged and worst_deviation(result, hill_ln_rho(t_max)) < SIGMAS
    assert_near(result.kappa, result.kappa_err, 1.2, 0.8 / t_max)
    assert_near(result["lambda"], result.lambda_err, 1.2, 1 / t_max)
    assert result.lyapunov_spectrum == pytest.approx([1.2, -3], rel=1e-3)
    assert_near(*(result.summary["observables"]["height"][part] for part in ("mean", "mean_err")), 0.5, 0.1)


@pytest.mark.parametrize(("a", "t_max"), [(12, 4), long(2.5, 40)], ids=["by the survey", "by a second run"])
def test_a_step_that_is_too_long_is_caught(hill, a, t_max):
    result = fmc.sample(hill, params={"a": a, "step": 0.5}, t_max=t_max, round_trips=200)
    assert not result.converged
    assert "when the integrator's step is halved: try --param step=" in result.witness["step"]["objection"]


def test_a_step_that_is_unstable_even_when_halved_is_caught():
    flow = fmc.open_flow(box=[(-1, 1)] * 2, interval=1)(lambda s: [s[0], -2e4 * max(s[1] - 0.5, 0)])
    result = fmc.uniform(flow, params={"step": 0.2}, t_max=3, samples=1e4)
    assert "unstable at some starts" in result.witness["step"]["objection"]


@pytest.mark.long
def test_a_steep_contraction_is_followed_or_flagged():
    flow = fmc.open_flow(box=[(-1, 1)] * 2, interval=1)(lambda s: [-25 * s[0], s[1]])
    chosen, coarse = (fmc.sample(flow, params={"step": h}, t_max=10, round_trips=40) for h in ("auto", 0.04))
    assert chosen.converged
    assert_near(chosen.lyapunov_spectrum[1], chosen.lyapunov_spectrum_err[1], -25, 0.01)
    assert "λ_2 moves" in coarse.witness["step"]["objection"]


def test_no_exponents_where_the_rates_jump():
    define = fmc.open_flow(box=[(-1, 1)] * 2, interval=1, step=0.05)
    with pytest.raises(fmc.FmcError, match="slides"):
        fmc.sample(define(lambda s: [s[0], -fmc.sign(s[1]) / 2]), t_max=10)
    result = fmc.sample(define(lambda s: [s[0], -fmc.tanh(1e12 * s[1]) / 2]), t_max=10, round_trips=100)
    assert result["lambda"] is None and not result.lyapunov and "the rates jump" in result.why_no_lambda
    assert result.lambda_from_sigma is None
    assert_near(result.kappa, result.kappa_err, 1, 0.1)


@pytest.mark.parametrize(
    ("define", "kappa"),
    [
        (lambda: fmc.open_flow(box=[(-1, 1)] * 2, interval=1)(lambda s: [s[1], s[0]]), 1),
        (
            lambda: fmc.open_map(box=[(-1, 1)] * 2)(lambda s: np.array([[1.5, 1.2], [1.2, 1.5]]) @ s),
            math.log(2.7),
        ),
    ],
    ids=["flow", "map"],
)
def test_a_saddle_along_the_boxs_diagonals(define, kappa):
    result = fmc.sample(define(), t_max=12, round_trips=100, max_steps=1e6)
    assert result.converged
    assert_near(result.kappa, result.kappa_err, kappa, 0.05)


def test_certified_orbits_stay_on_the_shell_on_any_number_of_ranks():
    for ranks in (1, 2):
        flags = "--t-max 6 --round-trips 40 --learning-round-trips 16"
        run(f"mpiexec -n {ranks} fmc sample --map heiles {flags} --out {ranks}")
    assert density("1") == density("2")
    result = fmc.load("2")
    assert result.converged and result.visits[0] == 0 and 0 < result.energy_drift < 1e-4
    assert re.search("those of the integrator.*no orbit with t = 1 was", " ".join(result.notes))
    (row,) = fmc.orbits("2", count=1)
    start = [row[name] for name in ("x", "y", "p_x", "p_y")]
    x, y, p_x, p_y = map(float, start)
    assert (x, (p_x**2 + p_y**2 + y**2) / 2 - y**3 / 3) == (0, pytest.approx(0.25, abs=1e-14))
    assert fmc.escape_time("heiles", [start, start[1::2]]) == [6, 6]


@pytest.mark.long
def test_a_run_stopped_while_its_step_is_checked_resumes(hill):
    command = f"fmc sample --map {hill} --param a=2.5 --param step=0.5 --t-max 40 --round-trips 200"
    with started(f"{command} --checkpoint-seconds 0.1 --out stopped") as job:
        wait_until(lambda: Path("stopped/run.other-step.h5").exists() or job.poll() is not None)
        job.send_signal(signal.SIGTERM)
        assert job.wait(60) == 128 + signal.SIGTERM
    assert not fmc.load("stopped").converged
    for folder in ("stopped", "whole"):
        run(f"{command} --out {folder}")
    assert density("stopped") == density("whole") and fmc.load("stopped").witness == fmc.load("whole").witness
    assert not Path("stopped/run.other-step.h5").exists()


@pytest.mark.long
def test_a_flow_in_a_config(hill):
    Path("scan.yaml").write_text(f"map: {hill}\nt_max: 12\nround_trips: 100\nuniform_samples: 1e4\n")
    run("fmc run scan.yaml")
    (row,) = table("results/efficiency.tsv")
    assert (row["converged"], row["certified_t"]) == ("true", "12")
    assert_near(float(row["kappa"]), float(row["kappa_err"]), 1.2, 0.1)


def test_a_map_whose_starts_lie_apart_from_its_region():
    """The first iteration only carries a start over to the tent, so no orbit has t = 1."""

    @fmc.open_map(box=[(0, 1)], start=lambda u: [u, 7], escape=lambda state: state[0] > 1)
    def approaching(state):
        x, far = state
        return [fmc.where(far > 1, x, 3 * min(x, 1 - x)), far / 10]

    result = fmc.sample(approaching, t_max=40, round_trips=200)
    assert result.converged
    assert worst_deviation(result, np.append(-np.inf, tent_ln_rho(range(1, 40), 3, 3))) < SIGMAS


def test_starts_on_an_unstable_invariant_surface():
    @fmc.open_map(box=[(0, 1)], start=lambda u: [u, u], escape=lambda state: max(state) > 1)
    def twins(state):
        return [2.4 * min(x, 1 - x) for x in state]

    deep, shallow = (fmc.uniform(twins, t_max=t_max, samples=5e6) for t_max in (45, 15))
    assert not deep.converged and "invariant surface" in deep.witness["rounding"]["objection"]
    assert shallow.converged and worst_deviation(shallow, tent_ln_rho(shallow.t, 2.4, 2.4)) < SIGMAS
