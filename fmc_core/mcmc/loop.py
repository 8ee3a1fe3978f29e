"""The hot loop: Metropolis-Hastings with the Wang-Landau update, for any move, ensemble and system."""

from fmc_core.mcmc.metropolis import accepts, count_jump, count_step, follow_round_trip, ln_target
from fmc_core.mcmc.move import REJECTED, Move, Walk
from fmc_core.mcmc.pseudo_orbits.operations import copy_rows, write_uniform
from fmc_core.mcmc.state import Snapshots

NO_START, _MOST_DRAWS = -1, 4096


def advance(walk: Walk, move: Move, snapshots: Snapshots, step_work: int, until: int) -> int:
    """Walks until the work reaches `until` or the snapshots are full. Returns how many were taken, or
    NO_START if a walker without an orbit has not yet drawn one."""
    system, ensemble, orders, walker, trial, rng = walk
    state, orbit = walker.state[0], walker.orbit
    draws = 0
    while not 1 <= state.t <= orders.top:
        if draws == _MOST_DRAWS:
            return NO_START
        draws += 1
        write_uniform(system, orbit, 1, rng)
        state.t = ensemble.level(orbit, 0, 1, orders.top, rng)
    ensemble.begin(orbit, state.t, rng)
    here = ensemble.place(orbit, orbit, 0, state.t)
    state.rung = here.rung
    move.forget(0)  # so that no walker depends on which one came before it
    stride, taken = orders.snapshot_stride, 0
    next_snapshot = (state.steps // stride + 1) * stride if stride else -1
    trips = state.round_trips
    batch = trips % len(walker.tally)

    while state.work < until and taken < len(snapshots.t):
        ensemble.measure(walker, orders, batch)
        proposal, before = move.propose(walk), here
        state.map_iterations += min(proposal.t, orders.top)
        state.work += step_work

        is_accepted = False
        if 1 <= proposal.t <= orders.top:
            there = ensemble.place(orbit, trial, proposal.first, proposal.t)
            gain = ln_target(walker, orders, there) - ln_target(walker, orders, here)
            if accepts(gain + proposal.ln_hastings, rng):
                proposal = move.confirm(walk, proposal)
                is_accepted = proposal.t != REJECTED.t

        if is_accepted:
            copy_rows(system, trial, orbit, proposal.first, proposal.t)
            move.forget(proposal.changed)
            ensemble.adopt(orbit, proposal.changed, proposal.t)
            here, state.t, state.rung = there, there.t, there.rung
            count_jump(walker, here.t - before.t)
            slot = follow_round_trip(walker, state, orders)
            if slot >= 0:
                copy_rows(system, orbit, walker.kept[slot], 0, here.t)
        count_step(walker, state, orders, batch, before, is_accepted)

        if state.round_trips != trips:
            trips = state.round_trips
            batch = trips % len(walker.tally)
        if state.steps == next_snapshot:
            copy_rows(system, orbit, snapshots.orbits[taken], 0, here.t)
            snapshots.t[taken], snapshots.batch[taken] = here.t, batch
            snapshots.mass[taken] = orders.unboost[here.rung]
            taken, next_snapshot = taken + 1, next_snapshot + stride
    return taken
