"""Noisy maps and flows against quadrature, by every command that serves them."""

import math
import signal
from pathlib import Path

import noisy
import numpy as np
import pytest
from noisy import barrier_operator, tent_operator, well_values
from scipy import stats
from support import ROOT, SIGMAS, assert_near, long, run, started, table, wait_until, worst_deviation

import fmc_core as fmc
from fmc_core.methods.escape_time.cloning import population
from fmc_core.systems import bridges

FILE = ROOT / "benchmarks" / "noisy.py"


def tent(x, noise):
    return fmc.where(7 * x < 4, 3 * x, 4 * (1 - x)) + 0.02 * noise[0]


@pytest.mark.parametrize(("s", "kappa"), [(0.2, 8.89984e-4), long(0.15, 2.58216e-5)])
def test_the_barrier(s, kappa):
    result = fmc.rate(noisy.barrier, params={"s": s})
    assert result.converged and barrier_operator(s).kappa == pytest.approx(kappa, rel=1e-5)
    assert_near(result.kappa, result.kappa_err, kappa, 0.011 * kappa)
    assert result["lambda"] == pytest.approx(math.log(0.8))


def test_the_tent_and_its_exponent():
    operator = tent_operator(0.02)
    counted = fmc.uniform(noisy.noisy_tent, t_max=16)
    assert worst_deviation(counted, operator.ln_rho(16)) < SIGMAS
    for result in (counted, fmc.rate(noisy.noisy_tent)):
        assert result.converged
        for name, exact in zip(("kappa", "lambda"), operator[-2:], strict=True):
            assert_near(result[name], result[f"{name}_err"], exact, 0.01)


def test_the_tangent_has_the_noise_of_its_orbit():
    """The second coordinate keeps the slope, and an orbit escapes if that is steep. So the survivors' slopes
    are cut off, which other noise would not show."""

    @fmc.open_map(box=[(0, 1), (-1, 0)], noise=1, escape=lambda z: z[1] > 1.5)
    def cut(z, noise):
        return [fmc.sin(fmc.exp(noise[0] - 2) * z[0]), noise[0]]

    result = fmc.rate(cut)
    inside = (1 + math.erf(1.5 / 2**0.5)) / 2
    assert_near(result.kappa, result.kappa_err, -math.log(inside), 0.001)
    assert_near(
        result["lambda"], result.lambda_err, -2 - math.exp(-1.125) / (2 * math.pi) ** 0.5 / inside, 0.02
    )


@pytest.mark.parametrize("params", [{"s": 0.55}, long({"s": 0.45}), long({"s": 0.5, "c": 0.5})])
def test_the_first_passage_from_a_well(params):
    result = fmc.rate(noisy.double_well, params=params)
    assert result.converged and result.witness["step"]["agrees"] and "weak order 1" in result.notes[0]
    for name, exact in zip(("mean_lifetime", "kappa", "lambda"), well_values(**params), strict=True):
        if exact:
            assert_near(
                result[name], result[f"{name}_err"], exact, (0.04 if name == "lambda" else 0.011) * abs(exact)
            )


def brownian(size=1, **more):
    exits = {"left": lambda z: np.any(z < 0), "right": lambda z: np.any(z > 1)}
    box = [(0.2, 0.3)] * size
    return fmc.open_flow(box=box, interval=0.1, diffusion=lambda z: 0.3, exits=exits, **more)(lambda z: 0 * z)


@pytest.mark.parametrize("size", [1, 8])
def test_a_bridge_catches_what_the_ends_of_a_step_miss(size, monkeypatch):
    def found():
        return fmc.rate(brownian(size, continuous_escape=True, step=0.025), precision=0.02)

    result, kappa = found(), size * (0.3 * math.pi) ** 2 / 2
    assert_near(result.kappa, result.kappa_stat_err, kappa, 0.03 * kappa)
    if size == 1:
        assert_near(*result.exit_shares["right"].values(), 0.25, 0.01)
        monkeypatch.setattr(bridges, "_walls", lambda *_: [])
        assert (broken := found()).kappa < kappa - SIGMAS * broken.kappa_stat_err


@pytest.mark.parametrize(
    "escape",
    [
        lambda z: z[0] < 0 or z[0] > 1,
        lambda z: not 0 <= z[0] <= 1,
        lambda z: abs(z[0] - 0.5) > 0.5,
        lambda z: sum([z[0] < 0, z[0] > 1]) > 0,
        lambda z: max(-z[0], z[0] - 1) > 0,
    ],
)
def test_a_wall_is_found_however_it_is_written(escape):
    declared = {"box": [(0.2, 0.3)], "interval": 0.1, "step": 0.025, "continuous_escape": True}
    result = fmc.rate(fmc.open_flow(**declared, escape=escape, diffusion=lambda z: 0.3)(lambda z: 0))
    assert_near(result.kappa, result.kappa_stat_err, (0.3 * math.pi) ** 2 / 2, 0.005)


def test_an_unwatched_flow_tells_what_it_missed():
    """By the reflection principle, half of the orbits that have crossed are back at the next look."""
    result = fmc.rate(brownian(), precision=0.05)
    assert_near(result.unseen_fraction, result.unseen_fraction_err, 0.5, 0.02)


def test_a_long_step_is_flagged():
    result = fmc.uniform(noisy.double_well, params={"s": 0.6, "step": 0.25}, t_max=12, samples=10**6)
    assert not result.converged and "try --param step=" in result.why_not_converged[0]


def test_a_large_noisy_lattice():
    lattice = fmc.open_map(box=[(-0.1, 0.1)] * 100, noise=100, escape=lambda x: np.any(x > 1))
    result = fmc.rate(lattice(lambda x, noise: 0.8 * x + 0.15 * noise[:]), precision=0.03)
    assert_near(result.kappa, result.kappa_err, 100 * 2.58216e-5, 1e-4)


def test_cloning_the_tent_to_1e_30():
    result, operator = fmc.sample(noisy.noisy_tent, t_max=121), tent_operator(0.02)
    assert result.converged and result.method == "cloning" and result.ln_rho[-1] < math.log(1e-30)
    assert worst_deviation(result, operator.ln_rho(121)) < SIGMAS and result.ln_rho_err.max() < 0.06
    assert_near(result.kappa, result.kappa_err, operator.kappa, 0.001)


def test_cloning_that_favours_some_survivors_is_wrong(monkeypatch):
    fair = population._refilled
    monkeypatch.setattr(
        population,
        "_refilled",
        lambda system, states, *rest: fair(system, states[states[:, 0] > 0.01], *rest),
    )
    result = fmc.sample(noisy.noisy_tent, t_max=40, round_trips=32)
    assert worst_deviation(result, tent_operator(0.02).ln_rho(40)) > 2 * SIGMAS and not result.converged


class FalseAlarm(Exception):
    pass


BY_CHANCE = pytest.mark.xfail(
    raises=FalseAlarm, strict=True, reason="the witness draws 9 where 31.9 is exact"
)


@pytest.mark.parametrize("t_max", [pytest.param(3000, marks=BY_CHANCE), long(70_000)])
def test_cloning_the_barrier_pools_its_thin_levels(t_max):
    result, exact = (
        fmc.sample(noisy.barrier, params={"s": 0.2}, t_max=t_max),
        barrier_operator(0.2).ln_rho(t_max),
    )
    late = slice(4, None)
    assert result.ln_rho_err[late].max() < 0.1
    assert np.abs((result.ln_rho - exact) / result.ln_rho_err)[late].max() < 4.5  # of some hundred pools
    if not result.converged:
        raise FalseAlarm(result.why_not_converged)


@pytest.mark.parametrize("period", [2, 400])
def test_pools_keep_a_periodic_chance_of_escape(period):
    @fmc.open_map(box=[(-1, 0)], start=lambda x: [x, 0], noise=1, escape=lambda z: z[0] > 3)
    def driven(z, noise):
        return [noise[0] + 0.1 * fmc.cos(2 * fmc.pi * z[1] / period), z[1] + 1]

    result = fmc.sample(driven, t_max=2000)
    chances = stats.norm.sf(3 - 0.1 * np.cos(2 * np.pi * (result.t - 1) / period))
    exact = np.log(chances) + np.r_[0, np.log1p(-chances[:-1]).cumsum()]
    assert np.abs((result.ln_rho - exact) / result.ln_rho_err).max() < 4.5  # of up to 2,000 levels


@pytest.mark.parametrize("command", [fmc.sample, fmc.uniform])
def test_a_range_far_shorter_than_a_lifetime(command):
    settings = {"samples": 10**6} if command is fmc.uniform else {}
    result = command(noisy.barrier, t_max=200, **settings)
    assert_near(result.ln_rho[-1], result.ln_rho_err[-1], barrier_operator(0.15).ln_rho(200)[-1], 0.3)
    assert result["lambda"] == pytest.approx(math.log(0.8))


def test_cloning_with_exits_and_absorption():
    exits = {"left": lambda x: x < 0, "right": lambda x: x > 1}
    result = fmc.sample(
        fmc.open_map(box=(0, 1), noise=1, exits=exits, reflectivity=lambda x: 0.5)(tent), t_max=40
    )
    assert_near(result.kappa, result.kappa_err, tent_operator(0.02).kappa + math.log(2), 0.003)
    absorbed = math.exp(-tent_operator(0.02).kappa) / 2
    last = (result.exits["t"] == 40) & (result.exits["exit"] == "absorbed")
    assert_near(
        result.exits["share"][last][0], result.exits["share_err"][last][0], 0.5 / (1 - absorbed), 0.01
    )


def test_cloning_a_flow():
    result = fmc.sample(brownian(continuous_escape=True), t_max=200, round_trips=32)
    assert result.converged and result.witness["step"]["agrees"]
    assert_near(result.kappa, result.kappa_err, (0.3 * math.pi) ** 2 / 2, 0.005)


@pytest.mark.parametrize("sites", [3, long(5)])
def test_a_steep_decay_is_left_to_cloning(sites, caplog):
    tents = fmc.open_map(box=[(0, 1)] * sites, noise=sites)(
        lambda z, noise: [tent(x, [xi]) for x, xi in zip(z, noise, strict=True)]
    )

    def stop_once_told(_):
        if "fmc sample, which clones" in caplog.text:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        fmc.rate(tents, progress=stop_once_told)
    result = fmc.sample(tents, t_max=20)
    if sites == 5:  # nearly all copies escape before they part
        assert "before the noise parts them" in result.why_not_converged[0]
    else:
        assert_near(result.kappa, result.kappa_err, sites * tent_operator(0.02).kappa, 0.02)


def test_noise_that_is_too_weak_is_named():
    result = fmc.sample(noisy.noisy_tent, params={"s": 1e-14}, t_max=60)
    assert result.kappa is None and "too weak for copies to part" in result.why_not_converged[0]


def test_cloning_takes_no_setting_of_the_walk():
    with pytest.raises(fmc.FmcError, match="cloning, which takes no engine"):
        fmc.sample(noisy.barrier, t_max=9, engine="exact")


@pytest.mark.parametrize(
    "command",
    [
        f"rate --map {FILE}:double_well --param s=0.6 --precision 0.02",
        f"uniform --map {FILE}:noisy_tent --t-max 12",
        f"sample --map {FILE}:noisy_tent --t-max 40",
    ],
    ids=lambda command: command.split()[0],
)
def test_ranks_change_nothing(command):
    run(f"fmc {command} --out alone")
    run(f"mpiexec -n 2 fmc {command} --out shared")
    alone, shared = fmc.load("alone"), fmc.load("shared")
    assert (alone.kappa, alone["lambda"], alone.witness) == (shared.kappa, shared["lambda"], shared.witness)


def test_stopped_and_extended_cloning_is_as_if_it_had_run_through():
    command = f"fmc sample --map {FILE}:noisy_tent --t-max 200"
    with started(f"{command} --checkpoint-seconds 0.05 --out parts") as job:
        wait_until(Path("parts/run.previous.h5").exists)
        job.send_signal(signal.SIGTERM)
        assert job.wait(60) == 128 + signal.SIGTERM
    assert run("fmc status parts").stdout.startswith("stopped")
    run(f"{command} --out parts")
    for folder in ("parts", "whole"):
        run(f"{command} --round-trips 70 --out {folder}")
    assert table("parts/density.tsv") == table("whole/density.tsv")


def test_a_config_clones_where_there_is_noise():
    Path("scan.yaml").write_text(f"map: {FILE}:noisy_tent\nt_max: 20\ncases:\n  - params: {{s: [0, 0.02]}}\n")
    run("fmc run scan.yaml --out scan")
    for row, exact in zip(table("scan/scan.tsv"), (math.log(12 / 7), tent_operator(0.02).kappa), strict=True):
        assert_near(float(row["kappa"]), float(row["kappa_err"]), exact, 0.01)
    assert "cloning survivors" in Path("scan/report.html").read_text(encoding="utf-8")
