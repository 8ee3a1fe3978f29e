"""`fmc basins`, against boundaries whose dimension and Wada property are known."""

import math
import signal
from pathlib import Path

import numpy as np
import pytest
import scatterers
from scipy.optimize import brentq
from support import ROOT, assert_near, run, started, table, wait_until

import fmc_core as fmc
from fmc_core.methods.escape_time.basins.pictures import IN_A_PIXEL

FILE = ROOT / "benchmarks" / "scatterers.py"
SMALL = {"pixels": 200, "pairs": 500_000}
THIRDS = {"low": lambda s: s[0] < 0, "high": lambda s: (s[0] > 1) & (s[0] <= 2), "middle": lambda s: s[0] > 2}


@pytest.mark.parametrize("slopes", [(3, 4), (3, 3), (2.2, 8)], ids=str)
def test_the_exponent_of_two_exits(slopes):
    result = fmc.basins(scatterers.two_exits, params=dict(zip("ab", slopes, strict=True)))
    exact = scatterers.two_exits_exponent(*slopes)
    assert result.converged and result.witness["pressure"]["agrees"] and result.wada is None
    assert_near(result.uncertainty_exponent, result.uncertainty_exponent_err, exact, 0.02)
    assert_near(result.pressure_dimension, result.pressure_dimension_err, 1 - exact, 0.02)


def test_without_exits_the_boundary_is_that_between_escape_times():
    result = fmc.basins("tent", params={"a": 3, "b": 3})
    assert result.uncertain_in == "escape time" and result.basin_entropy is None
    assert_near(result.boundary_dimension, result.boundary_dimension_err, math.log(2, 3), 0.02)


def test_newtons_method_is_wada():
    result = fmc.basins(scatterers.newton, **SMALL)
    assert result.converged and result.wada and result.pressure_dimension is None
    assert_near(result.boundary_dimension, result.boundary_dimension_err, bowens_dimension(), 0.03, 0.002)


def bowens_dimension():
    """Of the Julia set, at which |f′|^−D summed over a point's preimages is the same at two depths."""
    z, ln_slopes, sums = np.array([0.3 + 0.7j]), np.zeros(1), []
    for _ in range(10):
        companions = np.zeros((len(z), 3, 3), complex)
        companions[:, 0, 0], companions[:, 0, 2], companions[:, 1, 0], companions[:, 2, 1] = (
            1.5 * z,
            -0.5,
            1,
            1,
        )
        z = np.linalg.eigvals(companions).ravel()
        ln_slopes = ln_slopes.repeat(3) + np.log(np.abs(2 / 3 * (1 - z**-3)))
        sums.append(ln_slopes + np.log1p(np.abs(z) ** 2))  # on the sphere
    return brentq(lambda D: np.exp(-D * sums[-1]).sum() - np.exp(-D * sums[-2]).sum(), 1, 2)


@fmc.open_map(box=[(0, 1)] * 2, exits=THIRDS)
def with_a_smooth_third(state):
    """A fractal boundary between two basins, and a straight one to the third."""
    x, y = state
    return [fmc.where(y > 0.7, 3, fmc.where(x < 0.5, 3 * x, 4 * x - 3)), y]


@fmc.open_map(box=[(0, 1)] * 2, exits=THIRDS)
def partly_wada(state):
    x, y = state
    return [fmc.where(y > 0.7, 3, fmc.where(x < 0.5, 5 * x, 4 * x - 3)), y]


@pytest.mark.parametrize(("system", "is_partly"), [(with_a_smooth_third, False), (partly_wada, True)])
def test_three_basins_that_are_not_wada(system, is_partly):
    result = fmc.basins(system, **SMALL)
    assert result.wada is False and (result.wada_fraction > 0) == is_partly


def test_a_pixel_on_a_fixed_point_makes_no_basin():
    """The middle of a pixel, 3/16, is a preimage of 0."""
    halves = {"left": lambda x: x < 0, "right": lambda x: x > 1}
    system = fmc.open_map(box=(0, 1), exits=halves)(lambda x: fmc.where(x < 0.5, 4 * x, 4 * x - 3))
    assert fmc.basins(system, zooms=0, pairs=1).never_escaping_fraction == 0


def test_a_straight_boundary_has_dimension_one_and_a_known_entropy():
    exits = {"left": lambda s: s[0] < 0.4, "right": lambda s: s[0] >= 0.4}
    result = fmc.basins(fmc.open_map(box=[(0, 1)] * 2, exits=exits)(lambda state: state))
    assert_near(result.boundary_dimension, result.boundary_dimension_err, 1, 0.05)
    # One box in 199 meets it, and then holds any number from 0 to 25 of the left basin with equal chance.
    shares = np.arange(1, 26) / 25
    assert_near(result.basin_entropy, result.basin_entropy_err, -2 * shares @ np.log(shares) / 26 / 199, 3e-4)


def test_an_attractor_is_a_basin():
    """Orbits in the left gap of a Cantor set stay at a fixed point."""
    system = fmc.open_map(box=(0, 1), escape=lambda x: x > 1)(
        lambda x: max(fmc.where(x < 0.5, 3 * x, 4 * x - 3), -1)
    )
    result = fmc.basins(system, pairs=8e6)
    assert result.never_escaping_fraction == pytest.approx(0.6, abs=0.03) and result.uncertain_in == "exit"
    assert_near(
        result.uncertainty_exponent, result.uncertainty_exponent_err, scatterers.two_exits_exponent(), 0.02
    )


def test_the_pressure_objects_to_a_wrong_exponent(monkeypatch):
    from fmc_core.methods.escape_time.basins import estimates

    def halved(*arguments):
        found = measure(*arguments)
        return found._replace(
            exponent=found.exponent._replace(
                estimate=type(found.exponent.estimate)(found.exponent.estimate.rows / 2)
            )
        )

    measure = estimates.uncertainty
    monkeypatch.setattr(estimates, "uncertainty", halved)
    assert "the root of the pressure is" in fmc.basins(scatterers.two_exits).why_not_converged[0]


def test_each_pixel_of_an_oblique_plane_has_its_own_escape_time():
    plane = {"across": [1, 0, 1, 0], "up": "x_2", "through": "0.5, 0, 0, 1", "zoom_at": [1, 0]}
    arrays = fmc.basins("henon", pixels=40, pairs=1, zooms=1, **plane).arrays
    assert arrays["extent_0"].tolist() == [-4, 3.5, -4, 4]
    assert arrays["extent_1"] == pytest.approx([0.625, 1.375, -0.4, 0.4])
    for zoom in (0, 1):
        left, right, bottom, top = arrays[f"extent_{zoom}"]
        times = arrays[f"escape_time_{zoom}"]
        shares = (np.indices(times.shape).reshape(2, -1).T + IN_A_PIXEL[::-1]) / len(times)
        points = [
            [0.5 + (s := left + u * (right - left)), bottom + v * (top - bottom), s, 1] for v, u in shares
        ]
        assert times.ravel().tolist() == fmc.escape_time("henon", points, bits=128)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"across": "x_9"}, "unknown coordinate of the box 'x_9'"),
        ({"across": "x_1", "up": "2,0,0,0"}, "two different directions"),
        ({"through": "0,0"}, "4 number"),
        ({"through": "0,0,0,9"}, "lies outside"),
        ({"zoom_at": "5,0"}, "must lie in the picture"),
        ({"pixels": 3}, "pixels must be"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(fmc.FmcError, match=message):
        fmc.basins("henon", **settings)


def test_ranks_stops_and_extensions_change_nothing():
    command = f"fmc basins --map {FILE}:newton --pixels 300"
    run(f"{command} --pairs 6e6 --out one")
    with started(f"{command} --pairs 4e6 --out two --checkpoint-seconds 0.05") as job:
        wait_until(Path("two/run.h5").exists)
        job.send_signal(signal.SIGTERM)
        assert job.wait() == 128 + signal.SIGTERM
    assert "has not finished" in run("fmc status two").stdout
    run(f"mpiexec -n 2 {command} --pairs 6e6 --out two")
    for file in ("uncertainty.tsv", "exits.tsv", "basins.png"):
        assert Path("one", file).read_bytes() == Path("two", file).read_bytes()
    assert np.load("two/arrays.npz")["exit_2"].shape == (150, 150)


def test_a_scan_of_basins_and_exits():
    Path("scan.yaml").write_text(
        f"map: {FILE}:two_exits\ncases:\n"
        "  - { pixels: 500, pairs: 5e5, zooms: 1, through: [0.5], params: { a: [3, 5] } }\n"
        "  - { precision: 0.05, params: { a: 4 } }\n"
    )
    run("fmc run scan.yaml")
    first, _, last = table("results/scan.tsv")
    assert float(first["uncertainty_exponent"]) < float(last["uncertainty_exponent"])
    assert float(last["share_left"]) == pytest.approx(5 / 11, abs=0.07)
    assert "Basins" in (page := Path("results/report.html").read_text()) and "share of left" in page
