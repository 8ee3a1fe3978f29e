"""Acceptance, the Wang-Landau update and the bookkeeping. Both engines call these."""

import math

import numpy as np
from numpy.random import Generator

from fmc_core.compiler.kernels import inlined
from fmc_core.mcmc.state import ACCEPTED, MASS, VISITS, Place, StageParameters, State, Walker

_LARGEST_EXPONENT = 700.0


@inlined
def boost_index(stage: StageParameters, place: Place) -> tuple[np.uint64, np.uint64]:
    """Unsigned, so that compiled code need not allow for negative indices."""
    return np.uint64(min(place.bin, len(stage.ln_boost)) - 1), np.uint64(place.multiplicity)


@inlined
def ln_target(walker: Walker, stage: StageParameters, place: Place) -> float:
    """The density that the walk samples, relative to the uniform one."""
    return stage.ln_boost[boost_index(stage, place)] - walker.ln_rho[place.bin] + place.ln_weight


@inlined
def accepts(ln_ratio: float, rng: Generator) -> bool:
    """True with probability min(1, exp(ln_ratio)), and never for NaN."""
    return ln_ratio >= 0 or rng.standard_exponential() > -ln_ratio


@inlined
def count_step(
    walker: Walker, stage: StageParameters, batch: int, left: Place, here: Place, moved: bool
) -> None:
    """Counts a step made from `left`, and raises ln ρ where the walker now stands."""
    mass = stage.unboost[boost_index(stage, left)]
    walker.tally[batch, left.bin, VISITS] += 1
    walker.tally[batch, left.bin, MASS] += mass
    walker.tally[batch, left.bin, ACCEPTED] += moved
    if stage.ln_f > 0:
        # A lattice's boosts span so wide a range that the walk makes its visits flat, and `merged` corrects.
        push = stage.unboost[0, here.multiplicity] if len(stage.unboost) == 1 else 1.0
        walker.ln_rho[here.bin] += stage.ln_f * push
        walker.multiplicity_mass[boost_index(stage, left)] += mass


@inlined
def count_jump(walker: Walker, bins: int) -> None:
    batches, sizes = walker.jumps.shape
    walker.jumps[batches - 1, min(abs(bins), sizes - 1)] += int(bins > 0) - int(bins < 0)


@inlined
def _file_jumps(walker: Walker, trip: int) -> None:
    """Only whole round trips are as likely backwards as forwards, and the first began midway."""
    batches, sizes = len(walker.jumps) - 1, walker.jumps.shape[1]
    for size in range(sizes):
        walker.jumps[trip % batches, size] += walker.jumps[batches, size] if trip else 0
        walker.jumps[batches, size] = 0


@inlined
def follow_round_trip(walker: Walker, state: State, stage: StageParameters, here: Place) -> int:
    """Call after a move. Returns the slot in which to keep an orbit that is at the upper bound, or -1."""
    state.highest = max(state.highest, here.bin)
    if state.descending and here.bin <= stage.lower:
        state.descending = 0
        _file_jumps(walker, state.round_trips)
        state.round_trips += 1
    elif not state.descending and here.bin == stage.upper:
        state.descending = 1
        state.arrivals += 1
        slot = state.arrivals % len(walker.kept_t)
        walker.kept_t[slot] = here.t
        return slot
    return -1


@inlined
def step_length_ratio(ln_shrink: float, draw: float, tail: float = 0.0) -> float:
    """ln g(r' → r)/g(r → r'), where `ln_shrink` is ln σ/σ' and `draw` is standard exponential.

    The step's length is σ·draw, as in the paper, or with a `tail` σ·exp(draw/tail), which is Pareto's law.
    """
    if tail:
        return -tail * ln_shrink if draw + tail * ln_shrink >= 0 else -math.inf
    if ln_shrink == 0:
        return 0.0
    return ln_shrink + draw * (1 - math.exp(min(ln_shrink, _LARGEST_EXPONENT)))
