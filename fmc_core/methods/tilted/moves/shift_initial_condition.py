"""Shifts the initial condition along the direction v, by a length that follows Pareto's law.

The least length, σ, moves the orbit's end by about the size of the region. As in `isotropic.py`, the offset
is carried while it is tiny, and only the rest of the orbit is iterated. Like `length.py`, it keeps its
heading until it is rejected, and so sweeps through the box where a random sign would diffuse.
"""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import fold, has_weight, is_smooth, load, native, shortest, tangent
from fmc_core.compiler.points import store
from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.metropolis import step_length_ratio
from fmc_core.mcmc.move import REJECTED, Adaptation, MoveFactory, Proposal, Tuning, WalkIn
from fmc_core.mcmc.pseudo_orbits.check import is_pseudo_orbit
from fmc_core.mcmc.pseudo_orbits.operations import is_outside, size_of
from fmc_core.mcmc.pseudo_orbits.products import LINEAR_ENDS, LN_LIMITS, ROUNDING_ENDS
from fmc_core.methods.tilted.birkhoff_sums import weight_spread
from fmc_core.methods.tilted.ensemble import Tilted
from fmc_core.methods.tilted.tangent_vector import TangentVector
from fmc_core.systems.probes.seams import is_seamless

# Sizes are in eighths of the region. These and the tail were the fastest on tent, standard and Hénon maps.
_LN_SIZES, _LN_LONGEST = (-8.0, 0.5), math.log(64)
_SHARE = 18  # in each CYCLE steps
_TAIL, _ACCEPTANCE = 2.0, 0.62
_JUMP = 1e-4  # a relative change in a row's weight or tangent that no tiny offset makes without one
_MERE_ROUNDING = 1e-12


class Shift(NamedTuple):
    ln_size: float
    weight_jump: float
    is_seamless: bool
    iteration_work: int
    step: np.ndarray  # the last one's sign, and ln of its length
    row: np.ndarray

    @inlined
    def propose(self, walk: WalkIn[Tilted]) -> Proposal:
        system, ensemble, stage, walker, trial, rng = walk
        state, held, draw = walker.state[0], ensemble.held, rng.standard_exponential()
        t = state.t
        sign, state.shift_heading = 1.0 - 2 * state.shift_heading, 1 - state.shift_heading
        ln_length = self.ln_size - held.ln_peak[t - 1] + draw / _TAIL
        state.shifts += 1
        if ln_length + held.ln_peak[0] > _LN_LONGEST:  # round a periodic box it would be lost in rounding
            return REJECTED
        self.step[0], self.step[1] = sign, ln_length
        first = held.last_row_below(LN_LIMITS[LINEAR_ENDS] - ln_length, t - 1)
        offset = sign * math.exp(ln_length + held.ln_scale[first]) * load(system, held.carried, first)
        store(trial, first, fold(system, first, load(system, walker.orbit, first) + offset))
        if first == 0:
            ensemble.aim(1.0, 0.0, rng)
        state.work += self.iteration_work * (t - first)
        if not ensemble.complete(trial, first, t, stage.upper, rng):
            return REJECTED
        ln_shrink = ensemble.tried.ln_peak[t - 1] - held.ln_peak[t - 1]
        return Proposal(t, first, first, step_length_ratio(ln_shrink, draw, _TAIL))

    @inlined
    def confirm(self, walk: WalkIn[Tilted], proposal: Proposal) -> Proposal:
        filled, state = self.fill(walk, proposal), walk.walker.state[0]
        if filled.t != REJECTED.t:
            state.shifts_made += 1
            state.shift_heading = 1 - state.shift_heading
        return filled

    @inlined
    def fill(self, walk: WalkIn[Tilted], proposal: Proposal) -> Proposal:
        """Fills in the trial's earlier rows, back to where the step is rounding."""
        system, orbit, trial, first = walk.system, walk.walker.orbit, walk.trial, proposal.first
        held, sign, ln_length = walk.ensemble.held, self.step[0], self.step[1]
        if held.ln_peak[0] >= LN_LIMITS[LINEAR_ENDS] - ln_length:
            return proposal
        # If this row crossed a kink, the way back might carry its offset further, and be rejected there.
        if self.jumps(walk, held, first):
            return REJECTED
        earliest = held.last_row_below(LN_LIMITS[ROUNDING_ENDS] - ln_length, first)
        factor, is_in_doubt = 0.0, not self.is_seamless
        for n in range(earliest, first):
            if n == earliest or held.ln_scale[n] != held.ln_scale[n - 1]:
                factor = sign * math.exp(ln_length + held.ln_scale[n])
            store(trial, n, fold(system, n, load(system, orbit, n) + factor * load(system, held.carried, n)))
            is_in_doubt |= is_outside(system, n, load(system, trial, n))
        if is_in_doubt and not is_pseudo_orbit(system, orbit, trial, self.row, earliest, first):
            return REJECTED
        for n in range(earliest, first):
            if self.jumps(walk, held, n):
                # A row that has truly crossed makes later ones overshoot by more.
                moved = shortest(system, load(system, trial, n) - load(system, orbit, n))
                if size_of(system, moved) > _MERE_ROUNDING:
                    return REJECTED
                store(trial, n, load(system, orbit, n))
        return Proposal(proposal.t, earliest, first, proposal.ln_hastings)

    @inlined
    def jumps(self, walk: WalkIn[Tilted], held: TangentVector, n: int) -> bool:
        """Whether a row's tiny offset changes what the tangent vector holds for it, as across a kink."""
        system, point = walk.system, load(walk.system, walk.trial, n)
        if has_weight(system):
            change = held.weight_at(n, point) - held.weight_at(n, load(system, walk.walker.orbit, n))
            if abs(change) > self.weight_jump:
                return True
        if is_smooth(system) or self.is_seamless:
            return False
        before = load(system, held.carried, n + 1)
        if held.ln_scale[n + 1] != held.ln_scale[n]:
            before = math.exp(held.ln_scale[n + 1] - held.ln_scale[n]) * before
        now = tangent(system, n, point, load(system, held.carried, n))
        return size_of(system, now - before) > _JUMP * size_of(system, now + before)

    @inlined
    def forget(self, row: int) -> None:
        pass


def _make(context: RunContext, tuning: Tuning, ln_f: float) -> Shift:
    system = context.system
    return Shift(
        ln_size=tuning["shift_ln_size"],
        weight_jump=_JUMP * weight_spread(system),
        is_seamless=is_seamless(system),
        iteration_work=4 * native(system).iteration_work,
        step=np.zeros(2),
        row=np.zeros(system.dimension),
    )


def _tune(context: RunContext, last: Adaptation) -> Tuning:
    made = last.counts["shifts_made"] / last.counts["shifts"] if last.counts["shifts"] else _ACCEPTANCE
    ln_size = last.tuning.get("shift_ln_size", 0.0) + 2.5 * (made - _ACCEPTANCE)
    return {"shift_ln_size": float(np.clip(ln_size, *_LN_SIZES))}


_COUNTS = ("shifts", "shifts_made", "shift_heading")
FACTORY = MoveFactory(_make, lambda *_: [_SHARE] * 2, _tune, counts=_COUNTS)
