"""Forward-mode differentiation of an expression graph."""

import operator
from collections.abc import Mapping, Sequence

from fmc_core.symbolic import expression
from fmc_core.symbolic.expression import Expr, Loop, apply, as_expr, reduce_graph, symbols


def directional_derivative(
    outputs: Sequence[Expr], direction: Sequence[Expr] | Mapping[int, Expr] = ()
) -> list[Expr]:
    """DF(z)·v, where z is the graph's first argument, and v is `direction` or else a second argument. Axes
    that `direction` lacks are held."""
    given = (
        direction
        if isinstance(direction, Mapping)
        else dict(enumerate(direction or symbols(1, len(outputs))))
    )
    return [_or_zero(slope) for _, slope in _with_slopes(outputs, given)]


def _with_slopes(outputs: Sequence[Expr], direction: Mapping[int, Expr]) -> list[tuple[Expr, Expr | None]]:
    """Each value too, as it comes from the loops that carry the slopes, so that no loop is run twice."""
    slope_axes: dict[Expr, dict[int, int]] = {}  # by loop, and by the axis of the value

    def derive(node: Expr, below: list[tuple[Expr, Expr | None]]) -> tuple[Expr, Expr | None]:
        if node.op == "input":
            return node, None if node.argument else direction.get(node.axis)
        values, slopes = [value for value, _ in below], [slope for _, slope in below]
        if node.loop and below:
            whole, axes = _doubled(node.loop, values, slopes)
            slope_axes[whole] = axes
            return whole, None
        node = node if all(map(operator.is_, values, node.args)) else node.with_arguments(values)
        if node.op == "item" and below:
            axis = slope_axes[values[0]].get(node.axis)
            return node, None if axis is None else Expr("item", node.args, axis=axis)
        if node.op in expression.CONDITIONS or node.op == "floor" or all(slope is None for slope in slopes):
            return node, None
        return node, chain_rule(node, slopes)

    return reduce_graph(outputs, expression.varying_arguments, derive)


def _doubled(loop: Loop, state: list[Expr], slopes: list[Expr | None]) -> tuple[Expr, dict[int, int]]:
    """The offset goes round beside the state, in each axis that it can ever reach."""
    size, varied = len(state), [axis for axis, slope in enumerate(slopes) if slope is not None]
    while True:
        following = _with_slopes(loop.body, dict(zip(varied, symbols(0, 2 * size)[size:], strict=False)))
        reached = {*varied, *(axis for axis, (_, slope) in enumerate(following) if slope is not None)}
        if len(reached) == len(varied):
            break
        varied = sorted(reached)
    body = [*(value for value, _ in following), *(_or_zero(following[axis][1]) for axis in varied)]
    whole = Expr(
        "loop", (*state, *(_or_zero(slopes[axis]) for axis in varied)), loop=loop._replace(body=body)
    )
    return whole, {axis: place for place, axis in enumerate(varied, size)}


def _or_zero(slope: Expr | None) -> Expr:
    return as_expr(0) if slope is None else slope


def chain_rule(node: Expr, slopes: list[Expr | None]) -> Expr:
    """None is a slope known to be zero, which costs no arithmetic."""
    if node.op == "select":
        return apply("select", node.args[0], _or_zero(slopes[1]), _or_zero(slopes[2]))
    if len(slopes) == 1:
        return _unary_rule(node, _or_zero(slopes[0]))
    (a, b), (da, db) = node.args, slopes
    if node.op == "hypot":
        return (a * _or_zero(da) + b * _or_zero(db)) / node
    if node.op == "atan2":
        return (b * _or_zero(da) - a * _or_zero(db)) / (a * a + b * b)
    if node.op == "mul" and a is b:
        return (a + a) * da
    if node.op in ("mul", "div"):
        da = None if da is None else da * b if node.op == "mul" else da / b
        db = None if db is None else a * db if node.op == "mul" else node / b * db
    if db is None:
        return _or_zero(da)
    if node.op in ("add", "mul"):
        return db if da is None else da + db
    return -db if da is None else da - db


def _unary_rule(node: Expr, slope: Expr) -> Expr:
    (a,) = node.args
    match node.op:
        case "neg":
            return -slope
        case "abs":
            return apply("select", a < 0, -slope, slope)
        case "sin":
            return apply("cos", a) * slope
        case "cos":
            return -apply("sin", a) * slope
        case "exp":
            return node * slope
        case "log":
            return slope / a
        case "sqrt":
            return slope / (node + node)
        case "tan":
            return (1 + node * node) * slope
        case "sinh":
            return apply("cosh", a) * slope
        case "cosh":
            return apply("sinh", a) * slope
        case "tanh":
            return slope / apply("cosh", a) ** 2
        case "asin":
            return slope / apply("sqrt", (1 - a) * (1 + a))
        case "acos":
            return -slope / apply("sqrt", (1 - a) * (1 + a))
        case "atan":
            return slope / (1 + a * a)
        case "asinh":
            return slope / apply("sqrt", a * a + 1)
        case "acosh":
            return slope / apply("sqrt", (a - 1) * (a + 1))
        case "atanh":
            return slope / ((1 - a) * (1 + a))
    raise NotImplementedError(node.op)
