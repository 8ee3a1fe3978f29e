"""Expression graphs: what a map's Python function leaves behind when it is run on symbols.

Arithmetic is recorded in the order it was written, and numbers stay exact, so the one graph can be
evaluated in doubles or at any precision.
"""

from __future__ import annotations

import math
import numbers
import operator
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextvars import ContextVar
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, TypeVar

import numpy as np

from fmc_core.errors import FmcError

Node = TypeVar("Node", bound=Hashable)
Result = TypeVar("Result")

CONDITIONS = frozenset({"lt", "le", "and", "or", "not"})
# By their names in C and gmpy2. The last two take two arguments.
FUNCTIONS = (
    *("sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "atan2", "hypot"),
)
_RATIONAL: dict[str, Callable[..., Fraction | int]] = {"div": operator.truediv, "floor": math.floor}
_RATIONAL |= {name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs")}
_TYPED_DIGITS = 14  # a float with more digits than this was computed, not typed

# Answers `if condition:` while a function is being traced.
branch_chooser: ContextVar[Callable[[Expr], bool]] = ContextVar("branch_chooser")


def _binary(build: Callable[[Expr, Expr], Expr]) -> Callable[[Expr, object], Expr]:
    def method(self: Expr, other: object) -> Expr:
        if not isinstance(other, Expr | numbers.Real | Decimal):
            return NotImplemented
        return build(self, as_expr(other))

    return method


def _arithmetic(build: Callable[[Expr, Expr], Expr], of_pairs: str) -> Callable[[Expr, object], Expr]:
    """With a complex number it gives a pair, by that method of `complex_pairs.py`."""
    of_reals = _binary(build)

    def method(self: Expr, other: object) -> Expr:
        if not isinstance(other, complex | np.complexfloating):
            return of_reals(self, other)
        from fmc_core.symbolic.complex_pairs import as_pair

        return getattr(as_pair(self), of_pairs)(other)

    return method


def _unary(op: str) -> Callable[[Expr], Expr]:
    return lambda self: apply(op, self)


class Loop(NamedTuple):
    """A graph that is applied again and again, such as an integrator's step.

    With no number of turns, it goes on while the first number of its state is positive. Only such a loop may
    lie within another. It is for what is rarely needed, and costs next to nothing elsewhere.
    """

    body: list[Expr]  # the next state, from the state and, as a second argument, the drive
    drive: list[Expr]  # what depends only on the number of the turn, which is its argument
    turns: int

    def of(self, state: Sequence[Expr]) -> list[Expr]:
        whole = Expr("loop", tuple(state), loop=self)
        return [Expr("item", (whole,), axis=axis) for axis in range(len(state))]


class Expr:
    """A node: an operation on other nodes, an exact `number`, `pi`, an `input` (argument, axis), a `loop`,
    or an `item` (axis) of a loop's last state."""

    __slots__ = ("args", "argument", "axis", "is_constant", "loop", "number", "op", "rounded")

    def __init__(
        self,
        op: str,
        args: tuple[Expr, ...] = (),
        *,
        number: Fraction = Fraction(0),
        argument: int = 0,
        axis: int = 0,
        loop: Loop | None = None,
        rounded: float | None = None,
    ) -> None:
        self.loop = loop
        self.rounded = rounded  # of a number: a computed float that went into it
        self.op, self.args, self.number, self.argument, self.axis = op, args, number, argument, axis
        self.is_constant: bool = op != "input" and all(arg.is_constant for arg in args)

    __hash__ = object.__hash__
    __add__ = _arithmetic(lambda a, b: apply("add", a, b), "__add__")
    __radd__ = _arithmetic(lambda a, b: apply("add", b, a), "__radd__")
    __sub__ = _arithmetic(lambda a, b: apply("sub", a, b), "__sub__")
    __rsub__ = _arithmetic(lambda a, b: apply("sub", b, a), "__rsub__")
    __mul__ = _arithmetic(lambda a, b: apply("mul", a, b), "__mul__")
    __rmul__ = _arithmetic(lambda a, b: apply("mul", b, a), "__rmul__")
    __truediv__ = _arithmetic(lambda a, b: apply("div", a, b), "__truediv__")
    __rtruediv__ = _arithmetic(lambda a, b: apply("div", b, a), "__rtruediv__")
    __floordiv__ = _binary(lambda a, b: apply("floor", a / b))
    __rfloordiv__ = _binary(lambda a, b: apply("floor", b / a))
    __mod__ = _binary(lambda a, b: a - b * (a // b))
    __rmod__ = _binary(lambda a, b: b - a * (b // a))
    __pow__ = _arithmetic(lambda a, b: _power(a, b), "__pow__")
    __rpow__ = _arithmetic(lambda a, b: _power(b, a), "__rpow__")
    __lt__ = _binary(lambda a, b: apply("lt", a, b))
    __le__ = _binary(lambda a, b: apply("le", a, b))
    __gt__ = _binary(lambda a, b: apply("lt", b, a))
    __ge__ = _binary(lambda a, b: apply("le", b, a))
    __eq__ = _binary(lambda a, b: apply("and", a <= b, b <= a))  # type: ignore[assignment]
    __ne__ = _binary(lambda a, b: apply("or", a < b, b < a))  # type: ignore[assignment]
    __and__ = __rand__ = _binary(lambda a, b: apply("and", a, b))
    __or__ = __ror__ = _binary(lambda a, b: apply("or", a, b))
    __invert__ = _unary("not")
    __neg__ = _unary("neg")
    __abs__ = _unary("abs")
    __floor__ = _unary("floor")
    # NumPy's functions call the method of their own name.
    sin, cos, tan, exp, log, sqrt = map(_unary, ("sin", "cos", "tan", "exp", "log", "sqrt"))
    sinh, cosh, tanh = map(_unary, ("sinh", "cosh", "tanh"))
    arcsin, arccos, arctan = map(_unary, ("asin", "acos", "atan"))
    arcsinh, arccosh, arctanh = map(_unary, ("asinh", "acosh", "atanh"))
    arctan2 = _binary(lambda a, b: apply("atan2", a, b))
    hypot = _binary(lambda a, b: apply("hypot", a, b))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> object:
        from fmc_core.symbolic.arrays import apply_beside_node

        return apply_beside_node(ufunc, method, inputs, options)

    @property
    def real(self) -> Expr:
        return self

    @property
    def imag(self) -> Expr:
        return as_expr(0)

    def conjugate(self) -> Expr:
        return self

    def with_arguments(self, args: Sequence[Expr]) -> Expr:
        return Expr(self.op, tuple(args), axis=self.axis, loop=self.loop)

    def __repr__(self) -> str:
        return "symbol"

    def __pos__(self) -> Expr:
        return self

    def __bool__(self) -> bool:
        if self.op == "number":
            return bool(self.number)
        if (choose := branch_chooser.get(None)) is None:
            raise FmcError("fmc's pi and functions give symbols, for use in a rule; on numbers use NumPy's")
        return choose(as_condition(self))

    def __index__(self) -> int:
        if self.op != "number":
            raise FmcError("a coordinate is used as a whole number; use floor(x) or a comparison")
        if self.number.denominator != 1:
            raise FmcError(f"{float(self.number):g} is used as an index, a count, or to multiply a list")
        return int(self.number)

    def __float__(self) -> float:
        if self.op == "number" and self.number.denominator == 1 and abs(self.number) < 2**53:
            return float(self.number)  # as np.arange(N) asks
        raise FmcError(
            "float(), complex(), the math module and float arrays drop a value to double precision; "
            "use the functions from fmc_core or numpy, lists or np.zeros_like(state), and x + 1j * y"
        )


PI = Expr("pi")


def numpy_name(function: str) -> str:
    return "arc" + function[1:] if function[0] == "a" else function


def symbols(argument: int, count: int) -> list[Expr]:
    return [Expr("input", argument=argument, axis=axis) for axis in range(count)]


def as_expr(value: object) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, numbers.Integral):
        return Expr("number", number=Fraction(int(value)))
    if isinstance(value, Fraction | Decimal):
        return Expr("number", number=Fraction(value))
    if isinstance(value, numbers.Real):
        return _from_float(float(value))
    raise FmcError(f"expected a number, not {type(value).__name__}")


def _from_float(value: float) -> Expr:
    """The exact number that a float stands for: 0.3 is 3/10, and 2 * math.pi is 2π. Any other that was
    computed, such as np.sqrt(2), is the decimal that it prints as."""
    if not math.isfinite(value):
        raise FmcError(f"{value} is not a finite number")
    typed = Decimal(repr(value)).normalize()
    if len(typed.as_tuple().digits) <= _TYPED_DIGITS:
        return as_expr(typed)
    for unit, exact_unit in ((1.0, as_expr(1)), (math.pi, PI), (1 / math.pi, 1 / PI)):
        ratio = Fraction(value / unit).limit_denominator(10_000)
        if math.isclose(ratio * unit, value, rel_tol=1e-15):
            return exact_unit * ratio
    return Expr("number", number=Fraction(typed), rounded=value)


def as_condition(value: Expr) -> Expr:
    return value if value.op in CONDITIONS else (value != 0)


def as_number(value: Expr) -> Expr:
    return apply("select", value, as_expr(1), as_expr(0)) if value.op in CONDITIONS else value


def apply(op: str, *args: Expr) -> Expr:
    """The node for `op`. Rational arithmetic is done at once, so parameters can count and index."""
    conditions = len(args) if op in ("and", "or", "not") else 1 if op == "select" else 0
    args = (*map(as_condition, args[:conditions]), *map(as_number, args[conditions:]))
    if op in _RATIONAL and all(arg.op == "number" for arg in args):
        if op == "div" and args[1].number == 0:
            raise FmcError("division by zero")
        number = Fraction(_RATIONAL[op](*(arg.number for arg in args)))
        return Expr("number", number=number, rounded=args[0].rounded or args[-1].rounded)
    return Expr(op, args)


def _power(base: Expr, exponent: Expr) -> Expr:
    if exponent.op != "number" or exponent.number.denominator != 1:
        return apply("exp", exponent * apply("log", base))
    count = int(exponent.number)
    if count < 0:
        return 1 / _power(base, -exponent)
    if count < 2:
        return base if count else as_expr(1)
    half = _power(base, as_expr(count // 2))
    return half * half * base if count % 2 else half * half


def reduce_graph(
    roots: Sequence[Node],
    children: Callable[[Node], Iterable[Node]],
    combine: Callable[[Node, list[Result]], Result],
) -> list[Result]:
    """Combine each node with its children's results, once each, without recursion."""
    done: dict[Node, Result] = {}
    pending = list(reversed(roots))
    while pending:
        node = pending[-1]
        if node in done:
            pending.pop()
        elif missing := [child for child in children(node) if child not in done]:
            pending.extend(reversed(missing))
        else:
            done[node] = combine(node, [done[child] for child in children(node)])
    return [done[root] for root in roots]


def arguments(node: Expr) -> tuple[Expr, ...]:
    return node.args


def nodes_in_order(roots: Sequence[Expr]) -> list[Expr]:
    """Every node, a loop's too, each after all that it refers to."""

    def referred(node: Expr) -> Sequence[Expr]:
        return (*node.args, *node.loop.body, *node.loop.drive) if node.loop else node.args

    nodes: list[Expr] = []
    reduce_graph(roots, referred, lambda node, _: nodes.append(node))
    return nodes


def substituted(outputs: Sequence[Expr], replace: Callable[[Expr, list[Expr]], Expr | None]) -> list[Expr]:
    """The graph, with another node wherever `replace(node, its new operands)` gives one."""

    def rebuild(node: Expr, below: list[Expr]) -> Expr:
        if (other := replace(node, below)) is not None:
            return other
        return node if all(map(operator.is_, below, node.args)) else node.with_arguments(below)

    return reduce_graph(outputs, arguments, rebuild)


def with_inputs(outputs: Sequence[Expr], *given: Sequence[Expr]) -> list[Expr]:
    """The graph, with these nodes as its arguments."""
    return substituted(
        outputs, lambda node, _: given[node.argument][node.axis] if node.op == "input" else None
    )


def merged(outputs: Sequence[Expr]) -> list[Expr]:
    """The graph, in which equal nodes are one. It must have no loop."""
    known: dict[tuple[object, ...], Expr] = {}

    def first_alike(node: Expr, below: list[Expr]) -> Expr:
        key = (node.op, node.number, node.argument, node.axis, *map(id, below))
        return known.setdefault(key, node.with_arguments(below) if below else node)

    return reduce_graph(outputs, arguments, first_alike)


def varying_arguments(node: Expr) -> tuple[Expr, ...]:
    """For `reduce_graph`: treats every constant sub-expression as a leaf."""
    return () if node.is_constant else node.args


def shapes_of(outputs: Sequence[Expr]) -> dict[Expr, int]:
    """Equal numbers for nodes that differ only in their leaves."""
    known: dict[tuple[str | int, ...], int] = {}
    shapes: dict[Expr, int] = {}

    def shape(node: Expr, operands: list[int]) -> int:
        shapes[node] = known.setdefault(
            ("constant",) if node.is_constant else (node.op, *operands), len(known)
        )
        return shapes[node]

    reduce_graph(outputs, varying_arguments, shape)
    return shapes


def operations(outputs: Sequence[Expr]) -> Counter[str]:
    """How often each is carried out."""
    counts: Counter[str] = Counter()

    def count(node: Expr, _: list[None]) -> None:
        counts[node.op] += 1
        if loop := node.loop:
            counts.update({op: each * loop.turns for op, each in operations(loop.body).items()})

    reduce_graph(outputs, varying_arguments, count)
    return counts
