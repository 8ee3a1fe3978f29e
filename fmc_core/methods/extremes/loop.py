"""The walk's hot loop. Chains go side by side in the lanes of a vector, each at its own row of its own trial.

Most turns only compute and store a row. A lane is flagged when its trial passes the level, ends, or is late.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.lanes import LaneCode, evaluate
from fmc_core.methods.extremes.moves import UNREACHED, hastings_ratio, uniform
from fmc_core.methods.extremes.stepping import CHANNEL, DEADLINE, HAS_ESCAPED, KNOWN, LEVEL, MIXING, ROW, SEED
from fmc_core.methods.extremes.steps import Walk, bin_of, conclude, propose

NOT_BEGUN = _STOPPED = -1


class Lanes(NamedTuple):
    code: LaneCode
    width: int  # of a block
    columns: int  # of a point
    points: np.ndarray  # by (block, column, lane), but flat
    flags: np.ndarray
    random: np.ndarray
    homes: np.ndarray  # by lane: where its first column is among the points,
    chains: np.ndarray  # its chain,
    cursors: np.ndarray  # and where its next row goes among the trials
    turns_left: np.ndarray  # one number; at 0 no chain begins another step
    fault: np.ndarray  # 1, and a state whose score is NaN

    @inlined
    def at(self, lane: int, column: int) -> np.uint64:
        return self.homes[np.uint64(lane)] + np.uint64(column * self.width)


@inlined
def _load_random_numbers(walk: Walk, lanes: Lanes, count: int) -> None:
    for column in range(walk.layout.size + 1, walk.orbits.shape[2]):
        for lane in range(count):
            lanes.points[lanes.at(lane, column)] = walk.flat_orbits[lanes.cursors[lane] + np.uint64(column)]


@inlined
def _store_rows(walk: Walk, lanes: Lanes, count: int) -> None:
    for column in range(walk.orbits.shape[2]):
        for lane in range(count):
            walk.trials[lanes.cursors[lane] + np.uint64(column)] = lanes.points[lanes.at(lane, column)]
    for lane in range(count):
        lanes.cursors[lane] += np.uint64(walk.orbits.shape[2])


@inlined
def _watch(walk: Walk, lanes: Lanes, lane: int) -> None:
    """Says when the lane is next to be flagged."""
    move, (_, rows, width) = walk.moves[lanes.chains[lane]], walk.orbits.shape
    has_passed = move.passage != UNREACHED
    lanes.points[lanes.at(lane, width + LEVEL)] = np.inf if has_passed else walk.rungs.levels[move.level]
    lanes.points[lanes.at(lane, width + DEADLINE)] = rows - 1 if has_passed else min(move.deadline, rows - 1)


@inlined
def _set_out(walk: Walk, lanes: Lanes, lane: int) -> None:
    """Puts a trial's first row into its lane."""
    chain, points, (_, rows, width) = lanes.chains[lane], lanes.points, walk.orbits.shape
    state, move = walk.state[chain], walk.moves[chain]
    first = (chain * rows + move.first) * width
    for column in range(walk.layout.size + 1):
        points[lanes.at(lane, column)] = walk.trials[first + column]
    points[lanes.at(lane, width + SEED)] = uniform(state) - 0.5
    points[lanes.at(lane, width + ROW)] = move.first
    points[lanes.at(lane, width + CHANNEL)] = move.channel
    points[lanes.at(lane, width + KNOWN)] = state.end
    points[lanes.at(lane, width + MIXING)] = move.mixing
    lanes.cursors[lane] = first + width
    _watch(walk, lanes, lane)


@inlined
def _is_over(walk: Walk, lanes: Lanes, lane: int) -> bool:
    """Judges the trial of a flagged lane, and concludes the step if it can."""
    chain, points, (_, rows, width) = lanes.chains[lane], lanes.points, walk.orbits.shape
    move, row = walk.moves[chain], int(points[lanes.at(lane, width + ROW)])
    height = points[lanes.at(lane, walk.layout.size)]
    if np.isnan(height):
        lanes.fault[0], move.passage = 1, UNREACHED
        for column in range(walk.layout.size):
            lanes.fault[1 + column] = points[lanes.at(lane, column)]
    elif move.passage == UNREACHED and row <= move.deadline and height >= walk.rungs.levels[move.level]:
        move.passage = row
        if row != move.old_passage and uniform(walk.state[chain]) >= hastings_ratio(walk.menu, move):
            move.passage = UNREACHED
    if move.passage != UNREACHED and row < rows - 1 and not points[lanes.at(lane, width + HAS_ESCAPED)]:
        _watch(walk, lanes, lane)
        return False
    conclude(walk, chain, row)
    return True


@inlined
def _close_gaps(lanes: Lanes, count: int) -> int:
    for lane in range(count - 1, -1, -1):
        if lanes.chains[lane] == _STOPPED:
            count -= 1
            lanes.chains[lane], lanes.cursors[lane] = lanes.chains[count], lanes.cursors[count]
            for column in range(lanes.columns):
                lanes.points[lanes.at(lane, column)] = lanes.points[lanes.at(count, column)]
    return count


@inlined
def _attend(walk: Walk, lanes: Lanes, count: int, has_begun: bool) -> int:
    """To the flagged lanes. Returns how many chains go on."""
    has_gaps = False
    for block in range((count + lanes.width - 1) // lanes.width):
        flags = lanes.flags[block]
        while flags:
            lane = block * lanes.width + trailing_zeros(flags)
            flags &= flags - 1
            if has_begun and not _is_over(walk, lanes, lane):
                continue
            if lanes.turns_left[0] > 0 and propose(walk, lanes.chains[lane]):
                _set_out(walk, lanes, lane)
            else:
                lanes.chains[lane], has_gaps = _STOPPED, True
    return _close_gaps(lanes, count) if has_gaps else count


@inlined
def _flag_all(walk: Walk, lanes: Lanes) -> int:
    for chain in range(len(walk.state)):
        state = walk.state[chain]
        if not state.is_home:  # the levels may be new
            state.bin = bin_of(walk.rungs, walk.orbits[chain, state.end, walk.layout.size], 0)
        lanes.flags[chain // lanes.width] |= 1 << chain % lanes.width
    return len(walk.state)


def advance(walk: Walk, lanes: Lanes, count: int) -> int:
    """Until every chain has stopped. With no compiled code it returns whenever the first `count` points are
    due to be stepped. Returns that count."""
    while True:
        has_begun = count != NOT_BEGUN
        if has_begun:
            lanes.turns_left[0] -= 1
            _store_rows(walk, lanes, count)
        else:
            count = _flag_all(walk, lanes)
        count = _attend(walk, lanes, count, has_begun)
        _load_random_numbers(walk, lanes, count)
        if not (count and lanes.code.address):
            return count
        evaluate(lanes.code, lanes.points, lanes.points, lanes.flags, lanes.random, count)
