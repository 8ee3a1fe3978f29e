"""A tilted walker's step up or down in length. It keeps its heading until a step is rejected.

That is the lifting of Diaconis, Holmes and Neal, Ann. Appl. Probab. 10, 726 (2000).
"""

from typing import NamedTuple

from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import escaped, load, native
from fmc_core.compiler.points import store
from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.move import REJECTED, MoveFactory, Proposal, WalkIn
from fmc_core.mcmc.pseudo_orbits.operations import follow, write_uniform
from fmc_core.mcmc.state import CYCLE
from fmc_core.methods.tilted.ensemble import Tilted


class Length(NamedTuple):
    iteration_work: int

    @inlined
    def propose(self, walk: WalkIn[Tilted]) -> Proposal:
        system, ensemble, stage, walker, trial, rng = walk
        state = walker.state[0]
        t, is_down = state.t, state.length_heading
        state.length_heading = 1 - is_down
        if is_down and t == 1:  # at n = 0 all points and directions weigh the same
            write_uniform(system, trial, 1, rng)
            ensemble.aim(0.0, 1.0, rng)
            return Proposal(ensemble.complete(trial, 0, 1, stage.upper, rng), 0, 0, 0.0)
        row = t - is_down
        store(trial, row, load(system, walker.orbit, row))
        if not is_down and escaped(system, load(system, trial, row)):
            return REJECTED
        return Proposal(t + 1 - 2 * is_down, row, row, 0.0)

    @inlined
    def confirm(self, walk: WalkIn[Tilted], proposal: Proposal) -> Proposal:
        system, trial, state = walk.system, walk.trial, walk.walker.state[0]
        if proposal.t > state.t:
            store(trial, proposal.t, follow(system, state.t, load(system, trial, state.t), walk.rng))
            state.work += self.iteration_work
        if proposal.t != state.t:
            state.length_heading = 1 - state.length_heading
        return proposal

    @inlined
    def forget(self, row: int) -> None:
        pass


FACTORY: MoveFactory[RunContext] = MoveFactory(
    lambda context, *_: Length(2 * native(context.system).iteration_work),
    lambda context, stage, _: [CYCLE - sum(even for even, _ in stage.shares.values())] * 2,
    counts=("length_heading",),
    alternates=True,
)
