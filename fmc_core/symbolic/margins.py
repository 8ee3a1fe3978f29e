"""How far a condition is from holding, and whether it may come to hold along a line."""

import itertools
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from fmc_core.symbolic.conditions import comparisons, parts
from fmc_core.symbolic.derivative import directional_derivative
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, apply, reduce_graph, symbols, with_inputs

_ALIKE = 16  # a factor between the spreads of two comparisons that is left as it is


def margin(condition: Expr, factors: Mapping[Expr, Fraction] = {}) -> Expr:
    """A number that is negative where the condition holds. Some comparisons may count with a factor."""

    def combined(test: Expr, below: list[Expr]) -> Expr:
        if not below:
            gap = test.args[0] - test.args[1]
            return gap * factors[test] if test in factors else gap
        if test.op == "not":
            return -below[0]
        return apply("select", below[0] < below[1], *below[:: 1 if test.op == "or" else -1])

    return reduce_graph([condition], parts, combined)[0]


def balanced_margin(condition: Expr, points: np.ndarray) -> Expr:
    """One in which each comparison varies about as much over these columns, so that none hides another."""
    tests = comparisons(condition)
    gaps = np.nan_to_num(array_function(list(map(margin, tests)))(points))
    spreads = np.ptp(np.quantile(gaps, [0.1, 0.9], axis=1), axis=0)
    powers = (np.log(spreads.max() / spreads[spreads > 0]) / np.log(_ALIKE)).astype(int).tolist()
    varying = itertools.compress(tests, spreads > 0)
    factors = {test: Fraction(_ALIKE**power) for test, power in zip(varying, powers, strict=True) if power}
    return margin(condition, factors)


def with_slopes(
    graph: Sequence[Expr], point: Sequence[Expr], direction: Sequence[Expr]
) -> tuple[list[Expr], list[Expr]]:
    slopes = directional_derivative(graph, symbols(1, len(direction)))
    both = with_inputs([*graph, *slopes], point, direction)
    return both[: len(graph)], both[len(graph) :]


def may_hold(condition: Expr, point: Sequence[Expr], direction: Sequence[Expr], reach: Expr) -> Expr:
    """Anywhere between the point and that far along the direction, if each comparison keeps its slope. A
    margin that an orbit grazes is convex, and so lies above its tangent."""
    tests = comparisons(condition)
    gaps = dict(
        zip(tests, zip(*with_slopes(list(map(margin, tests)), point, direction), strict=True), strict=True)
    )

    def may_hold_and_fail(test: Expr, below: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
        if not below:
            now, later = gaps[test][0], gaps[test][0] + reach * gaps[test][1]
            return (now < 0) | (later < 0), (now > 0) | (later > 0)
        if test.op == "not":
            return below[0][::-1]
        holds, fails = zip(*below, strict=True)
        return apply(test.op, *holds), apply("or" if test.op == "and" else "and", *fails)

    return reduce_graph([condition], parts, may_hold_and_fail)[0][0]
