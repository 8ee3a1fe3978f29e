"""The walk's proposals, in compiled code.

Each holds a level, and changes the orbit from some time before its first passage of that level. That lead
decides how far the passage moves. A time before 0 stands for a shift of the start, which is the larger the
earlier it is. The change is symmetric, so the Hastings ratio is that of the chances of the two leads.
"""

import math
from typing import Protocol

import numpy as np

from fmc_core.compiler.kernels import inlined
from fmc_core.mcmc.pseudo_orbits.operations import hashed
from fmc_core.methods.extremes.chains import State
from fmc_core.methods.extremes.tuning import Menu

UNREACHED, EVERY_CHANNEL = -1, -1
_LEAST_SHIFT, _LONGEST_SHIFT = 2.0**-45, 2.0  # in widths of the box


class Move(Protocol):
    """The record of a chain's step under way."""

    level: int
    lead_class: int
    mixing_class: int
    reach_class: int
    channel: int
    origin: float  # the time from which the orbit changes
    mixing: float
    old_passage: int
    passage: int  # of the trial
    deadline: int  # for that
    first: int  # row of the trial


MOVE = np.dtype(list(Move.__annotations__.items()))


@inlined
def uniform(state: State) -> float:
    state.draws += 1
    return np.int64(hashed(state.seed, state.draws) >> np.uint64(12)) * 2.0**-52


@inlined
def _drawn_class(menu: Menu, level: int, low: int, end: int, draw: float) -> int:
    high = end - 1
    while low < high:
        middle = (low + high) >> 1
        if menu.chances[level, middle] > draw:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def _lead_density(menu: Menu, level: int, lead: float, near: int) -> float:
    edges, place = menu.lead_edges, near
    while place < len(edges) - 1 and lead >= edges[place + 1]:
        place += 1
    while place > 0 and lead < edges[place]:
        place -= 1
    if place == len(edges) - 1:
        return 0.0
    below = menu.chances[level, place - 1] if place else 0.0
    return (menu.chances[level, place] - below) / (edges[place + 1] - edges[place])


@inlined
def choose(menu: Menu, move: Move, state: State) -> None:
    """For the move's level and old passage."""
    leads, classes, edges = len(menu.lead_edges) - 1, menu.chances.shape[1], menu.lead_edges
    move.lead_class = place = _drawn_class(menu, move.level, 0, leads, uniform(state))
    move.mixing_class = _drawn_class(menu, move.level, leads, classes - 2, uniform(state))
    move.reach_class = _drawn_class(menu, move.level, classes - 2, classes, uniform(state))
    is_alone = move.reach_class == classes - 1
    move.channel = int(uniform(state) * menu.channels) if is_alone else EVERY_CHANNEL
    fineness = move.mixing_class - leads
    move.mixing = math.exp(uniform(state) - fineness) if fineness else 1.0
    lead = edges[place] + uniform(state) * (edges[place + 1] - edges[place])
    move.origin = move.old_passage - lead
    move.first, move.deadline = max(math.ceil(move.origin), 0), int(move.origin + _longest_lead(lead))


@inlined
def _longest_lead(lead: float) -> float:
    """That the way back may have. It lets a trial be given up long before the horizon."""
    return 2 * lead + 2


@inlined
def hastings_ratio(menu: Menu, move: Move) -> float:
    there, back = move.old_passage - move.origin, move.passage - move.origin
    if there > _longest_lead(back) or back > _longest_lead(there):
        return 0.0
    forward = _lead_density(menu, move.level, there, move.lead_class)
    return _lead_density(menu, move.level, back, move.lead_class) / forward


@inlined
def shift_start(menu: Menu, move: Move, state: State, start: np.ndarray) -> None:
    """It is reflected off the box."""
    length = min(_LEAST_SHIFT * math.exp(-menu.rate * move.origin), _LONGEST_SHIFT)
    for axis in range(len(menu.widths)):
        if move.channel in (EVERY_CHANNEL, axis):
            start[axis] += menu.widths[axis] * length * (2 * uniform(state) - 1)
            share = (start[axis] - menu.lower[axis]) / menu.widths[axis]
            if not 0 <= share <= 1:
                start[axis] = menu.lower[axis] + menu.widths[axis] * abs(
                    share - 2 * math.floor(share / 2 + 0.5)
                )


@inlined
def draw_start(menu: Menu, state: State, start: np.ndarray) -> None:
    for axis in range(len(menu.widths)):
        start[axis] = menu.lower[axis] + menu.widths[axis] * uniform(state)
