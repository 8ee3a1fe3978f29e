"""`@open_map`, as a user meets it."""

import json
import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_near, refusal, run

import fmc_core as fmc
from fmc_core.systems.exact import ExactSystem
from fmc_core.systems.map import Map
from fmc_core.systems.stretching import jacobians

LOGISTIC = """\
from fmc_core import open_map

@open_map(box=[(0, 1)], r=4.5)
def logistic(state, r):
    (x,) = state
    return [r * x * (1 - x)]
"""


@fmc.open_map(box=[(0, 1), (-2, 2)], periodic=[0], c=0.3)
def everything(state, c):
    x, y = state
    bent = fmc.exp(c * y) - 4 * abs(y) if y > c else 3 * y + np.cos(2 * math.pi * x) / (3 + y) ** 2
    return [(3 * x + fmc.sin(y)) % 1, bent + fmc.where(x < 0.5, fmc.sqrt(x + 1), fmc.log(x + 1))]


def everything_in_mpmath(x, y):
    c = mpmath.mpf("0.3")
    bent = mpmath.exp(c * y) - 4 * abs(y) if y > c else 3 * y + mpmath.cos(2 * mpmath.pi * x) / (3 + y) ** 2
    return [(3 * x + mpmath.sin(y)) % 1, bent + (mpmath.sqrt(x + 1) if x < 0.5 else mpmath.log(x + 1))]


POINTS = st.tuples(st.integers(1, 996), st.integers(-1990, 1990)).map(
    lambda n: (n[0] / 997, n[1] / 997 + 1e-4)
)


@given(POINTS)
def test_every_operation_keeps_full_precision(point):
    exact = ExactSystem(everything.bind({}), 300)
    with exact.precision(), mpmath.workprec(300):
        ours = exact.decimals(exact.image(exact.parse(map(repr, point))))
        theirs = everything_in_mpmath(*(mpmath.mpf(repr(value)) for value in point))
        assert max(abs(mpmath.mpf(a) - b) for a, b in zip(ours, theirs, strict=True)) < 1e-85


@given(POINTS)
def test_the_derived_jacobian(point):
    with mpmath.workprec(200):
        expected = mpmath.jacobian(everything_in_mpmath, list(point)).tolist()
    found = jacobians(everything.bind({}), np.array([point]))[0]
    assert found == pytest.approx(np.array(expected, float), abs=1e-11)


def test_a_map_survives_being_stored():
    system = everything.bind({"c": "0.25"})
    assert Map.from_json(json.loads(json.dumps(system.to_json()))).to_json() == system.to_json()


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


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (lambda state: [state[0], state[0]], "return one for each"),
        (lambda state: None, "must return a list"),
        (lambda x: math.sin(x) - 1, "from fmc_core"),
        (lambda state: [math.sin(state[0])], "from fmc_core"),
        (lambda state: [float(state[0]) * 3], "double precision"),
        (lambda state: [math.sqrt(2) * state[0]], "rounded to double precision"),
        (lambda state: np.array(state, dtype=float) * 3, "double precision"),
        (lambda state: [np.arctan(state[0])], "a map may use"),
        (lambda state, r: [r * state[0]], "r=VALUE"),
    ],
)
def test_a_mistake_is_explained_at_once(rule, advice):
    with pytest.raises(fmc.FmcError, match=advice):
        fmc.open_map(box=[(0, 1)])(rule)


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (lambda state: 4.5 * state[0], "must return a list"),
        (lambda state: 4.5 * state * (1 - state), "unpack it"),
        (lambda state: 4 * state * (1 - state), "unpack it"),
    ],
)
def test_two_coordinates_are_no_number(rule, advice):
    with pytest.raises(fmc.FmcError, match=advice):
        fmc.open_map(box=[(0, 1)] * 2)(rule)


@pytest.mark.parametrize("box", [[(0, 1)], (0, 1)])
@pytest.mark.parametrize(
    "rule",
    [
        lambda x: 3 * x if x < 0.5 else 3 - 3 * x,
        lambda x: [3 * min(x, 1 - x)],
        lambda state: 3 * min(state[0], 1 - state[0]),
        lambda x: fmc.where(2 * x < 1, 3 * x, 3 - 3 * x),
        lambda x: 1.5 - 3 * np.abs(x - 0.5),
    ],
)
def test_one_coordinate_may_be_a_number(rule, box):
    tent = fmc.open_map(box=box, escape=lambda x: x > 1)(rule)
    assert (tent(0.25), tent([0.875]).tolist()) == (0.75, [0.375])
    assert fmc.escape_time(tent, [0.5, "0.2", ["0.95"]]) == [1, 2, 3]


def test_a_mistake_in_a_file_names_its_line():
    Path("map.py").write_text("import math\n" + LOGISTIC.replace("(1 - x)", "math.cos(x)"))
    assert "map.py line 7" in refusal("fmc sample --map map.py:logistic --t-max 5 --out run")
