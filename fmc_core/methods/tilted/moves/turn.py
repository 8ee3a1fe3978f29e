"""Turns a tilted walker's direction v, by an angle of any size.

At β < 0 the directions that stretch least weigh most, and they lie within tiny angles.
"""

import math
from typing import NamedTuple

from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import native
from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.move import REJECTED, MoveFactory, Proposal, Share, WalkIn
from fmc_core.mcmc.pseudo_orbits.operations import copy_rows
from fmc_core.methods.tilted.ensemble import Tilted
from fmc_core.methods.tilted.settings import BetaSettings

_LN_LEAST_ANGLE = -36.0  # that a double can tell
_SHARES = (1, 12)  # in each CYCLE steps; the second is for β < 0
_ROWS = 64  # a turn carries v along the whole orbit, so a longer orbit is turned more rarely


class Turn(NamedTuple):
    iteration_work: int

    @inlined
    def propose(self, walk: WalkIn[Tilted]) -> Proposal:
        system, ensemble, _, walker, trial, rng = walk
        t = walker.state[0].t
        if rng.random() * t > _ROWS:
            return REJECTED
        ensemble.aim(1.0, math.exp(1 + _LN_LEAST_ANGLE * rng.random() ** 3), rng)
        ensemble.retrace(walker.orbit, t)
        copy_rows(system, walker.orbit, trial, 0, t)
        walker.state[0].work += self.iteration_work * t
        return Proposal(t, 0, 0, 0.0)

    @inlined
    def confirm(self, walk: WalkIn[Tilted], proposal: Proposal) -> Proposal:
        return proposal

    @inlined
    def forget(self, row: int) -> None:
        pass


def _share(context: RunContext[BetaSettings], *_: object) -> Share:
    return [_SHARES[context.settings.beta < 0] if context.settings.turns else 0] * 2


FACTORY = MoveFactory(lambda context, *_: Turn(native(context.system).iteration_work), _share)
