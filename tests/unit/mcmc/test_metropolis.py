"""Acceptance and round trips. Python runs the same source that kernels compile."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SIGMAS

from fmc_core.mcmc.metropolis import accepts, follow_round_trip
from fmc_core.mcmc.state import Place, StageParameters, make_walker


@pytest.mark.parametrize(
    ("ln_ratio", "chance"), [(1, 1), (-0.7, math.exp(-0.7)), (-math.inf, 0), (math.nan, 0)]
)
def test_the_chance_of_acceptance(ln_ratio, chance):
    rng, draws = np.random.default_rng(0), 20_000
    found = np.mean([accepts(ln_ratio, rng) for _ in range(draws)])
    assert abs(found - chance) <= SIGMAS * math.sqrt(chance * (1 - chance) / draws)


@given(st.text("12345", min_size=20))
def test_a_round_trip_is_a_way_from_the_top_to_the_bottom(bins):
    walker = make_walker(5, 9, 1, 2, 2, [])
    stage = StageParameters(2, 5, 9, 0.0, np.zeros((1, 2)), np.ones((1, 2)), 0)
    state = walker.state.view(np.recarray)[0]
    for bin in bins:
        follow_round_trip(walker, state, stage, Place(9, int(bin), 1, 0.0))
    assert state.round_trips == len(re.findall("5[345]*[12]", bins))
