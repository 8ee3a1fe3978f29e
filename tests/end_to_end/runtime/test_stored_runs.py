"""Runs stored by an earlier release must open, whole. Never regenerate tests/data/format-*."""

import json
import shutil
from pathlib import Path
from typing import get_type_hints

import cases
import h5py
import numpy as np
import pytest
from support import DATA, SIGMAS, flow_ln_rho, henon_ln_rho, table, worst_deviation

import fmc_core as fmc
from fmc_core.methods.search.trajectory import read_trajectory


def mean_x(orbit):
    return orbit[:, 0].mean()


@fmc.open_map(box=[(0, 1)])
def edge(state):
    return [2.9 * state[0] - 1.9]


HENON = {"params": {"N": 1}, "t_max": 6, "out": "run"}
RUNS = {
    "shadow": lambda scale: fmc.sample(
        "henon", walkers=2, round_trips=64 * scale, observables=mean_x, **HENON
    ),
    "exact": lambda scale: fmc.sample("henon", walkers=2, round_trips=64 * scale, engine="exact", **HENON),
    "uniform": lambda scale: fmc.uniform("henon", samples=100_000 * scale, **HENON),
}
FEW = {"walkers": 2, "round_trips": 64, "out": "run"}
# By folder of format 1: the fault that is named, and a job that would extend it.
AFFECTED = {
    "binary-slopes": ("exact in binary", lambda: fmc.sample("tent", params={"a": 2}, t_max=60, **FEW)),
    "overflow": ("overflows", lambda: fmc.uniform(cases.oscillator, t_max=15, samples=20_000, out="run")),
    "undefined-outside": ("has no value", lambda: fmc.sample(cases.undefined_outside, t_max=40, **FEW)),
    "edge": ("graze a jump or an edge", lambda: fmc.sample(edge, t_max=40, **FEW)),
    "second-saddle": (
        "second saddle",
        lambda: fmc.sample(cases.two_saddles, params={"w": 1e-6}, t_max=80, **FEW),
    ),
}


def opened_whole(folder):
    shutil.copytree(folder, "run")
    stored, rows = fmc.load("run"), table("run/density.tsv")
    for column in ("ln_rho", "visits"):
        assert stored[column] == pytest.approx([float(row[column]) for row in rows], nan_ok=True)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary.keys() <= stored.summary.keys()
    assert (stored.steps, stored.round_trips) == (summary["steps"], summary["round_trips"])
    for name, check in summary.get("witness", {}).items():
        assert stored.witness[name] == pytest.approx(check)
    return stored


@pytest.mark.parametrize("kind", RUNS)
@pytest.mark.parametrize("format", [1, 2, 3, 4, 5, 6, 7])
def test_each_format_opens_and_resumes(format, kind):
    stored = opened_whole(DATA / f"format-{format}" / kind)
    assert stored.converged
    if kind != "uniform":
        assert fmc.orbits("run", count=1)[0]["t"] == 6
    if kind == "shadow":
        assert np.isfinite(stored.observables["mean_x"]).all()

    extended = RUNS[kind](4)
    assert len(extended.provenance) == 2
    assert extended.steps > 3 * stored.steps
    assert worst_deviation(extended, *henon_ln_rho(1)) < SIGMAS


def lattice(scale):
    effort = {"walkers": 2, "round_trips": 32 * scale, "learning_round_trips": 16}
    return fmc.sample("henon", params={"N": 15}, t_max=6, out="run", **effort)


@pytest.mark.long
def test_a_stored_lattice_opens_and_resumes():
    assert opened_whole(DATA / "format-6" / "lattice").converged
    extended = lattice(4)
    assert extended.converged and worst_deviation(extended, *henon_ln_rho(15)) < SIGMAS


def flow(scale):
    return fmc.sample("heiles", t_max=6, walkers=2, round_trips=40 * scale, out="run")


def test_a_stored_flow_opens_and_resumes():
    stored = opened_whole(DATA / "format-3" / "flow")
    assert stored.converged and stored.witness["step"]["agrees"]
    assert fmc.orbits("run", count=1)[0]["t"] == 6
    assert worst_deviation(flow(4), *flow_ln_rho("heiles")) < SIGMAS


def tilt(scale):
    return fmc.tilt("closed_tent", horizon=6, betas=[0, 1], walkers=2, round_trips=64 * scale, out="run")


@pytest.mark.parametrize("format", [4, 5, 6, 7])
def test_a_stored_tilted_run_opens_and_resumes(format):
    shutil.copytree(DATA / f"format-{format}" / "tilt", "run")
    stored, rows = fmc.load("run"), table("run/partition.tsv")
    assert stored.converged
    assert stored.partition["ln_z"] == pytest.approx([float(row["ln_z"]) for row in rows], abs=1e-9)
    assert len(fmc.orbits("run", count=2)) == 2
    extended = tilt(4)
    assert extended.steps > 2 * stored.steps
    assert abs(extended.partition["ln_z"][-1] - 6 * np.log(2)) < SIGMAS * extended.partition["ln_z_err"][-1]


@fmc.open_map(
    box=(0, 1),
    exits={"left": lambda x: x < 0, "right": lambda x: x > 1},
    duration=lambda x: 1 + x,
    reflectivity=lambda x: 1 - x / 2,
)
def scatterer(x):
    return fmc.where(x < 0.5, 3 * x, 4 * x - 3)


SCATTERING = {
    "timed": lambda scale: fmc.sample(scatterer, t_max=8, walkers=2, round_trips=64 * scale, out="run"),
    "rate": lambda scale: fmc.rate(scatterer, precision=0.08 / scale, out="run"),
    "basins": lambda scale: fmc.basins(scatterer, pixels=40, zooms=1, pairs=200_000 * scale, out="run"),
}


@pytest.mark.parametrize("name", SCATTERING)
def test_a_stored_run_with_exits_opens_and_resumes(name):
    shutil.copytree(DATA / "format-7" / name, "run")
    stored, summary = fmc.load("run"), json.loads(Path("run/summary.json").read_text())
    assert stored.exits["share"] == pytest.approx([float(row["share"]) for row in table("run/exits.tsv")])
    result = "uncertainty_exponent" if name == "basins" else "kappa"
    assert stored[result] == pytest.approx(summary[result])
    assert SCATTERING[name](4).map_iterations > stored.map_iterations


def test_a_stored_search_opens():
    shutil.copytree(DATA / "format-3" / "search", "run")
    stored = read_trajectory(Path("run"))
    assert stored.points.shape == (stored.length, 2) == (20, 2)
    assert len(fmc.search("henon", params={"N": 1}, length=40, out="run").points) == 40


@pytest.mark.parametrize("name", AFFECTED)
def test_an_affected_run_opens_but_is_not_extended(name, tmp_path):
    fault, extend = AFFECTED[name]
    stored = opened_whole(DATA / "format-1" / name)
    assert not stored.converged
    assert any("should be redone" in reason and fault in reason for reason in stored.why_not_converged)
    before = (tmp_path / "run/run.h5").read_bytes()
    with pytest.raises(fmc.FmcError, match="is not extended: this run should be redone"):
        extend()
    assert (tmp_path / "run/run.h5").read_bytes() == before


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    shutil.copytree(DATA / "format-1" / "uniform", "run")
    with h5py.File("run/run.h5", "r+") as file:
        file.attrs["format_version"] = 99
    before = (tmp_path / "run/run.h5").read_bytes()
    with pytest.raises(fmc.FmcError, match="upgrade fmc"):
        RUNS["uniform"](2)
    assert (tmp_path / "run/run.h5").read_bytes() == before


def test_the_public_names():
    promised = "FmcError Result open_map sample uniform load orbits escape_time"
    promised += " sin cos exp log sqrt floor where pi"
    promised += " tan asin acos atan atan2 hypot sinh cosh tanh asinh acosh atanh sign"
    promised += " open_flow search Trajectory"
    promised += " closed_map closed_flow tilt"
    promised += " rate basins"
    promised += " black_box one_at_a_time by_solve_ivp"
    promised += " extremes"
    assert set(fmc.__all__) == set(promised.split())
    assert all(getattr(fmc, name) is not None for name in fmc.__all__)
    assert all(map(get_type_hints, (fmc.sample, fmc.uniform, fmc.tilt, fmc.open_map, fmc.Result)))


@fmc.open_map(box=(0, 1), noise=1, exits={"left": lambda x: x < 0, "right": lambda x: x > 1})
def shaken(x, noise):
    return fmc.where(x < 0.5, 3 * x, 4 * x - 3) + 0.02 * noise[0]


@fmc.open_flow(box=(0, 1), interval=0.25, continuous_escape=True, diffusion=lambda x: 0.3 + x / 10)
def wandering(x):
    return -x / 10


CALLED = fmc.black_box(lambda x, r: r * x * (1 - x), box=[(0, 1)], version=1, r=4.2)
OF_FORMAT_8 = {
    "cloning": lambda scale: fmc.sample(shaken, t_max=16, round_trips=32 * scale, out="run"),
    "noisy-flow": lambda scale: fmc.uniform(wandering, t_max=24, samples=20_000 * scale, out="run"),
    "black-box": lambda scale: fmc.rate(CALLED, precision=0.05 / scale, out="run"),
}


@pytest.mark.parametrize("name", OF_FORMAT_8)
def test_a_stored_noisy_run_or_black_box_opens_and_resumes(name):
    shutil.copytree(DATA / "format-8" / name, "run")
    stored, summary = fmc.load("run"), json.loads(Path("run/summary.json").read_text())
    assert stored.converged
    assert [stored.kappa, stored["lambda"]] == pytest.approx([summary["kappa"], summary["lambda"]])
    assert OF_FORMAT_8[name](3).map_iterations > 2 * stored.map_iterations


def height(state):
    return state[0]


EXTREME = {"score": height, "burn_in": 2, "horizon": 6, "walkers": 2, "out": "run"}
OF_FORMAT_9 = {
    "map": lambda scale: fmc.extremes("closed_tent", threshold=0.99999, round_trips=200 * scale, **EXTREME),
    "black-box": lambda scale: fmc.extremes(CALLED, threshold=1.0499, round_trips=200 * scale, **EXTREME),
}


@pytest.mark.parametrize("name", OF_FORMAT_9)
def test_a_stored_run_of_extremes_opens_and_resumes(name):
    shutil.copytree(DATA / "format-9" / name, "run")
    stored, summary = fmc.load("run"), json.loads(Path("run/summary.json").read_text())
    assert stored.converged and len(stored.path["lag"]) > 3
    assert [stored.ln_p, stored.ln_rate] == pytest.approx([summary["ln_p"], summary["ln_rate"]])
    longer = OF_FORMAT_9[name](10)
    assert longer.steps > 2 * stored.steps and abs(longer.ln_p - stored.ln_p) < SIGMAS * stored.ln_p_err
