"""The first look at how a map stretches."""

import math

import cases
import pytest
from support import TENT_LAMBDA

from fmc_core import open_map
from fmc_core.systems.lookup import bind
from fmc_core.systems.probes.stretching import estimate_rate, estimate_stretching


@open_map(box=[(0, 1)] * 2, escape=lambda z: 0.3 < z[0] < 0.31)
def coupled_shifts(state):
    """It contracts along (1, −1), so a vector of signs would often miss its stretching altogether."""
    a, b = (2 * z % 1 for z in state)
    return [(9 * a + 7 * b) / 16, (7 * a + 9 * b) / 16]


@pytest.mark.parametrize(
    ("map", "rate"), [(coupled_shifts, math.log(2)), ("tent", TENT_LAMBDA), (cases.baker, math.log(2))]
)
def test_both_rates_are_near_the_exact_one(map, rate):
    system = bind(map, {})[0]
    assert [estimate_rate(system), estimate_stretching(system).rate] == pytest.approx([rate] * 2, rel=0.02)


@pytest.mark.parametrize("sites", [1, 2, 15])
def test_the_cheap_rate_is_not_far_below_the_singular_values(sites):
    system = bind("henon", {"N": sites})[0]
    assert 0.9 < estimate_rate(system) / estimate_stretching(system).rate < 1.5
