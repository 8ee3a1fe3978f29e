"""Flows and lifted starts, against brute force in C and against exact laws."""

import math
import signal
from pathlib import Path

import numpy as np
import pytest
from cases import tent_ln_rho
from support import (
    SIGMAS,
    assert_near,
    density,
    flow_ln_rho,
    run,
    started,
    table,
    wait_until,
    worst_deviation,
)

import fmc_core as fmc
from fmc_core.sampling import mixing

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


@pytest.mark.parametrize("flow", ["heiles", "lorenz", "oscillator"])
def test_the_built_in_flows(flow):
    result = fmc.sample(flow, t_max=24, round_trips=100, learning_round_trips=40)
    assert result.converged and result.witness["step"]["agrees"]
    assert np.nanmax(result.ln_rho_err) < 0.3
    assert worst_deviation(result, *flow_ln_rho(flow)) < SIGMAS
    assert worst_deviation(fmc.uniform(flow, t_max=8, samples=1e5), *flow_ln_rho(flow)) < SIGMAS


def test_the_endpoint_move_on_an_energy_shell(monkeypatch):
    monkeypatch.setattr(mixing, "first_shares", lambda settings: {"endpoint": [48, 48]})
    monkeypatch.setattr(mixing, "next_shares", lambda brief, stage, history: stage.shares)
    result = fmc.sample("heiles", t_max=7, round_trips=1000)
    assert result.converged and result.endpoint_share > 0 and np.nanmax(result.ln_rho_err) < 0.05
    assert worst_deviation(result, *flow_ln_rho("heiles")) < SIGMAS


@pytest.mark.parametrize(("engine", "t_max", "trips"), [("shadow", 80, 100), ("exact", 5, 60)])
def test_rates_are_per_unit_of_the_flows_time(hill, engine, t_max, trips):
    settings = {"engine": engine, "round_trips": trips, "learning_round_trips": 24}
    result = fmc.sample(hill, t_max=t_max, observables="hill.py:height", **settings)
    assert result.converged and worst_deviation(result, hill_ln_rho(t_max)) < SIGMAS
    assert_near(result.kappa, result.kappa_err, 1.2, 0.8 / t_max)
    assert_near(result["lambda"], result.lambda_err, 1.2, 1 / t_max)
    assert result.lyapunov_spectrum == pytest.approx([1.2, -3], rel=1e-3)
    assert_near(*(result.summary["observables"]["height"][part] for part in ("mean", "mean_err")), 0.5, 0.1)


@pytest.mark.parametrize(("a", "t_max"), [(12, 4), (2.5, 40)], ids=["by the survey", "by a second run"])
def test_a_step_that_is_too_long_is_caught(hill, a, t_max):
    result = fmc.sample(hill, params={"a": a, "step": 0.5}, t_max=t_max, round_trips=200)
    assert not result.converged
    assert "when the integrator's step is halved: try --param step=" in result.witness["step"]["objection"]


def test_certified_orbits_stay_on_the_shell_on_any_number_of_ranks():
    for ranks in (1, 2):
        flags = "--t-max 6 --round-trips 40 --learning-round-trips 16"
        run(f"mpiexec -n {ranks} fmc sample --map heiles {flags} --out {ranks}")
    assert density("1") == density("2")
    result = fmc.load("2")
    assert result.converged and result.visits[0] == 0 and 0 < result.energy_drift < 1e-4
    assert any("those of the integrator" in note for note in result.notes)
    (row,) = fmc.orbits("2", count=1)
    start = [row[name] for name in ("x", "y", "p_x", "p_y")]
    x, y, p_x, p_y = map(float, start)
    assert (x, (p_x**2 + p_y**2 + y**2) / 2 - y**3 / 3) == (0, pytest.approx(0.25, abs=1e-14))
    assert fmc.escape_time("heiles", [start, start[1::2]]) == [6, 6]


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
