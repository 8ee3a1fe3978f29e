"""The classical Runge-Kutta scheme, as a loop in a graph."""

from fractions import Fraction

from fmc_core.symbolic import expression
from fmc_core.symbolic.expression import Expr, Loop, apply, as_number, symbols, with_inputs

_MOMENTS = (Fraction(0), Fraction(1, 2), Fraction(1))  # of a step, at which the rates are asked for


def runge_kutta(rates: list[Expr], length: Expr, steps: int) -> Loop:
    driven, drive = with_drive_apart(rates)
    state, (turn,) = symbols(0, len(rates)), symbols(0, 1)
    table = symbols(1, len(_MOMENTS) * len(drive))
    early, middle, late = (table[place * len(drive) :][: len(drive)] for place in range(len(_MOMENTS)))

    def slopes_after(time: Expr, slopes: list[Expr], drive_then: list[Expr]) -> list[Expr]:
        moved = [z + time * slope for z, slope in zip(state, slopes, strict=True)]
        return with_inputs(driven, moved, drive_then)

    first = with_inputs(driven, state, early)
    second = slopes_after(length / 2, first, middle)
    third = slopes_after(length / 2, second, middle)
    fourth = slopes_after(length, third, late)
    sixth, parts = length / 6, zip(state, first, second, third, fourth, strict=True)
    return Loop(
        # The last slope is added last, since the next step waits for it.
        body=[z + sixth * (a + 2 * (b + c)) + sixth * d for z, a, b, c, d in parts],
        drive=[each for moment in _MOMENTS for each in with_inputs(drive, [], [(turn + moment) * length])],
        turns=steps,
    )


def with_drive_apart(rates: list[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The rates, with their parts that depend on time alone as a second argument; and those parts, which
    are the same in every interval, and so are tabulated."""
    is_of_state: dict[Expr, bool] = {}
    drive: dict[Expr, Expr] = {}

    def classify(node: Expr, below: list[bool]) -> bool:
        is_of_state[node] = any(below) or (node.op == "input" and node.argument == 0)
        return is_of_state[node]

    def tabulated(node: Expr) -> Expr:
        if node.is_constant or is_of_state[node]:
            return node
        return drive.setdefault(node, Expr("input", argument=1, axis=len(drive)))

    def rebuild(node: Expr, below: list[Expr]) -> Expr:
        if not (node.args and is_of_state.get(node)):
            return node
        pairs = zip(node.args, below, strict=True)
        operands = [new if is_of_state[old] else tabulated(old) for old, new in pairs]
        return node.with_arguments(operands) if node.op in ("loop", "item") else apply(node.op, *operands)

    expression.reduce_graph(rates, expression.varying_arguments, classify)
    rebuilt = zip(rates, expression.substituted(rates, rebuild), strict=True)
    driven = [new if is_of_state[old] else tabulated(old) for old, new in rebuilt]
    return driven, list(map(as_number, drive))
