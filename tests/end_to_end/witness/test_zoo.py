"""A few of the random maps of benchmarks/zoo.py, which runs 200."""

import pytest
from markov import FAMILIES
from zoo import WORST_ALLOWED, trial


@pytest.mark.parametrize("first", range(len(FAMILIES)), ids=[family.__name__ for family in FAMILIES])
def test_a_family_is_right_or_flagged(first):
    for row in map(trial, range(first, 30, len(FAMILIES))):
        assert row["converged"] or row["saddles"] > 1, row
        assert not row["converged"] or max(row["ln ρ"], row["κ"], row["κ, asymptotic"]) < WORST_ALLOWED, row


def test_kappa_of_two_equal_saddles_in_series():
    """The local rate nears κ as 1/t, more slowly than a geometric transient."""
    row = trial(363)
    assert not row["converged"] or row["κ, asymptotic"] < WORST_ALLOWED, row
