"""A Runge-Kutta step that heeds events: switches of the rates, resets of the state, and entry into a region.

Each step is first taken as if nothing happened. Where something may have, the first event is looked for on
the step's cubic interpolant, and the rest of the step is taken anew from there. That keeps the fourth order.
The last digits of an event's time come from Newton's method, so the step's derivative includes how that time
moves, which is the saltation matrix. docs/design.md says more.
"""

import operator
from collections.abc import Callable, Sequence
from enum import IntEnum
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from fmc_core.symbolic.arrays import pairwise
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import (
    Expr,
    apply,
    as_expr,
    as_number,
    merged,
    nodes_in_order,
    symbols,
    with_inputs,
)
from fmc_core.symbolic.loops import only_if, repeated
from fmc_core.symbolic.margins import balanced_margin, margin, may_hold, with_slopes
from fmc_core.systems.switches import Held

_BISECTIONS, _NEWTON_STEPS = 12, 2
_TRUSTED = Fraction(4, 2**_BISECTIONS)  # of a step: Newton's method needs to go no further
_MOST_EVENTS = 24  # in one step, and two more for each surface
_REACH = Fraction(5, 4)  # times a part of a step, over which a margin's slope is followed
_CORNERED = ("select", "abs", "sqrt", "hypot")
_select = partial(apply, "select")
Graph = list[Expr]
Interpolant = Callable[[Expr], tuple[Graph, Graph]]  # from a share of a step to the point, and its slope


class Status(IntEnum):
    RUNNING = 0
    ENTERED = 1  # the watched region, and there the state stays
    SLIDES = 2  # a step had too many events, the last of them a switch; the state is NaN
    CHATTERS = 3  # likewise, with a reset


class Reset(NamedTuple):
    """Graphs of the state and the time."""

    condition: Expr
    state: Graph


class Events:
    """A point is the state, the time and the modes, end to end. From step to step an orbit carries its point,
    its last two margins, the point at which it has stopped, and its status."""

    def __init__(
        self, held: Held, resets: Sequence[Reset], escape: Expr, is_watched: bool, typical: np.ndarray
    ) -> None:
        """`typical` has some states as columns, and their times as its last row."""
        size = self._size = len(held.rates)
        point = symbols(0, size + 1 + len(held.modes))

        def joined(graph: Sequence[Expr]) -> Graph:
            return with_inputs(graph, point[:size], point[size : size + 1], point[size + 1 :])

        self._rates, self._modes, self._escape = joined(held.rates), joined(held.modes), joined([escape])
        self._resets, self._is_watched = len(resets), is_watched
        self._crossings = joined(
            [*(each.condition for each in resets), *(each[0] for each in held.crossings)]
        )
        self._changes = [  # what each event does to the point, by axis
            {axis: new for axis, new in enumerate(joined(each.state)) if new is not point[axis]}
            for each in resets
        ]
        self._changes += [{size + 1 + place: joined([mode])[0]} for _, place, mode in held.crossings]
        self._any = pairwise(operator.or_, [*self._crossings, *self._escape * is_watched])
        modes = array_function(self._modes)(typical).reshape(-1, typical.shape[1])
        self._margin = merged([balanced_margin(self._any, np.vstack([typical, modes]))])
        self._has_corners = any(
            node.op in _CORNERED and not node.is_constant for node in nodes_in_order(self._margin)
        )

    def begun(self, state: Graph, time: Expr, length: Expr) -> Graph:
        point = [*state, time, *with_inputs(self._modes, [*state, time])]
        return [*point, *self._last_margins(point, length), *point, as_number(self._has_entered(point))]

    def step(self, carried: Graph, time: Expr, length: Expr, is_prompt: bool = False) -> Graph:
        """`time` is given apart, so that what depends on it alone can be tabulated. Unless the step is
        prompt, which costs more, a sudden entry may be noticed only in the next one."""
        point, (earlier, last), stop, status = self._parts(carried)
        start = [*point[: self._size], time, *point[self._size + 1 :]]
        end = self._plain_step(start, length)
        (now,) = with_inputs(self._margin, end)
        # Within a step a margin can dip below its ends, and this is then positive. The V of a thin slab needs
        # more room than a parabola, for an orbit whose speed grows by up to a third in a step.
        gate = earlier - (Fraction(3, 2) if self._has_corners else 2) * last - Fraction(2, 3) * now
        if self._crossings or is_prompt:
            gate = _select(-now < gate, gate, -now)
        following = [*end, last, now, *stop, status]
        if not self._crossings:
            return only_if(gate, partial(self._into_the_region, length), following)
        return only_if(gate, partial(self._through_events, length), [*following, *start])[: len(following)]

    def ended(self, carried: Graph) -> Graph:
        point, _, stop, status = self._parts(carried)
        return _either(status > 0, stop, point)[: self._size]

    def entry(self, carried: Graph, length: Expr) -> Graph:
        """As `ended`, but with the very state in which a watched orbit has entered."""
        if self._crossings:
            return self.ended(carried)
        _, _, stop, status = self._parts(carried)
        along = self._interpolant(self._plain_step(stop, -length), stop)
        share, _ = self._bisected(along, stop)
        # That may be the edge of a second exit, close behind a thin one.
        earlier, is_found = self._bisected(along, along(share - _TRUSTED)[0], share - _TRUSTED, True)
        point, _ = along(_select(is_found, earlier, share))
        return _either((status > 0) & self._has_entered(point), point[: self._size], self.ended(carried))

    def _parts(self, carried: Graph) -> tuple[Graph, Graph, Graph, Expr]:
        size = self._size + 1 + len(self._modes)
        return (
            carried[:size],
            carried[size : size + 2],
            carried[size + 2 : 2 * size + 2],
            carried[2 * size + 2],
        )

    def _last_margins(self, point: Graph, length: Expr) -> Graph:
        """Roughly, as if the orbit had come there by a plain step."""
        before = [
            z - length * rate for z, rate in zip(point, [*with_inputs(self._rates, point), 1], strict=False)
        ]
        return [
            *with_inputs(self._margin, [*before, *point[len(before) :]]),
            *with_inputs(self._margin, point),
        ]

    def _has_entered(self, point: Graph) -> Expr:
        return with_inputs(self._escape, point)[0] if self._is_watched else as_expr(0) > 0

    def _plain_step(self, start: Graph, length: Expr) -> Graph:
        state, time, modes = start[: self._size], start[self._size], start[self._size + 1 :]

        def slopes_after(span: Expr, slopes: Graph) -> Graph:
            moved = [z + span * slope for z, slope in zip(state, slopes, strict=True)]
            return with_inputs(self._rates, [*moved, time + span, *modes])

        first = with_inputs(self._rates, start)
        second = slopes_after(length / 2, first)
        third = slopes_after(length / 2, second)
        parts, sixth = zip(state, first, second, third, slopes_after(length, third), strict=True), length / 6
        return [
            *(z + sixth * (a + 2 * (b + c)) + sixth * d for z, a, b, c, d in parts),
            time + length,
            *modes,
        ]

    def _first_inside(self, length: Expr, end: Graph) -> Graph:
        """Of the step that ends there, if it has such a point. To keep every start would cost more."""
        along = self._interpolant(self._plain_step(end, -length), end)
        return along(self._bisected(along, end)[0])[0]

    def _into_the_region(self, length: Expr, carried: Graph) -> Graph:
        """After a plain step. Entries are common, so any point inside will do for them."""
        end, margins, _, _ = self._parts(carried)
        point = only_if(as_number(~self._has_entered(end)), partial(self._first_inside, length), end)
        return self._settled(carried, end, margins, point, as_number(self._has_entered(point)))

    def _through_events(self, length: Expr, held: Graph) -> Graph:
        """`held` is what the orbit carries after a plain step, and then that step's start."""
        end, _, _, status = self._parts(held)
        size, most = len(end), _MOST_EVENTS + 2 * len(self._crossings)
        turns = _select(status > 0, as_expr(0), as_expr(most))
        _, status, *points = repeated(
            partial(self._to_next_event, length), [turns, status, *end, *held[-size:]]
        )
        end = points[:size]
        return [*self._settled(held, end, self._last_margins(end, length), end, status), *held[-size:]]

    def _settled(self, carried: Graph, point: Graph, margins: Graph, stop: Graph, status: Expr) -> Graph:
        """An orbit stops only once. It goes on as NaN, which has no more events and needs no test."""
        _, _, earlier_stop, earlier = self._parts(carried)
        *stop, status = _either(earlier > 0, [*earlier_stop, earlier], [*stop, status])
        return [*self._lost(status > 0, point), *margins, *stop, status]

    def _lost(self, condition: Expr, point: Graph) -> Graph:
        nothing = point[0] - point[0]
        return [
            *_either(condition, [nothing / nothing] * self._size, point[: self._size]),
            *point[self._size :],
        ]

    def _to_next_event(self, whole: Expr, held: Graph) -> Graph:
        """`held` is the turns that remain, the status, the end of what is left of the step, and its start."""
        (turns, status), size = held[:2], len(held) // 2 - 1
        end, start = held[2 : 2 + size], held[2 + size :]
        along, length = self._interpolant(start, end), end[self._size] - start[self._size]
        share, is_found = self._bisected(along, end)
        point, _ = along(share)
        enters = is_found & self._has_entered(point)
        status, last = _select(enters, as_expr(Status.ENTERED), status), _either(enters, point, end)

        firing, has_event = _first_true(with_inputs(self._crossings, point))
        has_event = has_event & is_found & ~enters
        share = self._refined(along, share, firing, _TRUSTED * whole / abs(length))
        point = self._after(along(share)[0], firing)
        following = self._plain_step(point, length * (1 - share))

        # An orbit that has reached the escape region may end there in any way.
        is_endless, (is_out,) = has_event & (turns < 2), with_inputs(self._escape, point)
        fault = Status.SLIDES + sum(map(as_number, firing[: self._resets]), as_expr(0))
        status = _select(is_endless, _select(is_out, as_expr(Status.ENTERED), fault), status)
        last = _either(has_event, _either(is_endless, self._lost(~is_out, point), following), last)
        turns = _select(has_event & with_inputs([self._any], following)[0], turns - 1, as_expr(0))
        return [turns, status, *last, *point]

    def _interpolant(self, start: Graph, end: Graph) -> Interpolant:
        """Hermite's."""
        time, modes = start[self._size], start[self._size + 1 :]
        length, cubics = end[self._size] - time, []
        slopes = (with_inputs(self._rates, each) for each in (start, end))
        for z, last, early, late in zip(start, end, *slopes, strict=False):
            rise, first, second = last - z, length * early, length * late
            cubics.append((z, first, 3 * rise - 2 * first - second, first + second - 2 * rise))

        def along(share: Expr) -> tuple[Graph, Graph]:
            state = [a + share * (b + share * (c + share * d)) for a, b, c, d in cubics]
            slope = [b + share * (2 * c + share * (3 * d)) for _, b, c, d in cubics]
            return [*state, time + share * length, *modes], [*slope, length]

        return along

    def _bisected(
        self, along: Interpolant, end: Graph, end_share: Expr | int = 1, looks_back: bool = False
    ) -> tuple[Expr, Expr]:
        """A share of the step just past an event, and whether it has one. Until one is found, the search
        turns to where the orbit is heading for a surface, and so finds one that is only grazed."""

        def halved(held: Graph) -> Graph:
            turns, low, high, found = held
            point, slope = along(middle := (low + high) / 2)
            (holds,) = with_inputs([self._any], point)
            behind, ahead = (
                may_hold(self._any, point, slope, _REACH * (end - middle)) for end in (low, high)
            )
            goes_on = ahead & ~behind if looks_back else ahead
            bracket = _either(~holds & ((found > 0) | goes_on), [middle, high], [low, middle])
            is_found = holds | (found > 0)
            return [_select(is_found | behind | ahead, turns - 1, as_expr(0)), *bracket, is_found]

        first = [*map(as_expr, (_BISECTIONS, 0, end_share)), *with_inputs([self._any], end)]
        _, _, share, found = repeated(halved, first)
        return share, found > 0

    def _refined(self, along: Interpolant, rough: Expr, firing: Graph, trusted: Expr) -> Expr:
        margins, share = list(map(margin, self._crossings)), rough
        for _ in range(_NEWTON_STEPS):
            value, change = (_picked(firing, each) for each in with_slopes(margins, *along(share)))
            share = share - value / change
        # It fails where the condition held from the first, as for a start beyond a threshold.
        return _select(abs(share - rough) < trusted, share, _select(rough < _TRUSTED, as_expr(0), rough))

    def _after(self, point: Graph, firing: Graph) -> Graph:
        after = list(point)
        for fires, changes in zip(firing, self._changes, strict=True):
            for axis, new in zip(changes, with_inputs(list(changes.values()), point), strict=True):
                after[axis] = _select(fires, new, after[axis])
        if self._resets:  # which may have moved the state over any surface
            was_reset, modes = pairwise(operator.or_, firing[: self._resets]), slice(self._size + 1, None)
            after[modes] = _either(was_reset, with_inputs(self._modes, after), after[modes])
        return after


def _either(condition: Expr, chosen: Graph, otherwise: Graph) -> Graph:
    pairs = zip(chosen, otherwise, strict=True)
    return [one if one is other else _select(condition, one, other) for one, other in pairs]


def _first_true(conditions: Graph) -> tuple[Graph, Expr]:
    """For each whether it is the first that holds, and whether any does."""
    firsts, earlier = conditions[:1], conditions[0]
    for condition in conditions[1:]:
        firsts, earlier = [*firsts, condition & ~earlier], earlier | condition
    return firsts, earlier


def _picked(firing: Graph, values: Graph) -> Expr:
    return pairwise(operator.add, [_select(*pair, as_expr(0)) for pair in zip(firing, values, strict=True)])
