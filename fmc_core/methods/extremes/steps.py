"""How a chain's step begins and ends, in compiled code.

An orbit in bin b weighs W_b, which is about 1/P(height ≥ level b). A step draws a level j ≤ b with the chance
(W_j − W_{j−1})/W_b, and accepts a trial only if it reaches that level. So the orbit after the step is a draw
from those that reach level j, whatever the weights. At level 0 the trial is a fresh orbit, and a tour begins.
"""

from typing import NamedTuple

import numpy as np

from fmc_core.compiler.kernels import inlined
from fmc_core.methods.extremes import moves
from fmc_core.methods.extremes.chains import State
from fmc_core.methods.extremes.ladder import Rungs
from fmc_core.methods.extremes.layout import Layout
from fmc_core.methods.extremes.moves import UNREACHED, uniform
from fmc_core.methods.extremes.tuning import Menu

_LONGEST_JUMP, _A_STEP = 8, 16  # in quarters of an e-folding; and the rows that a step's own work is worth


class Walk(NamedTuple):
    layout: Layout
    rungs: Rungs
    menu: Menu
    periods: np.ndarray  # of each row
    is_finishing: bool  # a chain then stops at the end of its tour
    state: np.ndarray  # these six are those of `Chains`
    orbits: np.ndarray
    passages: np.ndarray
    bins: np.ndarray
    heights: np.ndarray
    kept: np.ndarray
    flat_orbits: np.ndarray
    trials: np.ndarray  # as flat
    moves: np.ndarray
    gains: np.ndarray  # squared jumps in depth, by (level, class)
    costs: np.ndarray  # rows, likewise


@inlined
def _held_level(rungs: Rungs, state: State) -> int:
    level, drawn = state.bin, uniform(state) * rungs.weights[state.bin]
    while level and rungs.weights[level - 1] > drawn:
        level -= 1
    return level


@inlined
def _first_passage(walk: Walk, chain: int, level: float) -> int:
    low, high = 0, walk.state[chain].end
    while low < high:
        middle = (low + high) >> 1
        if walk.orbits[chain, middle, walk.layout.size] >= level:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def _end_tour(state: State) -> None:
    state.round_trips += state.tour_visits > 0
    state.squared_visits += float(state.tour_visits) ** 2
    state.tour_visits, state.bin, state.is_home = 0, 0, 1


@inlined
def propose(walk: Walk, chain: int) -> bool:
    """Chooses the move, and writes its trial's first row. False if the chain stops instead."""
    state, move, (_, rows, width) = walk.state[chain], walk.moves[chain], walk.orbits.shape
    move.level = _held_level(walk.rungs, state)
    if not move.level:
        _end_tour(state)
        if walk.is_finishing:
            return False
        start = walk.trials[chain * rows * width :]
        moves.draw_start(walk.menu, state, start)
        start[walk.layout.size] = -np.inf
        state.is_home = state.end = move.first = move.passage = 0
        return True
    move.old_passage = _first_passage(walk, chain, walk.rungs.levels[move.level])
    moves.choose(walk.menu, move, state)
    if move.first == state.end:  # nothing follows, so this deadline has the trial refused at once
        move.first, move.deadline = 0, 0
    move.passage = move.first if move.first == move.old_passage else UNREACHED
    first = walk.trials[(chain * rows + move.first) * width :]
    for column in range(width):
        first[column] = walk.orbits[chain, move.first, column]
    if move.origin < 0:
        moves.shift_start(walk.menu, move, state, first)
    return True


@inlined
def bin_of(rungs: Rungs, height: float, near: int) -> int:
    while near < len(rungs.levels) - 1 and height >= rungs.levels[near + 1]:
        near += 1
    while height < rungs.levels[near]:
        near -= 1
    return near


@inlined
def _adopt(walk: Walk, chain: int, end: int) -> None:
    first, (_, rows, width) = walk.moves[chain].first, walk.orbits.shape
    for place in range((chain * rows + first) * width, (chain * rows + end + 1) * width):
        walk.flat_orbits[np.uint64(place)] = walk.trials[np.uint64(place)]


@inlined
def conclude(walk: Walk, chain: int, end: int) -> None:
    """Adopts the trial if it has passed, and counts the step."""
    state, move, rungs = walk.state[chain], walk.moves[chain], walk.rungs
    before, passage, rows = state.bin, move.old_passage if move.level else 0, end - move.first
    if move.passage != UNREACHED:
        _adopt(walk, chain, end)
        height, passage = walk.orbits[chain, end, walk.layout.size], move.passage
        state.end, state.bin, state.highest = end, bin_of(rungs, height, before), max(state.highest, height)
    state.steps += 1
    state.rows += rows
    walk.passages[chain, move.level, walk.periods[passage]] += 1
    walk.bins[chain, state.bin] += 1
    if move.level:
        jump = min(abs(rungs.depths[state.bin] - rungs.depths[before]), _LONGEST_JUMP)
        for chosen in (move.lead_class, move.mixing_class, move.reach_class):
            walk.gains[move.level, chosen] += jump * jump
            walk.costs[move.level, chosen] += rows + _A_STEP
    if state.bin == len(rungs.levels) - 1:
        _visit_the_top(walk, chain)


@inlined
def _slot(state: State, slots: int) -> int:
    """Of a reservoir sample. One past the end means that this visit is left out."""
    return state.visits - 1 if state.visits <= slots else min(int(uniform(state) * state.visits), slots)


@inlined
def _visit_the_top(walk: Walk, chain: int) -> None:
    state, orbit = walk.state[chain], walk.orbits[chain]
    state.visits += 1
    state.tour_visits += 1
    slot = _slot(state, walk.heights.shape[1])
    if slot < walk.heights.shape[1]:
        walk.heights[chain, slot] = orbit[state.end, walk.layout.size]
    slot = _slot(state, walk.kept.shape[1])
    if slot < walk.kept.shape[1]:
        for step in range(walk.kept.shape[2]):
            row = step * walk.layout.parts
            for column in range(orbit.shape[1]):
                walk.kept[chain, slot, step, column] = orbit[row, column] if row <= state.end else np.nan
