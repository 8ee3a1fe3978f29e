"""The digits that are drawn in place of those that a map shifts out."""

import cases
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fmc_core as fmc
from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.lookup import bind
from fmc_core.systems.probes.population import Population


@given(
    st.sampled_from([2, -2, 4, 6, 10, 256, 2**20]),
    st.sampled_from([(0, 1), (-1, 1), (2, 6), (-8, 0)]),
    st.integers(0, 9),
)
def test_a_swarm_stays_uniform_long_after_its_digits_are_gone(slope, box, turns):
    width = box[1] - box[0]
    define = fmc.open_map(box=[box], periodic=[0], escape=lambda x: x > 99)
    population = Population(define(lambda x: slope * x + turns * width).bind({}), np.random.default_rng(0))
    points = population.starts(2000)
    for _ in range(120):
        points = population.follow(points)
    counts = np.histogram(points, 8, box)[0]
    assert ((counts - 250) ** 2 / 250).sum() < 35  # χ² of 7 degrees passes that once in 90,000


@pytest.mark.parametrize("map", ["tent", "standard", cases.baker, cases.two_saddles])
def test_refilling_changes_only_the_last_digits(map):
    system = bind(map, {})[0]
    population = Population(system, np.random.default_rng(0))
    points = population.starts(10_000)
    assert 0 < np.abs(population.follow(points) - array_function(system.image)(points)).max() < 1e-14


def test_only_curved_maps_go_without_refilling():
    disguised = fmc.open_map(box=[(1, 2)])(lambda x: fmc.sqrt(4 * x) ** 2 - 4)
    assert [bind(map, {})[0].lossy_axes for map in ("henon", "logistic", disguised)] == [[], [], [0]]
