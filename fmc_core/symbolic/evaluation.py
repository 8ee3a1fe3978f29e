"""Evaluates expression graphs in gmpy2, or on NumPy arrays of doubles."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from types import CodeType
from typing import TypeVar, cast

import gmpy2
import numpy as np

from fmc_core.symbolic.expression import (
    FUNCTIONS,
    Expr,
    arguments,
    numpy_name,
    reduce_graph,
    varying_arguments,
)

Number = TypeVar("Number")

_FUNCTIONS = (*FUNCTIONS, "floor")
EXPONENT_BITS = 0x7FF << 52
_SOURCE = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-{}",
    "abs": "abs({})",
    "lt": "{} < {}",
    "le": "{} <= {}",
    "and": "{} & {}",
    "or": "{} | {}",
    "not": "{} ^ True",
}
_EXACT: dict[str, Callable[..., object]] = {name: getattr(gmpy2, name) for name in _FUNCTIONS} | {
    "select": lambda c, a, b: a if c else b,
    "floor": gmpy2.rint_floor,  # gmpy2.floor makes an integer, and so raises on NaN
}
_DOUBLE: dict[str, Callable[..., object]] = {
    **{name: getattr(np, numpy_name(name)) for name in _FUNCTIONS},
    "select": np.where,
    # The power of two at or below a double's size.
    "binade": lambda values: (np.asarray(values).view(np.int64) & EXPONENT_BITS).view(float),
}
_BITS_BEFORE_ROUNDING = 160


def exact_function(outputs: Sequence[Expr]) -> Callable[..., list[gmpy2.mpfr]]:
    """A function of lists of `mpfr`. Make it and call it inside the same `gmpy2.context`."""
    return _build(outputs, varying_arguments, _EXACT, exact_constant)


def array_function(outputs: Sequence[Expr]) -> Callable[..., np.ndarray]:
    """A function of arrays whose first axis is the coordinate."""
    function = _build(outputs, varying_arguments, _DOUBLE, double_constant)

    def evaluate(*points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array(np.broadcast_arrays(*function(*points), points[-1][0])[:-1])

    return evaluate


def exact_constant(node: Expr) -> gmpy2.mpfr:
    if node.op == "pi":
        return gmpy2.const_pi()
    if node.op == "number":
        return gmpy2.mpfr(gmpy2.mpq(node.number.numerator, node.number.denominator))
    return _build([node], arguments, _EXACT, exact_constant)()[0]


def double_constant(node: Expr) -> float:
    with gmpy2.context(precision=_BITS_BEFORE_ROUNDING):
        value = exact_constant(node)
    return value if isinstance(value, bool) else float(value)


def _build(
    outputs: Sequence[Expr],
    children: Callable[[Expr], tuple[Expr, ...]],
    functions: Mapping[str, Callable[..., object]],
    constant: Callable[[Expr], Number],
) -> Callable[..., list[Number]]:
    """Straight-line Python for the graph. Only fixed templates and integers enter the source."""
    namespace: dict[str, object] = dict(functions)
    lines: list[str] = []

    def emit(node: Expr, operands: list[str]) -> str:
        name = f"v{len(lines) + len(namespace)}"
        if node.op == "input":
            lines.append(f"{name} = p{node.argument:d}[{node.axis:d}]")
        elif operands and node.op in functions:
            lines.append(f"{name} = {node.op}({', '.join(operands)})")
        elif operands:
            lines.append(f"{name} = " + _SOURCE[node.op].format(*operands))
        else:
            namespace[name] = constant(node)
        return name

    results = reduce_graph(outputs, children, emit)
    body = "\n    ".join([*lines, f"return [{', '.join(results)}]"])
    exec(_compiled(body), namespace)
    return cast(Callable[..., list[Number]], namespace["function"])


@lru_cache(maxsize=32)  # the same graph is built again for each precision
def _compiled(body: str) -> CodeType:
    return compile(f"def function(p0=None, p1=None):\n    {body}", "<map>", "exec")
