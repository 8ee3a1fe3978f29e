"""Acceptance, the Wang-Landau update and the bookkeeping. Both engines call these."""

from numpy.random import Generator

from fmc_core.compiler.kernels import inlined
from fmc_core.mcmc.state import ACCEPTED, MASS, VISITS, Orders, Place, State, Walker


@inlined
def ln_target(walker: Walker, orders: Orders, place: Place) -> float:
    """The density that the walk samples, relative to the uniform one."""
    return orders.ln_boost[place.rung] - walker.ln_rho[place.t] + place.ln_weight


@inlined
def accepts(ln_ratio: float, rng: Generator) -> bool:
    """True with probability min(1, exp(ln_ratio)), and never for NaN."""
    return ln_ratio >= 0 or rng.standard_exponential() > -ln_ratio


@inlined
def count_step(walker: Walker, state: State, orders: Orders, batch: int, left: Place, moved: bool) -> None:
    """Counts a step made from `left`, and raises ln ρ where the walker now stands."""
    t, rung = left.t, left.rung
    state.steps += 1
    walker.tally[batch, t, VISITS] += 1
    walker.tally[batch, t, MASS] += orders.unboost[rung]
    walker.tally[batch, t, ACCEPTED] += moved
    if orders.ln_f > 0:
        walker.ln_rho[state.t] += orders.ln_f * orders.unboost[state.rung]
        walker.rung_mass[rung] += orders.unboost[rung]


@inlined
def count_jump(walker: Walker, levels: int) -> None:
    batches, sizes = walker.jumps.shape
    walker.jumps[batches - 1, min(abs(levels), sizes - 1)] += int(levels > 0) - int(levels < 0)


@inlined
def _file_jumps(walker: Walker, trip: int) -> None:
    """Only whole round trips are as likely backwards as forwards, and the first began midway."""
    batches, sizes = len(walker.jumps) - 1, walker.jumps.shape[1]
    for size in range(sizes):
        walker.jumps[trip % batches, size] += walker.jumps[batches, size] if trip else 0
        walker.jumps[batches, size] = 0


@inlined
def follow_round_trip(walker: Walker, state: State, orders: Orders) -> int:
    """Call after a move. Returns the slot in which to keep the orbit if it has just topped out, or -1."""
    state.highest = max(state.highest, state.t)
    if state.descending and state.t <= orders.bottom:
        state.descending = 0
        _file_jumps(walker, state.round_trips)
        state.round_trips += 1
    elif not state.descending and state.t == orders.top:
        state.descending = 1
        state.arrivals += 1
        slot = state.arrivals % len(walker.kept_t)
        walker.kept_t[slot] = state.t
        return slot
    return -1
