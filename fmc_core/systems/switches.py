"""The surfaces at which a flow's rates jump, and the rates held to one side of each.

A switch is a comparison or a `floor` of the formula. Its mode is ±1 for the two sides of a comparison, and
the whole number for a `floor`. With the modes held, the rates are smooth even a little way past a surface.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmc_core.symbolic.arrays import sign
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import (
    Expr,
    apply,
    as_expr,
    merged,
    nodes_in_order,
    substituted,
    symbols,
    with_inputs,
)
from fmc_core.systems.dithering import has_branches
from fmc_core.systems.vector_field import Points

_MOST_SWITCHES = 256
_REACHES = np.array([1, 4, 32, 1024])  # times the region, within which a surface is looked for
_SEGMENTS, _BISECTIONS = 16, 64  # for each switch
_LEAST_JUMP, _BEYOND = 1e-7, 1e-3  # of a rate's typical size; and of a segment, that a step may overshoot
_HAIR = 1e-9  # of that, since the rates on the surface itself may be those of either side


class Held(NamedTuple):
    """Graphs of the state, the time and, as a third argument, the modes."""

    rates: list[Expr]
    modes: list[Expr]  # as the state and the time make them; these take no third argument
    crossings: list[tuple[Expr, int, Expr]]  # when which mode no longer holds, and its next value


def _with_signs(rates: Sequence[Expr]) -> list[Expr]:
    """x/|x| is a sign, but has no comparison, and no value on the surface."""

    def as_sign(node: Expr, below: list[Expr]) -> Expr | None:
        for size, value in (below, below[::-1]) if node.op == "div" else ():
            if size.op == "abs" and size.args[0] is value:
                return sign(value)
        return None

    return substituted(merged(rates), as_sign)


def _surface(switch: Expr) -> frozenset[int]:
    return frozenset(map(id, switch.args))


def _mode(switch: Expr) -> Expr:
    return switch if switch.op == "floor" else apply("select", switch, as_expr(1), as_expr(-1))


def held(rates: Sequence[Expr], switches: Sequence[Expr]) -> Held:
    graph = merged([*_with_signs(rates), *switches]) if switches else list(rates)
    rates, switches = graph[: len(rates)], graph[len(rates) :]
    places = {_surface(switch): place for place, switch in enumerate(switches)}
    crossings: list[tuple[Expr, int, Expr]] = []

    def by_mode(node: Expr, below: list[Expr]) -> Expr | None:
        if node.op not in ("lt", "le", "floor") or (place := places.get(_surface(node))) is None:
            return None
        mode, is_listed = Expr("input", argument=2, axis=place), node is switches[place]
        if node.op == "floor":
            crossings.extend([(below[0] < mode, place, mode - 1), (mode + 1 < below[0], place, mode + 1)])
            return mode
        crossings.extend([(mode * (below[1] - below[0]) < 0, place, -mode)] * is_listed)
        return mode > 0 if node.args[0] is switches[place].args[0] else mode < 0

    return Held(substituted(rates, by_mode), list(map(_mode, switches)), crossings)


def is_piecewise_smooth(rates: Sequence[Expr], switches: Sequence[Expr]) -> bool:
    """Whether the rates have no branches but those of these switches."""
    given = symbols(0, len(rates)), symbols(1, 1), [as_expr(1)] * len(switches)

    def decided(node: Expr, below: list[Expr]) -> Expr | None:
        return below[1] + below[2] if switches and node.op == "select" and below[0].is_constant else None

    return not any(has_branches(substituted(with_inputs(held(rates, switches).rates, *given), decided)))


@np.errstate(all="ignore")
def find_switches(rates: Sequence[Expr], points: Points) -> list[Expr]:
    """Those at which the rates jump, and past which they can be held. `points` fill the region."""
    nodes = nodes_in_order(merged(_with_signs(rates)))
    abrupt = (node for node in nodes if node.op in ("lt", "le", "floor") and not node.is_constant)
    candidates = list({_surface(node): node for node in abrupt}.values())
    if not 0 < len(candidates) <= _MOST_SWITCHES:
        return []
    plain, modes = array_function(rates), array_function(list(map(_mode, candidates)))
    typical = np.quantile(np.abs(np.nan_to_num(plain(points.states, points.times[None]))), 0.9, axis=1)

    def split(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return rows[:-1], rows[-1:]

    middle, reaches = points.states.mean(axis=1, keepdims=True), np.resize(_REACHES, len(points.times))
    spread = np.vstack([middle + reaches * (points.states - middle), points.times])
    owners, low, high = _segments(modes(*split(spread)), spread, reaches)
    each, beyond = (owners, np.arange(len(owners))), _BEYOND * (high - low)
    for _ in range(_BISECTIONS):
        half = (low + high) / 2
        low, high = np.where(modes(*split(half))[each] == modes(*split(low))[each], [half, high], [low, half])
    before, after = (plain(*split(side)) for side in (low - _HAIR * beyond, high + _HAIR * beyond))
    jumps = (np.abs(after - before) > _LEAST_JUMP * typical[:, None]).any(axis=0)

    holding, fails = array_function(held(rates, candidates).rates), np.zeros(len(owners), bool)
    for near, far in ((low - beyond, high + beyond), (high + beyond, low - beyond)):
        given = modes(*split(far))
        given[each] = modes(*split(near))[each]
        fails |= (np.isfinite(plain(*split(far))) & ~np.isfinite(holding(*split(far), given))).any(axis=0)
    return [candidates[place] for place in np.setdiff1d(owners[jumps], owners[fails])]


def _segments(
    modes: np.ndarray, points: np.ndarray, reaches: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of points between which a mode changes, as near to the region as may be, and whose mode it is."""
    rng, found = np.random.default_rng(0), []
    for place, own in enumerate(modes):
        for reach in _REACHES:
            usable = np.flatnonzero((reaches <= reach) & np.isfinite(own))
            if len(set(own[usable])) > 1:
                firsts = rng.choice(usable, _SEGMENTS)
                found += [(place, one, rng.choice(usable[own[usable] != own[one]])) for one in firsts]
                break
    owners, first, second = np.array(found, int).reshape(-1, 3).T
    return owners, points[:, first], points[:, second]
