"""A system that is no Map must go wherever a map does."""

import pytest
from support import SIGMAS, TENT_LAMBDA, assert_near, tent_ln_rho, worst_deviation

import fmc_core as fmc
from fmc_core.symbolic.expression import apply, as_expr, symbols
from fmc_core.systems.box import Box
from fmc_core.systems.definitions.decorators import OpenMap
from fmc_core.systems.protocol import System
from fmc_core.systems.registry import KINDS


class Tent(System):
    """Its tangent is given, where a map's is derived."""

    def __init__(self):
        (x,) = symbols(0, 1)
        self._is_left = 7 * x < 4
        self.name, self.params, self.coordinates, self.escape, self.expanding = "given", {}, ["x"], [], []
        self.box = Box([as_expr(0)], [as_expr(1)], [])
        self.step = [apply("select", self._is_left, 3 * x, 4 * (1 - x))]

    @property
    def tangent(self):
        (v,) = symbols(1, 1)
        return [apply("select", self._is_left, 3 * v, -4 * v)]

    def to_json(self):
        return {"kind": "given"}


class Definition(OpenMap):
    def bind(self, params):
        return Tent()


GIVEN = Definition(Tent, {}, {})


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(KINDS, "given", lambda stored: Tent())


@pytest.mark.parametrize("engine", ["shadow", "exact"])
def test_it_is_walked_stored_extended_and_certified(engine):
    for round_trips in (50, 200):
        fmc.sample(GIVEN, t_max=8, engine=engine, round_trips=round_trips, learning_round_trips=16, out="run")
    result = fmc.load("run")
    assert result.converged and len(result.provenance) == 2
    assert worst_deviation(result, tent_ln_rho(result.t)) < SIGMAS
    assert_near(result["lambda"], result.lambda_err, TENT_LAMBDA, 0.05)
    assert fmc.escape_time("tent", [row["x"] for row in fmc.orbits("run", count=2)]) == [8, 8]


def test_its_baseline():
    result = fmc.uniform(GIVEN, t_max=8, samples="1e5")
    assert result.converged
    assert worst_deviation(result, tent_ln_rho(result.t)) < SIGMAS
