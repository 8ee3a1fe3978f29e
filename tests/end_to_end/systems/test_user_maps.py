"""`@open_map`, as a user meets it."""

import math
from pathlib import Path

import pytest
from cases import LOGISTIC, everything
from support import assert_near, refusal, run

import fmc_core as fmc


def test_compiled_code_obeys_the_map():
    result = fmc.sample(everything, t_max=4, round_trips=40, moves="isotropic", out="run")
    assert result.largest_residual < 1e-12
    rows = fmc.orbits("run", count=3)
    assert fmc.escape_time(everything, [[row["x_1"], row["x_2"]] for row in rows]) == [4, 4, 4]


@pytest.mark.parametrize(
    ("flags", "largest_error"),
    [
        ("--t-max 30 --round-trips 30000", 0.002),
        ("--t-max 14 --round-trips 200 --learning-round-trips 24 --engine exact", 0.02),
    ],
    ids=["shadow", "exact"],
)
def test_the_logistic_map_from_a_file(flags, largest_error):
    Path("my map.py").write_text(LOGISTIC)
    run(f"fmc sample --map 'my map.py:logistic' {flags} --out run")
    Path("my map.py").unlink()  # a stored run carries its map
    result = fmc.load("run")
    assert_near(result.kappa, result.kappa_err, 0.36150967, largest_error)
    assert_near(result["lambda"], result.lambda_err, 1.03010, 2 * largest_error)
    assert len(fmc.orbits("run", count=2)) == 2


def test_a_hole_written_as_a_constant():
    @fmc.open_map(box=[(0, 1)])
    def steep(state):
        image = 10 * min(state[0], 1 - state[0])
        return [2 if image > 1 else image]

    result = fmc.sample(steep, t_max=32, max_steps="1e7")
    assert result.converged
    assert_near(result.kappa, result.kappa_err, math.log(5), 0.01)
    assert result["lambda"] == pytest.approx(math.log(10))


def test_an_edited_map_or_observable_cannot_resume_a_run():
    source = LOGISTIC + "def mean_x(orbit):\n    return orbit.mean()\n"
    settings = {"t_max": 6, "observables": "map.py:mean_x", "out": "run", "moves": "isotropic"}
    Path("map.py").write_text(source)
    fmc.sample("map.py:logistic", **settings)
    for old, new, cause in [
        ("(1 - x)", "(1.01 - x)", "equations"),
        (".mean()", ".max()", "observable mean_x"),
    ]:
        Path("map.py").write_text(source.replace(old, new))
        with pytest.raises(fmc.FmcError, match=cause):
            fmc.sample("map.py:logistic", **settings)
    Path("map.py").write_text("# a comment changes nothing\n" + source)
    assert len(fmc.sample("map.py:logistic", **settings).provenance) == 2


def test_a_mistake_in_a_file_names_its_line():
    Path("map.py").write_text("import math\n" + LOGISTIC.replace("(1 - x)", "math.cos(x)"))
    assert "map.py line 7" in refusal("fmc sample --map map.py:logistic --t-max 5 --out run")
