"""Acceptance, the Wang-Landau update and the bookkeeping. Both engines call these.

Equation numbers are those of Leitão, Viana Parente Lopes and Altmann, PRL 110, 220601 (2013).
"""

import math
from typing import Any

from fmc_core.compiled.kernels import inlined
from fmc_core.walk.state import ACCEPTED, MASS, VISITS, Tuning, Walker

_LARGEST_EXPONENT = 700.0


@inlined
def ln_weight(walker: Walker, tuning: Tuning, t: int, rung: int) -> float:
    """The walk's target density, relative to the uniform one."""
    return tuning.ln_boost[rung] - walker.ln_rho[t]


@inlined
def step_length_ratio(ln_shrink: float, draw: float, tail: float = 0.0) -> float:
    """ln g(r' → r)/g(r → r'), where `ln_shrink` is ln σ/σ' and `draw` is standard exponential.

    The step's length is σ·draw, as in Eq. (1), or with a `tail` σ·exp(draw/tail), which is Pareto's law.
    """
    if tail:
        return -tail * ln_shrink if draw + tail * ln_shrink >= 0 else -math.inf
    if ln_shrink == 0:
        return 0.0
    return ln_shrink + draw * (1 - math.exp(min(ln_shrink, _LARGEST_EXPONENT)))


@inlined
def accepts(ln_ratio: float, rng: Any) -> bool:
    """True with probability min(1, exp(ln_ratio)), and never for NaN."""
    return ln_ratio >= 0 or rng.standard_exponential() > -ln_ratio


@inlined
def learn_sigma(walker: Walker, tuning: Tuning, t: int, proposed: int) -> None:
    """A proposal outside the box has `proposed` 0, and so shrinks σ: nothing else bounds σ(1)."""
    change = tuning.sigma_up * (proposed == t) - tuning.sigma_down * (proposed < t)
    walker.ln_sigma[t] = min(walker.ln_sigma[t] + change, tuning.ln_sigma_limit)


@inlined
def count_step(
    walker: Walker, state: Any, tuning: Tuning, batch: int, t: int, rung: int, moved: bool
) -> None:
    """Counts a step made from (t, rung), and raises ln ρ where the walker now stands."""
    state.steps += 1
    walker.tally[batch, t, VISITS] += 1
    walker.tally[batch, t, MASS] += tuning.unboost[rung]
    walker.tally[batch, t, ACCEPTED] += moved
    if tuning.ln_f > 0:
        walker.ln_rho[state.t] += tuning.ln_f * tuning.unboost[state.rung]
        walker.rung_mass[rung] += tuning.unboost[rung]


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
def follow_round_trip(walker: Walker, state: Any, tuning: Tuning) -> int:
    """Call after a move. Returns the slot in which to keep the orbit if it has just topped out, or -1."""
    state.highest = max(state.highest, state.t)
    if state.descending and state.t <= tuning.bottom:
        state.descending = 0
        _file_jumps(walker, state.round_trips)
        state.round_trips += 1
    elif not state.descending and state.t == tuning.top:
        state.descending = 1
        state.arrivals += 1
        slot = state.arrivals % len(walker.kept_t)
        walker.kept_t[slot] = state.t
        return slot
    return -1
