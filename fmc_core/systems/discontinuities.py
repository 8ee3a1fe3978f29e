"""Tells whether a flow's rates jump between some states. An integrator's tangent misses the stretching there.

However a jump is written, some part of the formula changes its sign there, or passes the middle of its range.
So each such part is bisected between two of the states, and the rates are compared on either side. Beyond
what their slope explains, they change by the same amount over any short distance only at a jump.
"""

import numpy as np

from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import CONDITIONS, FUNCTIONS, Expr, nodes_in_order, shapes_of
from fmc_core.systems.vector_field import Points, Rates

_ABRUPT = frozenset({"lt", "le", "abs", "floor", "div", *FUNCTIONS}) - {"sin", "cos", "sinh", "cosh"}
_MOST_PARTS, _MOST_NUMBERS, _SEGMENTS, _BISECTIONS = 96, 2**16, 8, 46
_FINE, _WIDEST = 1e-9, 1e-2  # distances, as shares of a coordinate's range
_LEAST_JUMP, _LEAST_STEEP = 1e-7, 1e-3  # of a rate's typical size
# Over a fourfold range of distances. A smooth change grows 64-fold, and that at a square root's cusp twofold.
_SAME = 1.2


def may_jump(graph: list[Expr]) -> bool:
    return bool(_switches(graph))


def _switches(graph: list[Expr]) -> list[Expr]:
    """The parts to bisect. In a large graph, some of each shape."""

    def is_abrupt(node: Expr) -> bool:
        return node.op in _ABRUPT and not (node.args[1] if node.op == "div" else node).is_constant

    abrupt = list(filter(is_abrupt, nodes_in_order(graph)))
    margins = [node.args[0] - node.args[1] for node in abrupt if node.op in CONDITIONS]
    of_state: set[Expr] = set()
    for node in nodes_in_order([*abrupt, *margins]):
        if (node.op == "input" and not node.argument) or not of_state.isdisjoint(node.args):
            of_state.add(node)
    nodes = nodes_in_order([*margins, *abrupt])
    parts = [node for node in nodes if node in of_state and node.op not in CONDITIONS]
    shapes, met, ranks = shapes_of(parts), dict[int, int](), {}
    for node in parts:
        ranks[node] = met[shapes[node]] = met.get(shapes[node], 0) + 1
    return sorted(parts, key=ranks.__getitem__)[:_MOST_PARTS]


def has_jumps(rates: Rates, points: Points, ranges: np.ndarray, step: float) -> bool:
    """Or a change so steep that steps of this length pass over it, which is the same to the tangent."""
    if not (switches := _switches(rates.graph)):
        return False
    rng, scale = np.random.default_rng(0), ranges[:, None]
    finite = np.flatnonzero(np.isfinite(points.states).all(axis=0))
    points = points.take(rng.permutation(finite)[: max(_MOST_NUMBERS // len(ranges), 256)])
    with np.errstate(all="ignore"):
        typical = np.quantile(np.abs(np.nan_to_num(rates(*points))), 0.9, axis=1, keepdims=True)
        crossings, directions, kinds = _crossings(switches, points, rng)
        if not len(kinds):
            return False
        directions = directions / np.abs(directions / scale).max(axis=0)

        def is_level(distance: float | np.ndarray, least: float) -> np.ndarray:
            offsets = (part * distance * directions for part in (0.5, 1, 2))
            changes = np.array([_unexplained(rates, crossings, each) for each in offsets])
            smallest, largest = np.abs(changes).min(axis=0), np.abs(changes).max(axis=0)
            beyond = rates(crossings.states + distance * directions, crossings.times)
            sizes = typical + np.abs(np.nan_to_num(beyond))
            return ((smallest > least * sizes) & (largest < _SAME * smallest)).any(axis=0)

        if is_level(_FINE, _LEAST_JUMP).any():
            return True
        sides = (rates(crossings.states + sign * _WIDEST * directions, crossings.times) for sign in (-1, 1))
        speeds = np.max([np.abs(each / scale).max(axis=0) for each in sides], axis=0)
        distance = np.minimum(step * speeds / 2, _WIDEST)
        is_steep = is_level(distance, _LEAST_STEEP) & _peaks(rates, crossings, distance * directions)
    # Most of a part's crossings, since a segment may pass close by a singular point that no orbit meets.
    return bool((2 * np.bincount(kinds, is_steep) > np.bincount(kinds)).any())


def _crossings(
    switches: list[Expr], points: Points, rng: np.random.Generator
) -> tuple[Points, np.ndarray, np.ndarray]:
    """Where a part passes a level between two points, along which direction, and which part and level."""
    evaluate = array_function(switches)
    found = []
    for part, values in enumerate(evaluate(points.states, points.times[None]).astype(float)):
        known = values[np.isfinite(values)]
        for kind, level in enumerate([0.0, (known.min() + known.max()) / 2] if len(known) else [], 2 * part):
            above, below = np.flatnonzero(values > level), np.flatnonzero(values <= level)
            if len(above) and len(below):
                ends = zip(rng.choice(above, _SEGMENTS), rng.choice(below, _SEGMENTS), strict=True)
                found += [(part, kind, level, *pair) for pair in ends]
    table = np.array(found).reshape(-1, 5).T
    levels, (parts, kinds, first, second) = table[2], table[[0, 1, 3, 4]].astype(int)
    (high, times), low = points.take(first), points.states[:, second]

    def is_above(states: np.ndarray) -> np.ndarray:
        return evaluate(states, times[None])[parts, np.arange(len(parts))] > levels

    directions, crosses = high - low, ~is_above(low)  # at the first point's time too
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = np.where(is_above(middle), [low, middle], [middle, high])
    return Points(low, times).take(crosses), directions[:, crosses], kinds[crosses]


def _peaks(rates: Rates, points: Points, offsets: np.ndarray) -> np.ndarray:
    """Whether the slope there is unlike that on both sides. Beside a kink it is like one of them."""
    states, times = points
    low, here, high = (rates.slope(states + side * offsets, times, offsets) for side in (-1, 0, 1))
    unlike = np.minimum(np.abs(here - low), np.abs(here - high))
    return (~(unlike <= np.abs(_unexplained(rates, points, offsets)) / 4)).any(axis=0)


def _unexplained(rates: Rates, points: Points, offsets: np.ndarray) -> np.ndarray:
    """The rates' change from one side to the other, less the trapezoid rule's integral of their slope."""
    low, high, times = points.states - offsets, points.states + offsets, points.times
    slopes = rates.slope(low, times, high - low) + rates.slope(high, times, high - low)
    return rates(high, times) - rates(low, times) - slopes / 2
