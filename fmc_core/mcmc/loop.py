"""The hot loop: Metropolis-Hastings with the Wang-Landau update, for any move, ensemble and system."""

from fmc_core.compiler.kernels import inlined
from fmc_core.mcmc.metropolis import (
    accepts,
    boost_index,
    count_jump,
    count_step,
    follow_round_trip,
    ln_target,
)
from fmc_core.mcmc.move import REJECTED, Move, Walk
from fmc_core.mcmc.pseudo_orbits.operations import copy_rows, write_uniform
from fmc_core.mcmc.state import Place, Snapshots

NO_START, _MOST_DRAWS = -1, 4096


@inlined
def _find_orbit(walk: Walk) -> Place:
    """The walker's own if that is in range, or else a uniformly drawn one. Its t is 0 if none was found."""
    system, ensemble, stage, walker, _, rng = walk
    state, orbit = walker.state[0], walker.orbit
    for draws in range(_MOST_DRAWS):
        if draws:
            write_uniform(system, orbit, 1, rng)
            state.t = ensemble.complete(orbit, 0, 1, stage.longest, rng)
        if 1 <= state.t <= stage.longest:
            ensemble.begin(orbit, state.t, rng)
            here = ensemble.place(orbit, orbit, 0, state.t)
            if here.bin <= stage.upper:
                return here
    return Place(0, 0, 0, 0.0)


def advance(walk: Walk, move: Move, snapshots: Snapshots, step_work: int, until: int) -> int:
    """Walks until the work reaches `until` or the snapshots are full. Returns how many were taken, or
    NO_START if a walker without an orbit has not yet drawn one."""
    system, ensemble, stage, walker, trial, rng = walk
    state, orbit = walker.state[0], walker.orbit
    here = _find_orbit(walk)
    if here.t == 0:
        return NO_START
    state.rung = here.multiplicity
    move.forget(0)  # so that no walker depends on which one came before it
    stride, taken = stage.snapshot_stride, 0
    next_snapshot = (state.steps // stride + 1) * stride if stride else -1
    trips = state.round_trips
    batch = trips % len(walker.tally)

    while state.work < until and taken < len(snapshots.t):
        ensemble.measure(walker, stage, batch)
        proposal, before = move.propose(walk), here
        state.map_iterations += min(proposal.t, stage.longest)
        state.work += step_work

        is_accepted = False
        if 1 <= proposal.t <= stage.longest:
            there = ensemble.place(orbit, trial, proposal.first, proposal.t)
            if there.bin <= stage.upper and accepts(
                ln_target(walker, stage, there) - ln_target(walker, stage, here) + proposal.ln_hastings, rng
            ):
                proposal = move.confirm(walk, proposal)
                is_accepted = proposal.t != REJECTED.t

        if is_accepted:
            copy_rows(system, trial, orbit, proposal.first, proposal.t)
            move.forget(proposal.changed)
            ensemble.adopt(orbit, proposal.changed, proposal.t)
            here, state.t, state.rung = there, there.t, there.multiplicity
            count_jump(walker, here.bin - before.bin)
            slot = follow_round_trip(walker, state, stage, here)
            if slot >= 0:
                copy_rows(system, orbit, walker.kept[slot], 0, here.t)
        state.steps += 1
        count_step(walker, stage, batch, before, here, is_accepted)

        if state.round_trips != trips:
            trips = state.round_trips
            batch = trips % len(walker.tally)
        if state.steps == next_snapshot:
            copy_rows(system, orbit, snapshots.orbits[taken], 0, here.t)
            snapshots.t[taken], snapshots.batch[taken] = here.t, batch
            snapshots.mass[taken] = stage.unboost[boost_index(stage, here)]
            taken, next_snapshot = taken + 1, next_snapshot + stride
    return taken
