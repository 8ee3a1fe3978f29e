"""A few of the random systems of benchmarks/zoo.py, which runs 320."""

import pytest
from zoo import WORST_ALLOWED, complaints, trial


@pytest.mark.long
@pytest.mark.parametrize("first", [0, 10, 20])
def test_piecewise_linear_maps_are_right_or_flagged(first):
    rows = [trial("linear", number) for number in range(first, first + 10)]
    assert all(row["converged"] or row["saddles"] > 1 for row in rows), rows
    assert not complaints("linear", rows)


@pytest.mark.long
def test_smooth_systems_are_right_or_flagged_and_enough_converge():
    assert not complaints("smooth", [trial("smooth", number) for number in range(24)])


def test_too_few_that_converge_are_a_complaint():
    rows = [{"saddles": 1, "converged": number < 20, "worst": 0} for number in range(24)]
    assert complaints("smooth", rows) == ["only 20 of 24 systems with one saddle converged"]


def test_kappa_of_two_equal_saddles_in_series():
    """The local rate nears κ as 1/t, more slowly than a geometric transient."""
    row = trial("linear", 363)
    assert not row["converged"] or row["κ"] < WORST_ALLOWED, row
