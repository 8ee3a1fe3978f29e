"""Certified orbits, checked with another library's arithmetic."""

import mpmath
import pytest
from support import long, run, table

import fmc_core as fmc
from fmc_core.methods.escape_time import orbits
from fmc_core.systems.probes import certify


def escape_time_in_mpmath(row):
    with mpmath.workprec(int(row["bits"]) + 64):
        x_1, x_2, y_1, y_2 = (mpmath.mpf(row[name]) for name in ("x_1", "x_2", "y_1", "y_2"))
        B, k, t = mpmath.mpf("0.3"), mpmath.mpf("0.4"), 0
        while max(map(abs, (x_1, x_2, y_1, y_2))) <= 4:
            first, second = 3 - x_1**2 + B * y_1 + k * (x_1 - x_2), 5 - x_2**2 + B * y_2 + k * (x_2 - x_1)
            x_1, x_2, y_1, y_2, t = first, second, x_1, x_2, t + 1
    return t


@pytest.mark.parametrize(("t", "too_few_bits"), [(80, 64), long(237, 200)])
def test_orbits_escape_at_exactly_their_time(t, too_few_bits):
    fmc.sample("henon", t_max=t, round_trips=4, learning_round_trips=4, walkers=2, out="run")
    run("fmc orbits run --count 4")
    assert list(map(escape_time_in_mpmath, table("run/orbits.tsv"))) == [t] * 4
    assert run("fmc escape-time --map henon run/orbits.tsv").stdout.split() == [str(t)] * 4
    coarse = run(f"fmc escape-time --map henon --bits {too_few_bits} run/orbits.tsv")
    assert str(t) not in coarse.stdout
    assert "raise --bits" in coarse.stderr


def test_orbits_of_the_exact_engine():
    fmc.sample("henon", t_max=6, engine="exact", round_trips=8, learning_round_trips=8, out="run")
    assert list(map(escape_time_in_mpmath, fmc.orbits("run", count=3))) == [6] * 3


def test_an_orbit_that_fails_is_never_written(monkeypatch, tmp_path):
    fmc.sample("henon", t_max=45, round_trips=8, moves="isotropic", out="run")
    unrefined = lambda system, stored: certify.Orbit(45, 256, list(map(repr, stored[0].tolist())))  # noqa: E731
    monkeypatch.setattr(orbits, "refine", unrefined)
    with pytest.raises(fmc.FmcError, match="--engine exact"):
        fmc.orbits("run")
    assert not (tmp_path / "run" / "orbits.tsv").exists()


def test_starts_outside_and_starts_that_never_leave():
    assert fmc.escape_time("tent", [["1.5"], ["0.5"], ["0.2"], ["0"]], limit=50) == [0, 1, 2, float("inf")]
