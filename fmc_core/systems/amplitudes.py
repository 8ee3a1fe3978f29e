"""The amplitudes of a flow's noise, as a sparse matrix with a column for each independent Wiener process."""

import operator
from collections import Counter
from collections.abc import Sequence

from fmc_core.symbolic.arrays import pairwise
from fmc_core.symbolic.expression import Expr, apply, as_expr, nodes_in_order, with_inputs
from fmc_core.systems.dithering import has_branches

Column = dict[int, Expr]  # by axis


def entries(columns: list[Column]) -> list[Expr]:
    return [amplitude for column in columns for amplitude in column.values()]


def axes_used(graph: Sequence[Expr]) -> set[int]:
    """Of the state."""
    return {node.axis for node in nodes_in_order(graph) if node.op == "input" and not node.argument}


def amplitudes_at(columns: list[Column], state: list[Expr], time: Expr) -> list[Column]:
    values = iter(with_inputs(entries(columns), state, [time]))
    return [{axis: next(values) for axis in column} for column in columns]


def combined(columns: list[Column], factors: Sequence[Expr] = ()) -> Column:
    """Their sum, each times its factor if it has one."""
    terms: dict[int, list[Expr]] = {}
    for place, column in enumerate(columns):
        for axis, amplitude in column.items():
            terms.setdefault(axis, []).append(amplitude * factors[place] if factors else amplitude)
    return {axis: pairwise(operator.add, each) for axis, each in terms.items()}


def moved(state: list[Expr], by: Column) -> list[Expr]:
    return [z + by[axis] if axis in by else z for axis, z in enumerate(state)]


def are_separate(columns: list[Column]) -> bool:
    """Whether each has smooth amplitudes, which depend on no coordinate that another moves."""
    movers = Counter(axis for column in columns for axis in column)
    is_coupled = (movers[axis] > (axis in each) for each in columns for axis in axes_used(entries([each])))
    return not (any(is_coupled) or any(has_branches(entries(columns))))


def kick(columns: list[Column], state: list[Expr], time: Expr, length: Expr, normals: list[Expr]) -> Column:
    """What the noise alone does in a step. Separate noises take Platen's explicit scheme of weak order 2
    (Kloeden and Platen, 1992, section 15.1), and others Euler's."""
    root, here = apply("sqrt", length), amplitudes_at(columns, state, time)
    plain = combined(here, [root * each for each in normals])
    if not (axes_used(entries(columns)) and are_separate(columns)):
        return plain
    trial_points = (moved(state, combined(here, [sign * root] * len(here))) for sign in (1, -1))
    up, down = (amplitudes_at(columns, point, time) for point in trial_points)
    terms = [
        {axis: (a[axis] - 2 * g[axis] + b[axis]) * xi + (a[axis] - b[axis]) * (xi * xi - 1) for axis in g}
        for a, g, b, xi in zip(up, here, down, normals, strict=True)
    ]
    # An amplitude such as √x may have no value at the trial points.
    return {
        axis: plain[axis] + root / 4 * apply("select", abs(term) < 2**1023, term, as_expr(0))
        for axis, term in combined(terms).items()
    }
