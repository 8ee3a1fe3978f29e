"""Splits a lattice's one condition of escape, such as `np.any(x > 1)`, into a condition for each site.

The walk climbs by bringing sites inside one at a time, so it must be able to count those that are outside.
"""

import operator
from collections import defaultdict
from collections.abc import Iterator

from fmc_core.symbolic.arrays import pairwise
from fmc_core.symbolic.expression import Expr, apply, nodes_in_order

_LEAST_SITES = 4  # with fewer, there is little to count


def _operands(node: Expr, of_a_maximum: bool) -> tuple[Expr, ...]:
    """Of a maximum, or else of a minimum. Any other node has none."""
    if node.op != "select" or node.args[0].op not in ("lt", "le"):
        return ()
    lesser, greater = node.args[0].args[:: 1 if of_a_maximum else -1]
    return (lesser, greater) if node.args[1] is greater and node.args[2] is lesser else ()


def _parts(test: Expr, holds: bool) -> list[Expr]:
    """Tests of which one `holds`, or fails, just when this one does."""
    if test.op == ("or" if holds else "and"):
        return list(test.args)
    if test.op not in ("lt", "le"):
        return []
    left, right = test.args
    by_right = [apply(test.op, left, each) for each in _operands(right, holds)]
    return by_right or [apply(test.op, each, right) for each in _operands(left, not holds)]


def _alternatives(condition: Expr) -> Iterator[Expr]:
    pending = [(condition, True)]
    while pending:
        test, holds = pending.pop()
        if test.op == "not":
            pending.append((test.args[0], not holds))
        elif parts := _parts(test, holds):
            pending += [(part, holds) for part in parts]
        else:
            yield test if holds else ~test


def exits_by_site(condition: Expr) -> dict[int, Expr]:
    """Each is filed under the first coordinate on which it depends."""
    by_axis = defaultdict(list)
    for test in _alternatives(condition):
        axes = (node.axis for node in nodes_in_order([test]) if node.op == "input")
        by_axis[min(axes, default=0)].append(test)
    if len(by_axis) < _LEAST_SITES:
        return {0: condition}
    return {axis: pairwise(operator.or_, tests) for axis, tests in sorted(by_axis.items())}
