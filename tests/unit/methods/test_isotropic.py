"""The Hastings ratio of a step's length, against SciPy's densities."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import expon, pareto

from fmc_core.mcmc.metropolis import step_length_ratio

LN_SIGMAS, DRAWS = st.floats(-5, 5), st.floats(1e-3, 10)


@given(LN_SIGMAS, DRAWS)
def test_exponential_lengths(ln_shrink, draw):
    expected = expon.logpdf(draw, scale=math.exp(-ln_shrink)) - expon.logpdf(draw)
    assert step_length_ratio(ln_shrink, draw) == pytest.approx(expected, abs=1e-9)


@given(LN_SIGMAS, DRAWS, st.floats(0.05, 2))
def test_lengths_with_a_tail(ln_shrink, draw, tail):
    length = math.exp(draw / tail)
    expected = pareto.logpdf(length, tail, scale=math.exp(-ln_shrink)) - pareto.logpdf(length, tail)
    assert step_length_ratio(ln_shrink, draw, tail) == pytest.approx(expected, abs=1e-9)


def test_a_step_far_too_long_for_the_way_back_does_not_overflow():
    assert step_length_ratio(5000.0, 1.0) < -1e300
