"""Runs stored by an earlier release must open, whole. Never regenerate tests/data/format-*."""

import json
import shutil

import h5py
import numpy as np
import pytest
from support import DATA, SIGMAS, henon_ln_rho, table, worst_deviation

import fmc_core as fmc


def mean_x(orbit):
    return orbit[:, 0].mean()


HENON = {"params": {"N": 1}, "t_max": 6, "out": "run"}
RUNS = {
    "shadow": lambda scale: fmc.sample(
        "henon", walkers=2, round_trips=64 * scale, observables=mean_x, **HENON
    ),
    "exact": lambda scale: fmc.sample("henon", walkers=2, round_trips=64 * scale, engine="exact", **HENON),
    "uniform": lambda scale: fmc.uniform("henon", samples=100_000 * scale, **HENON),
}


@pytest.mark.parametrize("kind", RUNS)
def test_format_1_opens_and_resumes(kind):
    shutil.copytree(DATA / "format-1" / kind, "run")
    stored = fmc.load("run")
    for column in ("ln_rho", "visits"):
        assert stored[column] == pytest.approx([float(row[column]) for row in table("run/density.tsv")])
    summary = json.loads((DATA / "format-1" / kind / "summary.json").read_text())
    assert summary.keys() <= stored.summary.keys()
    assert (stored.steps, stored.round_trips) == (summary["steps"], summary["round_trips"])
    if kind != "uniform":
        assert fmc.orbits("run", count=1)[0]["t"] == 6
    if kind == "shadow":
        assert np.isfinite(stored.observables["mean_x"]).all()

    extended = RUNS[kind](4)
    assert len(extended.provenance) == 2
    assert extended.steps > 3 * stored.steps
    assert worst_deviation(extended, *henon_ln_rho(1)) < SIGMAS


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
    assert set(fmc.__all__) == {*promised.split(), "sin", "cos", "exp", "log", "sqrt", "floor", "where", "pi"}
    assert all(getattr(fmc, name) is not None for name in fmc.__all__)
