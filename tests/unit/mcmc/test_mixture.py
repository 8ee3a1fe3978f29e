"""Moves take turns."""

from types import SimpleNamespace
from unittest.mock import Mock

from hypothesis import given
from hypothesis import strategies as st

from fmc_core.mcmc.mixture import mixture
from fmc_core.mcmc.state import CYCLE


@given(st.lists(st.integers(1, 15), max_size=4), st.integers(0, 10**12))
def test_each_has_its_share_and_confirms_its_own_proposals(shares, first_step):
    shares = [*shares, CYCLE - sum(shares)]
    moves = [Mock(**{"propose.return_value": n, "confirm.return_value": n}) for n in range(len(shares))]
    mixed = mixture(list(zip(moves, shares, strict=True)))
    for steps in range(first_step, first_step + CYCLE):
        walk = SimpleNamespace(walker=SimpleNamespace(state=[SimpleNamespace(steps=steps)]))
        assert mixed.propose(walk) == mixed.confirm(walk, None)
    assert [move.propose.call_count for move in moves] == shares
    mixed.forget(7)
    for move in moves:
        move.forget.assert_called_once_with(7)
