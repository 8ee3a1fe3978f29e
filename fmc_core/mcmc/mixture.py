"""Several moves as one. The choice between them is compiled in, and follows the count of steps."""

from collections.abc import Sequence
from typing import NamedTuple

from fmc_core.compiler.kernels import inlined
from fmc_core.mcmc.move import Move, Proposal, Walk
from fmc_core.mcmc.state import CYCLE

_GOLDEN = 39  # the golden section of a cycle, which spreads any share evenly


class _Either(NamedTuple):
    early: Move
    late: Move
    switch: int  # the step of each cycle at which `late` takes over
    stride: int  # with which the steps go round the cycle

    @inlined
    def is_early(self, walk: Walk) -> bool:
        return walk.walker.state[0].steps * self.stride & (CYCLE - 1) < self.switch

    @inlined
    def propose(self, walk: Walk) -> Proposal:
        if self.is_early(walk):
            return self.early.propose(walk)
        return self.late.propose(walk)

    @inlined
    def confirm(self, walk: Walk, proposal: Proposal) -> Proposal:
        if self.is_early(walk):
            return self.early.confirm(walk, proposal)
        return self.late.confirm(walk, proposal)

    @inlined
    def forget(self, row: int) -> None:
        self.early.forget(row)
        self.late.forget(row)


def mixture(shares: Sequence[tuple[Move, int]], alternates: bool = False) -> Move:
    """The moves take turns, each for its share of a cycle: all at once, unless it `alternates`."""
    mixed, switch = shares[0]
    for move, share in shares[1:]:
        mixed, switch = _Either(mixed, move, switch, _GOLDEN if alternates else 1), switch + share
    return mixed
