"""Catches a noisy orbit that enters the escape region between the ends of a step.

Testing the ends alone would have the weak order ½. Between them each comparison's gap is a Brownian bridge,
which goes from m to m′ and crosses zero with the chance exp(−2 m m′/σ²h) (Gobet, 2000).
"""

import operator
from typing import NamedTuple

from fmc_core.symbolic.arrays import pairwise
from fmc_core.symbolic.derivative import directional_derivative
from fmc_core.symbolic.expression import Expr, apply, as_expr, as_number, merged, symbols, with_inputs
from fmc_core.symbolic.loops import only_if
from fmc_core.symbolic.margins import margin
from fmc_core.systems.amplitudes import Column, axes_used, combined, moved
from fmc_core.systems.exits import exits_by_site

_FARTHEST = 18  # in m m′/σ²h, since no draw is as rare as exp(−36)
_MOST_GATED = 6  # coordinates. Among more, some wall is usually near, and a tape has no use for a gate.


class _Wall(NamedTuple):
    distance: Expr  # m m′/σ²h
    mirroring: Column  # the way to the end's mirror image, along the noise


def _gaps(escape: Expr) -> list[Expr]:
    """Those of its comparisons that vary smoothly. An `if` or a count hides them within a constant one."""
    gaps, pending, seen = [], merged(list(exits_by_site(escape).values())), set[Expr]()
    while pending:
        if (node := pending.pop()) in seen:
            continue
        seen.add(node)
        if node.op in ("lt", "le") and _has_a_slope(gap := margin(node)):
            gaps.append(gap)
        else:
            pending += node.args
    return gaps


def _has_a_slope(gap: Expr) -> bool:
    (slope,) = directional_derivative([gap], dict.fromkeys(axes_used([gap]), symbols(1, 1)[0]))
    return not slope.is_constant


def _walls(
    escape: Expr, ends: tuple[list[Expr], list[Expr]], noises: list[Column], length: Expr
) -> list[_Wall]:
    walls = []
    for gap in _gaps(escape):
        used = axes_used([gap])
        if not (near := [column for column in noises if used & column.keys()]):
            continue
        slopes = [_slope(gap, ends[1], column) for column in near]
        variance = pairwise(operator.add, [slope * slope for slope in slopes])
        first, last = (with_inputs([gap], state)[0] for state in ends)
        reach = last / variance
        walls.append(_Wall(first * reach / length, combined(near, [-2 * reach * slope for slope in slopes])))
    return walls


def _slope(gap: Expr, state: list[Expr], column: Column) -> Expr:
    along = dict(zip(column, symbols(1, len(column)), strict=True))
    return with_inputs(directional_derivative([gap], along), state, list(column.values()))[0]


def stopped_at_entry(
    escape: Expr, before: list[Expr], after: list[Expr], noises: list[Column], length: Expr, draw: Expr
) -> list[Expr]:
    """The end of the step, or else a state in the escape region, which later steps leave as it is."""
    walls = _walls(escape, (before, after), noises, length)

    def within(reach: Expr) -> list[Expr]:
        return [(wall.distance > 0) & (wall.distance < reach) for wall in walls]

    def mirrored(end: list[Expr]) -> list[Expr]:
        crossings = zip(within(-apply("log", 0.5 - draw) / 2), walls, strict=True)
        ways = [
            {axis: apply("select", has_crossed, way, as_expr(0)) for axis, way in wall.mirroring.items()}
            for has_crossed, wall in crossings
        ]
        image = moved(end, combined(ways))
        counts = with_inputs([escape], image)[0] & ~with_inputs([escape], end)[0]
        return [apply("select", counts, *pair) for pair in zip(image, end, strict=True)]

    if walls and len(after) <= _MOST_GATED:
        after = only_if(as_number(pairwise(operator.or_, within(as_expr(_FARTHEST)))), mirrored, after)
    elif walls:
        after = mirrored(after)
    was_out = with_inputs([escape], before)[0]
    return [apply("select", was_out, *pair) for pair in zip(before, after, strict=True)]
