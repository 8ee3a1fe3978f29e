"""The logic of a condition: its comparisons, and those that it can do without."""

import numpy as np

from fmc_core.symbolic.expression import Expr, apply, merged, reduce_graph

_MOST_TABULATED = 16  # comparisons
_LOGIC = {"and": np.logical_and, "or": np.logical_or, "not": np.logical_not}


def parts(test: Expr) -> tuple[Expr, ...]:
    return test.args if test.op in _LOGIC else ()


def comparisons(condition: Expr) -> list[Expr]:
    tests: list[Expr] = []
    reduce_graph([condition], parts, lambda test, below: None if below else tests.append(test))
    return tests


def simplified(condition: Expr) -> Expr:
    """Without the comparisons that never decide it, such as those that only divide a region among exits. It
    may differ where one of those compares a NaN."""
    (condition,) = merged([condition])
    sides = {
        test: test.args if test.op == "lt" else test.args[::-1]  # a ≤ b is taken for not b < a
        for test in comparisons(condition)
    }
    names = {test: tuple(map(id, pair)) for test, pair in sides.items()}
    axes = list(dict.fromkeys(names.values()))
    if len(axes) > _MOST_TABULATED:
        return condition
    is_less = dict(zip(axes, np.indices([2] * len(axes), bool), strict=True))

    def truth(test: Expr, below: list[np.ndarray]) -> np.ndarray:
        return _LOGIC[test.op](*below) if below else is_less[names[test]] ^ (test.op == "le")

    (table,) = reduce_graph([condition], parts, truth)
    idle = {name for axis, name in enumerate(axes) if not np.diff(table, axis=axis).any()}

    def pruned(test: Expr, below: list[Expr | bool]) -> Expr | bool:
        if not below:
            return test.op == "le" if names[test] in idle else test
        if test.op == "not":
            return not below[0] if isinstance(below[0], bool) else ~below[0]
        decides = test.op == "or"
        if any(each is decides for each in below):
            return decides
        left = list({id(each): each for each in below if isinstance(each, Expr)}.values())
        return apply(test.op, *left) if len(left) > 1 else left[0] if left else not decides

    (found,) = reduce_graph([condition], parts, pruned)
    return found if isinstance(found, Expr) else condition
