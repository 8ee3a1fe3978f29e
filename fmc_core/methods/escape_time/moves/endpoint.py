"""The endpoint move: shift the orbit's end in every expanding direction, and solve backwards.

Newton's method is the cost, so a move is first screened on where its linearisation says it will land
(delayed acceptance: Christen and Fox, 2005). docs/design.md derives the rule.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fmc_core.compiler.kernels import inlined, subroutine
from fmc_core.compiler.native import NativeSystem, box, dimension, escaped, fold, image, load, native
from fmc_core.compiler.points import store
from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.metropolis import accepts, ln_target
from fmc_core.mcmc.move import REJECTED, Adaptation, MoveFactory, Proposal, Tuning, Walk
from fmc_core.mcmc.pseudo_orbits.check import agree, is_pseudo_orbit, same_orbit
from fmc_core.mcmc.pseudo_orbits.newton import Newton, combine, factor, make_newton, solve
from fmc_core.mcmc.pseudo_orbits.operations import LINEAR, copy_rows, is_outside
from fmc_core.mcmc.state import Place, StageParameters, Walker
from fmc_core.methods.escape_time.ensemble import exit_place
from fmc_core.methods.escape_time.moves.endpoint_share import endpoint_share
from fmc_core.methods.escape_time.settings import SampleSettings

_LN_TIME_KEEPING = math.log(0.25)  # moves that keep t cost as much as the rest and achieve less
_FIRST_SIZE, _LARGEST_SIZE = 1 / 8, 1 / 2
_MISS_TARGET = 0.25


class _Shift(NamedTuple):
    """The noise of the last move."""

    pivot: np.ndarray  # one number: the time s
    end: np.ndarray  # on x_s
    start: np.ndarray  # on y_0


@inlined
def _draw(system: NativeSystem, shift: _Shift, is_expanding: np.ndarray, size: float, rng: Generator) -> None:
    for axis in range(dimension(system)):
        shift.end[axis] = shift.start[axis] = 0.0
        if is_expanding[axis] or shift.pivot[0] <= 1:
            target = shift.end if is_expanding[axis] else shift.start
            is_state = is_expanding[axis] and shift.pivot[0] > 0
            width = box(system).extent[axis] if is_state else box(system).widths[axis]
            target[axis] = size * width * rng.standard_normal()


@inlined
def _move_ends(system: NativeSystem, shift: _Shift, path: np.ndarray, sign: float) -> None:
    pivot = shift.pivot[0]
    store(path, pivot, fold(system, pivot, load(system, path, pivot) + sign * load(system, shift.end, 0)))
    if pivot <= 1:
        store(path, 0, fold(system, 0, load(system, path, 0) + sign * load(system, shift.start, 0)))


@inlined
def _predict(newton: Newton, shift: _Shift, path: np.ndarray, sign: float) -> Place:
    """Where the linearised move lands. Its t is 0 if the move could not be undone from there."""
    system, pivot = newton.system, shift.pivot[0]
    offset = combine(newton, newton.frames, pivot, load(system, shift.end, 0))
    if pivot == 0:
        offset = offset + load(system, shift.start, 0)
    point = fold(system, pivot, load(system, path, pivot) + sign * offset)
    if not is_outside(system, pivot, point):
        for n in range(pivot + 1, pivot + 3):
            point = image(system, n - 1, point)
            if escaped(system, point):
                return exit_place(system, n, point)
    return Place(0, 0, 0, 0.0)


@inlined
def _ln_screen(walker: Walker, stage: StageParameters, t: int, multiplicity: int, predicted: Place) -> float:
    """ln of the chance that a move from (t, multiplicity) goes on to be solved."""
    if not 1 <= predicted.t <= stage.upper:
        return -math.inf
    gain = ln_target(walker, stage, predicted) - ln_target(walker, stage, Place(t, t, multiplicity, 0.0))
    return min(gain, 0.0) + (_LN_TIME_KEEPING if predicted.t == t else 0.0)


class Endpoint(NamedTuple):
    size: float  # of the noise, as a fraction of the box's width
    is_expanding: np.ndarray
    newton: Newton
    shift: _Shift
    retraced: np.ndarray  # the reverse move's orbit

    @subroutine
    def propose(self, walk: Walk) -> Proposal:
        system, ensemble, stage, walker, trial, rng = walk
        state, orbit, newton, shift = walker.state[0], walker.orbit, self.newton, self.shift
        pivot = shift.pivot[0] = state.t - (1 if rng.random() < 0.5 else 2)
        if pivot < 0:
            return REJECTED
        if newton.marks[0].valid < pivot:
            factor(newton, orbit, newton.marks[0].valid, pivot)
            newton.marks[0].valid = pivot

        _draw(system, shift, self.is_expanding, self.size, rng)
        predicted = _predict(newton, shift, orbit, 1.0)
        state.endpoint_moves += 1
        state.endpoint_misses += predicted.t == 0
        ln_screen = _ln_screen(walker, stage, state.t, state.rung, predicted)
        if accepts(ln_screen, rng):
            low, longest = max(pivot - 1, 0), min(pivot + 2, stage.upper)
            copy_rows(system, orbit, trial, low, pivot)
            _move_ends(system, shift, trial, 1.0)
            solved = solve(newton, orbit, trial, low, low, pivot, LINEAR)
            t = ensemble.complete(trial, pivot, state.t, longest, rng) if solved.volume_ratio > 0 else 0
            if pivot < t <= longest:  # or else the move could not be undone
                exits = ensemble.place(orbit, trial, solved.low, t).multiplicity
                ln_screen_back = _ln_screen(walker, stage, t, exits, _predict(newton, shift, trial, -1.0))
                newton.charge(state)
                ln_hastings = math.log(solved.volume_ratio) + ln_screen_back - ln_screen
                return Proposal(t, solved.low, solved.moved, ln_hastings)
        newton.charge(state)
        state.map_iterations += min(predicted.t, stage.upper)
        return REJECTED

    @subroutine
    def confirm(self, walk: Walk, proposal: Proposal) -> Proposal:
        """Only if the reverse move leads back to the walker's orbit."""
        system, orbit, trial, newton = walk.system, walk.walker.orbit, walk.trial, self.newton
        low, pivot = proposal.first, self.shift.pivot[0]
        if not is_pseudo_orbit(system, orbit, trial, newton.row, low, pivot):
            return REJECTED
        copy_rows(system, trial, self.retraced, low, pivot)
        _move_ends(system, self.shift, self.retraced, -1.0)
        solved = solve(newton, orbit, self.retraced, low, max(pivot - 1, 0), pivot, same_orbit(system))
        newton.charge(walk.walker.state[0])
        is_undone = solved.volume_ratio > 0 and agree(system, self.retraced, orbit, solved.low, pivot)
        return proposal if is_undone else REJECTED

    @inlined
    def forget(self, row: int) -> None:
        self.newton.marks[0].valid = min(self.newton.marks[0].valid, row)


def _make(context: RunContext[SampleSettings], tuning: Tuning, ln_f: float) -> Endpoint:
    system, size, t_max = native(context.system), context.system.dimension, context.settings.t_max
    return Endpoint(
        size=tuning["endpoint_size"],
        is_expanding=np.isin(np.arange(size), context.expanding),
        newton=make_newton(system, t_max, context.expanding),
        shift=_Shift(np.zeros(1, np.int64), np.zeros(size), np.zeros(size)),
        retraced=np.zeros((t_max + 1, size)),
    )


def _tune(context: RunContext[SampleSettings], last: Adaptation) -> Tuning:
    """Steers the share of moves that miss the box altogether."""
    size, moves = last.tuning.get("endpoint_size", _FIRST_SIZE), last.counts["endpoint_moves"]
    miss = last.counts["endpoint_misses"] / moves if moves else _MISS_TARGET
    return {"endpoint_size": min(size * math.exp(2 * (_MISS_TARGET - miss)), _LARGEST_SIZE)}


FACTORY = MoveFactory(
    _make,
    endpoint_share,
    _tune,
    counts=("endpoint_moves", "endpoint_misses"),
    reported=("endpoint_size",),
    carried=lambda move: [move.newton.carried()],
)
