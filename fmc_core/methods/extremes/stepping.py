"""Takes the trial orbits of many chains one row further, each from its own row.

A start has more digits than a double holds, and chaos brings them up. So each step changes the last bits of
the state, by random digits that belong to the orbit. Drawing them anew from some row on changes the orbit
about 30/λ steps later, which a shift of the start could no longer do.
"""

import operator
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from fmc_core.compiler.lanes import LaneCode, LaneFunction, lanes_for, random_state
from fmc_core.methods.extremes.layout import UNSCORED, Layout
from fmc_core.symbolic.arrays import pairwise
from fmc_core.symbolic.expression import Expr, apply, as_condition, as_number, symbols, with_inputs
from fmc_core.symbolic.noise import next_draw, normal
from fmc_core.systems.protocol import System

# Of a coordinate. With only a few units in the last place, rounding near a critical point drowned the digits,
# and walks on the logistic map stuck for a hundred tours at a time.
LAST_BITS = Fraction(1, 2**44)
_NOT_COMPILED = LaneCode(0, np.zeros(1))
# The columns of a point that follow its row, as in `Point`.
_CONTROLS = 10
SEED, ROW, CHANNEL, KNOWN, MIXING, LEVEL, DEADLINE, BURN_IN, GUIDE, HAS_ESCAPED = range(_CONTROLS)


class Point(NamedTuple):
    """What a lane holds: a row, and then what steers its trial. A step is given the digits and the normal
    numbers of the old orbit's next row, and leaves those of the trial's in their place."""

    state: list[Expr]
    height: Expr
    digits: list[Expr]  # uniform on [0, 1)
    normals: list[Expr]
    seed: Expr  # of the trial's fresh random numbers
    row: Expr
    channel: Expr  # whose random numbers change, or −1 for all
    known: Expr  # the old orbit's last row, past which all are fresh
    mixing: Expr  # q, in ξ′ = √(1 − q²) ξ + q η
    level: Expr  # the lane is flagged when its height reaches this,
    deadline: Expr  # or its row this
    burn_in: Expr
    guide: Expr  # which of the scores counts
    has_escaped: Expr

    @classmethod
    def of(cls, layout: Layout) -> Self:
        size, width, given = layout.size, layout.width, symbols(0, layout.width + _CONTROLS)
        digits, normals = given[size + 1 : width - layout.normals], given[width - layout.normals : width]
        return cls(given[:size], given[size], digits, normals, *given[width:])

    @property
    def columns(self) -> list[Expr]:
        return [*self.state, self.height, *self.digits, *self.normals, *self[-_CONTROLS:]]  # type: ignore[list-item]


def with_digits(system: System, state: Sequence[Expr], digits: Sequence[Expr]) -> list[Expr]:
    """They shrink a coordinate, but never out of the box. A whole number may be a label, and stays."""
    changed, region = list(state), system.region
    for axis, digit in zip(system.substep.quiet_axes, digits, strict=True):
        z, (low, high) = state[axis], region.corners[:, axis]
        moved, stays = z - z * LAST_BITS * digit, z <= apply("floor", z)
        if low > 0:
            stays |= (z >= region.lower[axis]) & (moved < region.lower[axis])
        if high < 0:
            stays |= (z <= region.upper[axis]) & (moved > region.upper[axis])
        changed[axis] = apply("select", stays, z, moved)
    return changed


def _kicked(system: System, point: Point) -> Point:
    """With the trial's random numbers, and with their digits in its state."""
    is_known = point.row < point.known
    mixing, is_every = apply("select", is_known, point.mixing, as_number(~is_known)), point.channel < 0
    kept, fresh = apply("sqrt", 1 - mixing**2), (next_draw(point.seed + each) for each in range(1, 2**31))

    def chosen(channel: int, new: Expr, old: Expr) -> Expr:
        return apply("select", ~is_known | is_every | (point.channel == channel), new, old)

    quiet = zip(system.substep.quiet_axes, point.digits, strict=True)
    digits = [chosen(axis, next(fresh) + 0.5, old) for axis, old in quiet]
    normals = [
        chosen(number, kept * old + mixing * normal(next(fresh)), old)
        for number, old in enumerate(point.normals)
    ]
    state = with_digits(system, point.state, digits)
    return point._replace(state=state, digits=digits, normals=normals, seed=next_draw(point.seed))


def _scored(system: System, point: Point, scores: Sequence[Expr], parts: int) -> Point:
    """Of a point that has its new state. An escaped state still counts, unless a closed system has lost it.
    A score that is NaN becomes the height."""
    row, has_escaped = point.row + 1, as_condition(point.has_escaped)
    score, *others = with_inputs(scores, point.state, point.normals)
    for number, other in enumerate(others, 1):
        score = apply("select", point.guide < number, score, other)
    step = apply("floor", (row + 0.5) / parts) if parts > 1 else row
    is_scored = step > point.burn_in
    value = apply("select", is_scored, score, UNSCORED * (1 + point.burn_in - step))
    counts = ~has_escaped if system.is_closed else ~has_escaped | (is_scored & (score == score))
    if parts > 1:
        counts, has_escaped = counts & (row <= parts * step), has_escaped & (row <= parts * step)
    height = apply("select", counts & ~(value <= point.height), value, point.height)
    return point._replace(height=height, row=row, has_escaped=has_escaped)


def _stepped(system: System, point: Point) -> Point:
    if system.start:
        started = zip(with_inputs(system.start, point.state), point.state, strict=True)
        point = point._replace(state=[apply("select", point.row < 1, *pair) for pair in started])
    point, (image, parts, *_) = _kicked(system, point), system.substep
    part = point.row - parts * apply("floor", (point.row + 0.5) / parts)
    image = with_inputs(image, point.state, [part, *point.normals])
    exits = with_inputs(list(system.exits.values()), image)
    return point._replace(state=image, has_escaped=pairwise(operator.or_, exits))


def lanes_of(system: System) -> int:
    return lanes_for(system.image if system.has_equations else symbols(0, system.dimension))


class Stepper:
    """`scores` are graphs of a state and, as a second argument, of the normal numbers that led to it."""

    def __init__(self, system: System, scores: Sequence[Expr]) -> None:
        self.system, self.layout, self.lanes = system, Layout.of(system), lanes_of(system)
        point, size = Point.of(self.layout), self.layout.width + _CONTROLS
        if system.has_equations:
            point = _stepped(system, point)
        else:
            self._before_a_call = LaneFunction(_kicked(system, point).columns, size, self.lanes)
        point = _scored(system, point, scores, self.layout.parts)
        events = [point.has_escaped, ~(point.height < point.level), point.row >= point.deadline]
        self._function = LaneFunction(point.columns, size, self.lanes, events)
        self.code = self._function.code if system.has_equations else _NOT_COMPILED
        self.random = random_state(self.lanes, np.random.default_rng(0))  # which no graph here uses

    def room(self, count: int, burn_in: int, guide: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """For the points and the flags of so many chains."""
        blocks, width = -(-count // self.lanes), self.layout.width
        points = np.zeros((blocks, width + _CONTROLS, self.lanes))
        points[:, width + BURN_IN], points[:, width + GUIDE] = burn_in, guide
        return points, np.zeros(blocks, np.int64)

    def step(self, points: np.ndarray, flags: np.ndarray, count: int, rng: np.random.Generator) -> None:
        """From Python. Only a black box draws from `rng`."""
        if model := self.system.model:
            size, width, lanes = self.system.dimension, self.layout.width, points.swapaxes(1, 2)
            if model.functions["start"]:
                first = np.divmod(np.flatnonzero(points[:, width + ROW].ravel()[:count] == 0), self.lanes)
                if len(starts := lanes[*first, : self.system.box.dimension]):
                    lanes[*first, :size] = model.states(starts)
            self._before_a_call.into(points, points, flags, self.random, count)
            states = lanes[..., :size].reshape(-1, size)
            states[:count], points[:, width + HAS_ESCAPED].flat[:count] = model.advance(states[:count], rng)
            lanes[..., :size] = states.reshape(len(points), self.lanes, size)
        self._function.into(points, points, flags, self.random, count)
