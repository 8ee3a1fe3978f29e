"""A complex number in a graph, as the pair of its real and imaginary parts."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.symbolic.expression import Expr, apply, as_expr, as_number

_NO_ORDER = "complex numbers have no order; compare abs(z), z.real or z.imag"


def _binary(build: Callable[[Pair, Pair], object]) -> Callable[[Pair, object], object]:
    def method(self: Pair, other: object) -> object:
        is_number = isinstance(other, Pair | Expr | numbers.Complex | Decimal)
        return build(self, as_pair(other)) if is_number else NotImplemented

    return method


def _is_zero(part: Expr) -> bool:
    return part.op == "number" and not part.number


def _times(a: Expr, b: Expr) -> Expr:
    """Parts that are known to be zero cost nothing."""
    return a if _is_zero(a) else b if _is_zero(b) else a * b


def _plus(a: Expr, b: Expr) -> Expr:
    return b if _is_zero(a) else a if _is_zero(b) else a + b


def _sum(z: Pair, w: Pair) -> Pair:
    return Pair(_plus(z.real, w.real), _plus(z.imag, w.imag))


def _product(z: Pair, w: Pair) -> Pair:
    real = _plus(_times(z.real, w.real), -_times(z.imag, w.imag))
    return Pair(real, _plus(_times(z.real, w.imag), _times(z.imag, w.real)))


def _quotient(z: Pair, w: Pair) -> Pair:
    if _is_zero(w.imag):
        return Pair(z.real / w.real, z.imag / w.real)
    return _quotient(_product(z, w.conjugate()), as_pair(w.real * w.real + w.imag * w.imag))


def _power(z: Pair, w: Pair) -> Pair:
    if not (_is_zero(w.imag) and w.real.op == "number" and w.real.number.denominator == 1):
        return _product(w, z.log()).exp()
    if (count := int(w.real.number)) < 0:
        return _quotient(as_pair(1), _power(z, -w))
    if count < 2:
        return z if count else as_pair(1)
    half = _power(z, as_pair(count // 2))
    return _product(_product(half, half), z) if count % 2 else _product(half, half)


def _unordered(*_: object) -> Expr:
    raise FmcError(_NO_ORDER)


class Pair:
    made = 0  # so far, which tells whether a trace has used any

    def __init__(self, real: Expr, imag: Expr) -> None:
        self.real, self.imag = real, imag
        Pair.made += 1

    __add__ = __radd__ = _binary(_sum)
    __sub__ = _binary(lambda z, w: _sum(z, -w))
    __rsub__ = _binary(lambda z, w: _sum(w, -z))
    __mul__ = __rmul__ = _binary(_product)
    __truediv__ = _binary(_quotient)
    __rtruediv__ = _binary(lambda z, w: _quotient(w, z))
    __pow__ = _binary(_power)
    __rpow__ = _binary(lambda z, w: _power(w, z))
    __eq__ = _binary(lambda z, w: (z.real == w.real) & (z.imag == w.imag))  # type: ignore[assignment]
    __ne__ = _binary(lambda z, w: (z.real != w.real) | (z.imag != w.imag))  # type: ignore[assignment]
    __lt__ = __le__ = __gt__ = __ge__ = _unordered
    __hash__ = object.__hash__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> object:
        from fmc_core.symbolic.arrays import apply_beside_node

        return apply_beside_node(ufunc, method, inputs, options)

    def __array_function__(
        self, function: Callable[..., object], _: object, args: tuple[object, ...], named: dict[str, object]
    ) -> object:
        """np.angle and np.where would take it for a real number."""
        from fmc_core.symbolic.arrays import Vector, nodes_of

        result = function(*(nodes_of(each).view(Vector) if each is self else each for each in args), **named)
        return result[()] if isinstance(result, np.ndarray) else result

    def __neg__(self) -> Pair:
        return Pair(-self.real, -self.imag)

    def __pos__(self) -> Pair:
        return self

    def __abs__(self) -> Expr:
        return apply("sqrt", self.real * self.real + self.imag * self.imag)

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __complex__(self) -> complex:
        raise FmcError("complex(), cmath and complex arrays drop a value to double precision; use NumPy's")

    def __repr__(self) -> str:
        return "complex symbol"

    def conjugate(self) -> Pair:
        return Pair(self.real, -self.imag)

    conj = conjugate

    def exp(self) -> Pair:
        turn = Pair(apply("cos", self.imag), apply("sin", self.imag))
        return turn if _is_zero(self.real) else _product(turn, as_pair(apply("exp", self.real)))

    def log(self) -> Pair:
        return Pair(apply("log", abs(self)), apply("atan2", self.imag, self.real))

    def sqrt(self) -> Pair:
        return _power(self, as_pair(0.5))

    def sinh(self) -> Pair:
        x, y = self.real, self.imag
        return Pair(apply("sinh", x) * apply("cos", y), apply("cosh", x) * apply("sin", y))

    def cosh(self) -> Pair:
        x, y = self.real, self.imag
        return Pair(apply("cosh", x) * apply("cos", y), apply("sinh", x) * apply("sin", y))

    def tanh(self) -> Pair:
        return _quotient(self.sinh(), self.cosh())

    def sin(self) -> Pair:
        turned = Pair(-self.imag, self.real).sinh()
        return Pair(turned.imag, -turned.real)

    def cos(self) -> Pair:
        return Pair(-self.imag, self.real).cosh()

    def tan(self) -> Pair:
        return _quotient(self.sin(), self.cos())


def is_complex(value: object) -> bool:
    return isinstance(value, Pair | complex | np.complexfloating)


def as_pair(value: object) -> Pair:
    if isinstance(value, Pair):
        return value
    if isinstance(value, complex | np.complexfloating):
        return Pair(as_expr(value.real), as_expr(value.imag))
    return Pair(as_number(as_expr(value)), as_expr(0))


def as_node(value: object) -> Expr | Pair:
    return as_pair(value) if is_complex(value) else as_expr(value)


def apply_to_any(op: str, *args: Expr | Pair) -> Expr | Pair:
    """As `apply`, of real or complex arguments."""
    if not any(isinstance(each, Pair) for each in args):
        return apply(op, *map(as_expr, args))
    if op == "select":
        first, second = map(as_pair, args[1:])
        parts = map(operator.attrgetter, ("real", "imag"))
        return Pair(*(apply(op, as_expr(args[0]), part(first), part(second)) for part in parts))
    if not hasattr(Pair, op):
        raise FmcError(f"{op} takes no complex number; give it z.real or z.imag")
    return getattr(args[0], op)()
