"""The endpoint move: shift the orbit's end in every expanding direction, and solve backwards.

Newton's method is the cost, so a move is first screened on where its linearisation says it will land
(delayed acceptance: Christen and Fox, 2005). docs/moves.md derives the rule.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from fmc_core.compiled.kernels import inlined, subroutine
from fmc_core.compiled.native import dimension, escaped, exits_taken, fold, image, is_smooth, load, shortest
from fmc_core.compiled.points import store
from fmc_core.walk.faithful import is_faithful
from fmc_core.walk.newton import Newton, combine, factor, solve
from fmc_core.walk.orbit import LINEAR, copy_rows, is_outside, iterate, size_of
from fmc_core.walk.rules import accepts, ln_weight
from fmc_core.walk.state import Box, Tuning, Walker

_SAME_ORBIT = 1e-4  # in a smooth map, other solutions are a whole branch away
_LN_LEVEL_KEEPING = math.log(0.25)  # moves that keep t cost as much as the rest and achieve less


@inlined
def _predict(system: Any, newton: Newton, path: np.ndarray, pivot: int, sign: float) -> tuple[int, int]:
    """The (t', rung) of the linearised move. t' is 0 if the move could not be undone from there."""
    shift = combine(system, newton, newton.frames, pivot, load(system, newton.shift, 0))
    if pivot == 0:
        shift = shift + load(system, newton.start_shift, 0)
    point = fold(system, load(system, path, pivot) + sign * shift)
    if not is_outside(system, pivot, point):
        for n in range(pivot + 1, pivot + 3):
            point = image(system, point)
            if escaped(system, point):
                return n, exits_taken(system, point)
    return 0, 0


@inlined
def _ln_screen(walker: Walker, tuning: Tuning, now: tuple[int, int], predicted: tuple[int, int]) -> float:
    """ln of the chance that a move goes on to be solved."""
    if not 1 <= predicted[0] <= tuning.top:
        return -math.inf
    gain = ln_weight(walker, tuning, predicted[0], predicted[1]) - ln_weight(walker, tuning, now[0], now[1])
    return min(gain, 0.0) + (_LN_LEVEL_KEEPING if predicted[0] == now[0] else 0.0)


@inlined
def _draw_shifts(system: Any, box: Box, tuning: Tuning, newton: Newton, pivot: int, rng: Any) -> None:
    for axis in range(dimension(system)):
        newton.shift[axis] = newton.start_shift[axis] = 0.0
        if newton.is_expanding[axis] or pivot <= 1:
            target = newton.shift if newton.is_expanding[axis] else newton.start_shift
            target[axis] = tuning.endpoint_size * box.widths[axis] * rng.standard_normal()


@inlined
def _move_ends(system: Any, newton: Newton, path: np.ndarray, pivot: int, sign: float) -> None:
    store(path, pivot, fold(system, load(system, path, pivot) + sign * load(system, newton.shift, 0)))
    if pivot <= 1:
        store(path, 0, fold(system, load(system, path, 0) + sign * load(system, newton.start_shift, 0)))


@inlined
def _level_of(system: Any, trial: np.ndarray, pivot: int, top: int, rng: Generator) -> int:
    """t' of a solved move, or 0 if the move could not be undone from there."""
    if is_outside(system, pivot, load(system, trial, pivot)):
        return 0
    longest = min(pivot + 2, top)
    proposed = iterate(system, trial, pivot, load(system, trial, pivot), longest, rng)
    return proposed if proposed <= longest else 0


@inlined
def _returns(
    system: Any, box: Box, newton: Newton, orbit: np.ndarray, trial: np.ndarray, low: int, pivot: int
) -> bool:
    """Whether the reverse move leads back to `orbit`."""
    copy_rows(system, trial, newton.retraced, low, pivot)
    _move_ends(system, newton, newton.retraced, pivot, -1.0)
    # Across a jump, or in a narrow branch, another solution may lie close by.
    linear = _SAME_ORBIT if is_smooth(system) else LINEAR
    low, _, ratio = solve(system, box, newton, orbit, newton.retraced, low, pivot, linear)
    for n in range(low, pivot + 1):
        gap = shortest(system, load(system, newton.retraced, n) - load(system, orbit, n))
        if size_of(system, box, gap) > linear:
            return False
    return ratio > 0


@subroutine
def attempt(
    system: Any, box: Box, walker: Walker, tuning: Tuning, trial: np.ndarray, newton: Newton, rng: Any
) -> tuple[bool, int, int, int]:
    """Returns whether it is accepted, t', the first trial row, and the first to move by more than LINEAR."""
    state, marks, orbit = walker.state[0], newton.marks[0], walker.orbit
    now = (state.t, state.rung)
    pivot = state.t - (1 if rng.random() < 0.5 else 2)
    if pivot < 0:
        return False, 0, 0, 0
    if marks.valid < pivot:
        factor(system, newton, orbit, marks.valid, pivot)
        marks.valid = pivot

    _draw_shifts(system, box, tuning, newton, pivot, rng)
    predicted = _predict(system, newton, orbit, pivot, 1.0)
    state.endpoint_moves += 1
    state.endpoint_misses += predicted[0] == 0
    ln_screen = _ln_screen(walker, tuning, now, predicted)
    if not accepts(ln_screen, rng):
        return False, predicted[0], 0, 0

    low = max(pivot - 1, 0)
    copy_rows(system, orbit, trial, low, pivot)
    _move_ends(system, newton, trial, pivot, 1.0)
    low, moved, volume_ratio = solve(system, box, newton, orbit, trial, low, pivot, LINEAR)
    proposed = _level_of(system, trial, pivot, tuning.top, rng) if volume_ratio > 0 else 0
    if proposed == 0:
        return False, predicted[0], 0, 0

    then = (proposed, exits_taken(system, load(system, trial, proposed)))
    ln_screen_back = _ln_screen(walker, tuning, then, _predict(system, newton, trial, pivot, -1.0))
    gain = ln_weight(walker, tuning, then[0], then[1]) - ln_weight(walker, tuning, now[0], now[1])
    ln_hastings = math.log(volume_ratio) + ln_screen_back - ln_screen
    accepted = (
        accepts(gain + ln_hastings, rng)
        and is_faithful(system, box, orbit, trial, newton.row, low, pivot)
        and _returns(system, box, newton, orbit, trial, low, pivot)
    )
    return accepted, proposed, low, moved
