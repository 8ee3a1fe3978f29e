"""Rescales the lot that decides when a ray is absorbed, and keeps the ray. See systems/absorption.py.

The lot stretches far less than the ray does, so steps that suit the ray would hardly ever change it.
"""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import image, load, native
from fmc_core.compiler.points import store
from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.move import REJECTED, MoveFactory, Proposal, Share, Tuning, Walk
from fmc_core.mcmc.pseudo_orbits.operations import LINEAR
from fmc_core.mcmc.state import CYCLE
from fmc_core.mcmc.wang_landau.records import Refinement, Stage
from fmc_core.methods.escape_time.settings import SampleSettings

_LN_STEP, _PART_OF_THE_REST = 2.0, 3
_NEGLIGIBLE = 1e-18


class Lot(NamedTuple):
    first_axis: int  # of the lot in row 0, which is a point of the box
    iteration_work: int
    scratch: np.ndarray  # one row

    @inlined
    def axis(self, row: int) -> int:
        return self.scratch.shape[1] - 1 if row else self.first_axis

    @inlined
    def propose(self, walk: Walk) -> Proposal:
        system, ensemble, stage, walker, trial, rng = walk
        ln_factor, t = _LN_STEP * rng.standard_normal(), walker.state[0].t
        factor, last = math.exp(ln_factor), t - 1
        while last >= 0 and abs(factor * walker.orbit[last, self.axis(last)]) > 1:
            last -= 1
        if last < 0:
            return REJECTED
        store(trial, last, load(system, walker.orbit, last))
        trial[last, self.axis(last)] *= factor
        return Proposal(ensemble.complete(trial, last, t, stage.upper, rng), last, last, ln_factor)

    @inlined
    def confirm(self, walk: Walk, proposal: Proposal) -> Proposal:
        """Earlier lots follow from later ones. To rescale them would magnify their rounding, move by move."""
        system, orbit, trial = walk.system, walk.walker.orbit, walk.trial
        first = changed = proposal.first
        while first and max(abs(trial[first, -1]), abs(orbit[first, -1])) > _NEGLIGIBLE:
            first, axis = first - 1, self.axis(first - 1)
            store(trial, first, load(system, orbit, first))
            trial[first, axis] = 1.0
            store(self.scratch, 0, image(system, first, load(system, trial, first)))
            trial[first, axis] = trial[first + 1, -1] / self.scratch[0, -1]
            if abs(trial[first, axis] - orbit[first, axis]) > LINEAR:
                changed = first
        walk.walker.state[0].work += self.iteration_work * (proposal.t - first)
        return Proposal(proposal.t, first, changed, proposal.ln_hastings)

    @inlined
    def forget(self, row: int) -> None:
        pass


def _make(context: RunContext[SampleSettings], tuning: Tuning, ln_f: float) -> Lot:
    system = context.system
    return Lot(system.box.dimension - 1, native(system).iteration_work, np.zeros((1, system.dimension)))


def _share(context: RunContext[SampleSettings], stage: Stage, history: list[Refinement]) -> Share:
    taken = np.sum([[0, 0], *stage.shares.values()], axis=0)
    return ((CYCLE - taken) // _PART_OF_THE_REST * context.settings.tuned).tolist()


FACTORY = MoveFactory(_make, _share, alternates=True)
