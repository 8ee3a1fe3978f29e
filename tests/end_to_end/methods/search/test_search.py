"""One long orbit. Its jumps are measured by this file's own maps."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import long, refusal, run, table

import fmc_core as fmc
from fmc_core.inputs.initial_conditions import read_initial_conditions
from fmc_core.methods.search.trajectory import read_trajectory


def henon(points):
    x, y = np.hsplit(points, 2)
    return np.hstack([np.linspace(3, 5, x.shape[1]) - x**2 + 0.3 * y + 0.4 * (x - np.roll(x, -1, axis=1)), x])


def assert_wanders(points):
    """A periodic orbit, or one that has settled on it, visits few cells."""
    cells = {tuple(row) for row in points[-len(points) // 4 :].round(5)}
    assert len(cells) > len(points) // 16


@pytest.mark.parametrize(("sites", "length"), [(2, 4000), long(8, 20_000)])
def test_henon_maps_from_the_command_line(sites, length):
    command = f"fmc search --map henon --param N={sites} --length {length} --out"
    assert "no fair sample" in run(f"{command} orbit").stdout
    rows = np.loadtxt("orbit/trajectory.tsv", skiprows=1)
    assert np.array_equal(rows[:, 0], np.arange(length))
    points, summary = rows[:, 1:], json.loads(Path("orbit/summary.json").read_text())
    assert np.abs(points).max() < 4
    assert np.abs(henon(points[:-1]) - points[1:]).max() < 1e-12
    assert 0 < summary["largest_jump"] < 1e-12
    assert_wanders(points)
    assert np.array_equal(fmc.search("henon", params={"N": sites}, length=length).points, points)
    assert Path("orbit/trajectory.png").stat().st_size > 20_000

    before = Path("orbit/trajectory.tsv").read_bytes()
    assert "different or longer search" in refusal(f"{command} orbit --seed 2")
    assert "search" in refusal("fmc sample --map tent --t-max 5 --out orbit")
    assert Path("orbit/trajectory.tsv").read_bytes() == before


@pytest.mark.parametrize("K", [4, 10])
def test_beside_islands(K):
    x, p = fmc.search("standard", params={"K": K}, length=4000).points.T
    kicked = p + K / (2 * np.pi) * np.sin(2 * np.pi * x)
    jumps = np.array([(x + kicked)[:-1] - x[1:], kicked[:-1] - p[1:]])
    assert np.abs(jumps - jumps.round()).max() < 1e-12 and not ((x >= 0.1) & (x < 0.4)).any()
    assert_wanders(np.column_stack([x, p]))


def test_a_flow():
    def rates(time, z):
        return [z[2], z[3], -z[0] - 2 * z[0] * z[1], -z[1] - z[0] ** 2 + z[1] ** 2]

    found = fmc.search("heiles", length=1000)
    assert found.largest_jump < 1e-12 and found.energy_drift < 1e-5
    assert (found["x"] ** 2 + found["y"] ** 2).max() < 4
    for n in range(0, 999, 100):
        following = solve_ivp(rates, (0, 2), found.points[n], "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
        assert following == pytest.approx(found.points[n + 1], abs=1e-6)
    assert_wanders(found.points)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (lambda x: x + 5, "they all leave at once"),
        (lambda x: x / 2, "stay on an attractor"),
        (lambda x: x + 0.1 + x * x, "no orbit could be made to last beyond"),
        (lambda x: 3.1 * x + x * x / 10, "settle on a fixed point or a periodic orbit"),
    ],
)
def test_no_saddle(rule, cause):
    with pytest.raises(fmc.FmcError, match=f"saddle was found in the box.*{cause}"):
        fmc.search(fmc.open_map(box=[(-1, 1)])(rule), length=1000, out="orbit")
    assert not Path("orbit").exists()


def test_what_cannot_work_is_refused_before_searching():
    Path("file").touch()
    with pytest.raises(fmc.FmcError, match="file is a file"):
        fmc.search("henon", length=10**6, out="file/orbit", progress=pytest.fail)
    with pytest.raises(fmc.FmcError, match="up to 256 coordinates"):
        fmc.search("henon", params={"N": 200}, length=100)


def test_a_coordinate_may_have_the_name_of_a_column():
    @fmc.open_map(box=[(-4, 4)] * 2, coordinates=["n", "t"])
    def henon(z):
        return [5 - z[0] ** 2 + 0.3 * z[1], z[0]]

    found = fmc.search(henon, length=50, out="orbit")
    rows = table("orbit/trajectory.tsv")
    assert [(row["n"], float(row["n_"])) for row in rows] == [(str(n), x) for n, x in enumerate(found["n"])]
    assert read_trajectory(Path("orbit")).coordinates == ["n", "t"]

    fmc.sample(henon, t_max=8, moves="isotropic", round_trips=8, out="run")
    assert [row["t"] for row in fmc.orbits("run", count=2)] == [8, 8]
    assert fmc.escape_time(henon, read_initial_conditions(Path("run/orbits.tsv"), ["n", "t"])[0]) == [8, 8]
