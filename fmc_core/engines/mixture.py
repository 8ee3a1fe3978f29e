"""Several moves as one. The choice between them is compiled in, and follows the count of steps."""

from collections.abc import Sequence
from typing import NamedTuple

from fmc_core.compiled.kernels import inlined
from fmc_core.moves.protocol import Move, Proposal, Walk
from fmc_core.walk.state import CYCLE


class _Either(NamedTuple):
    early: Move
    late: Move
    switch: int  # the step of each cycle at which `late` takes over

    @inlined
    def propose(self, walk: Walk) -> Proposal:
        if walk.walker.state[0].steps & (CYCLE - 1) < self.switch:
            return self.early.propose(walk)
        return self.late.propose(walk)

    @inlined
    def confirm(self, walk: Walk, proposal: Proposal) -> Proposal:
        if walk.walker.state[0].steps & (CYCLE - 1) < self.switch:
            return self.early.confirm(walk, proposal)
        return self.late.confirm(walk, proposal)

    @inlined
    def forget(self, row: int) -> None:
        self.early.forget(row)
        self.late.forget(row)


def mixture(shares: Sequence[tuple[Move, int]]) -> Move:
    """The moves take turns, each for its share of a cycle."""
    mixed, switch = shares[0]
    for move, share in shares[1:]:
        mixed, switch = _Either(mixed, move, switch), switch + share
    return mixed
