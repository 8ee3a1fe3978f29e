"""A traced map, against another library's arithmetic."""

import json

import mpmath
import numpy as np
import pytest
from cases import everything
from hypothesis import given
from hypothesis import strategies as st

from fmc_core.systems.exact import ExactSystem
from fmc_core.systems.map import Map
from fmc_core.systems.probes.stretching import jacobians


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
