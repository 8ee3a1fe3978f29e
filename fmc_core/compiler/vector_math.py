"""sin, cos, tan, asin, exp, tanh and log in vector instructions.

A call to the C library takes one lane at a time, and branches. Here each reduces its argument to a short
range, after Cody and Waite, and sums a Taylor series there. That is right to a few units in the last place.
An argument beyond the reduction's reach goes to the library.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache

import gmpy2
from llvmlite import ir

from fmc_core.compiler.lowering import FUSE, WORD, call_math, operate

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # a sum with it holds the nearest whole number in its last bits
_PIECE_BITS = 32  # of a constant, so that its product with a whole number below 2²¹ is exact
_LARGEST_ANGLE, _LARGEST_EXPONENT = 1e6, 700.0
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 8)]  # of (sin r − r)/r³, in r²
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(9)]
_EXPONENTIAL = [1 / math.factorial(k) for k in range(2, 14)]  # of (exp r − 1 − r)/r²
_ARCSINE_TERMS = 13
_LOGARITHM = [2 / (2 * k + 1) for k in range(1, 10)]  # of (2 atanh s − 2s)/s³, in s²


@cache
def _pieces(constant: Callable[[], gmpy2.mpfr], count: int) -> list[float]:
    """Doubles that add up to it. All but the last are short."""
    with gmpy2.context(precision=256):
        pieces, rest = [], constant()
        for _ in range(count - 1):
            pieces.append(float(gmpy2.mpfr(rest, _PIECE_BITS)))
            rest -= pieces[-1]
        return [*pieces, float(rest)]


@cache
def _arcsine() -> list[float]:
    """Of (asin r − r)/r³ in r², up to r = ½. Its Taylor series is shortened by Chebyshev's economisation."""
    series = [Fraction(math.comb(2 * k, k), 4**k * (2 * k + 1)) for k in range(1, 31)]
    while (n := len(series) - 1) >= _ARCSINE_TERMS:
        chebyshev = [Fraction(n * math.comb(n + k, 2 * k) * (-16) ** k, n + k) for k in range(n + 1)]
        series = [
            own - series[-1] / chebyshev[-1] * part for own, part in zip(series[:-1], chebyshev, strict=False)
        ]
    return list(map(float, series))


def _half_pi() -> gmpy2.mpfr:
    return gmpy2.const_pi() / 2


class VectorMath:
    """Emits any operation of a graph, on vectors of one width."""

    def __init__(self, builder: ir.IRBuilder, doubles: ir.VectorType) -> None:
        self._builder, self._doubles, self._words = builder, doubles, ir.VectorType(WORD, doubles.count)

    def operate(self, op: str, operands: list[ir.Value]) -> ir.Value:
        own = {"sin": self._sin, "cos": self._cos, "tan": self._tan}
        own |= {"exp": self._exp, "tanh": self._tanh, "log": self._log, "asin": self._asin}
        if op not in own:
            return operate(self._builder, op, operands)
        builder, (x,) = self._builder, operands
        result, is_beyond = own[op](x)
        any_lane, before = ir.IntType(self._doubles.count), builder.block
        is_rare = builder.icmp_unsigned("!=", builder.bitcast(is_beyond, any_lane), any_lane(0))
        with builder.if_then(is_rare, likely=False):
            mended, after = builder.select(is_beyond, self._from_the_library(op, x), result), builder.block
        either = builder.phi(self._doubles)
        either.add_incoming(result, before)
        either.add_incoming(mended, after)
        return either

    def _from_the_library(self, op: str, x: ir.Value) -> ir.Value:
        """In a function of its own, which keeps its many calls out of the hot loop."""
        module, name = self._builder.module, f"library_{op}"
        if name not in module.globals:
            function = ir.Function(module, ir.FunctionType(self._doubles, [self._doubles]), name)
            function.attributes.add("noinline")
            function.attributes.add("cold")
            builder = ir.IRBuilder(function.append_basic_block())
            builder.ret(operate(builder, op, list(function.args)))
        return self._builder.call(module.globals[name], [x])

    # Each of these returns its values, and the lanes in which they do not hold.

    def _sin(self, x: ir.Value, quarter_turns: int = 0) -> tuple[ir.Value, ir.Value]:
        """Of x and so many quarter turns. LLVM merges what the sine and the cosine of one angle share."""
        builder = self._builder
        quadrant, r = self._reduced(x, _pieces(_half_pi, 3))
        square = self._product(r, r)
        sine = self._sum(r, self._product(self._product(r, square), self._series(_SINE, square)))
        quadrant = builder.add(quadrant, self._word(quarter_turns))
        is_odd = builder.icmp_unsigned("!=", builder.and_(quadrant, self._word(1)), self._word(0))
        size = builder.bitcast(builder.select(is_odd, self._series(_COSINE, square), sine), self._words)
        sign = builder.shl(builder.lshr(quadrant, self._word(1)), self._word(63))
        return builder.bitcast(builder.xor(size, sign), self._doubles), self._exceeds(x, _LARGEST_ANGLE)

    def _cos(self, x: ir.Value) -> tuple[ir.Value, ir.Value]:
        return self._sin(x, 1)

    def _tan(self, x: ir.Value) -> tuple[ir.Value, ir.Value]:
        (sine, is_beyond), (cosine, _) = self._sin(x), self._cos(x)
        return self._builder.fdiv(sine, cosine), is_beyond

    def _asin(self, x: ir.Value) -> tuple[ir.Value, ir.Value]:
        """Beyond ½, asin x = π/2 − 2 asin r, where r² = (1 − x)/2."""
        builder, size = self._builder, call_math(self._builder, "fabs", x)
        is_large = builder.fcmp_ordered(">", size, self._number(0.5))
        rest = self._sum(self._number(0.5), self._product(size, self._number(-0.5)))
        square = builder.select(is_large, rest, self._product(x, x))
        r, fourth = (
            builder.select(is_large, call_math(builder, "sqrt", rest), size),
            self._product(square, square),
        )
        even, odd = (self._series(_arcsine()[first::2], fourth) for first in (0, 1))  # side by side
        small = self._sum(
            r, self._product(self._product(r, square), self._sum(even, self._product(odd, square)))
        )
        large = self._sum(self._number(math.pi / 2), self._product(small, self._number(-2)))
        bits, own = (
            builder.bitcast(each, self._words) for each in (builder.select(is_large, large, small), x)
        )
        signed = builder.or_(bits, builder.shl(builder.lshr(own, self._word(63)), self._word(63)))
        return builder.bitcast(signed, self._doubles), builder.fcmp_ordered("<", size, self._number(0))

    def _exp(self, x: ir.Value) -> tuple[ir.Value, ir.Value]:
        power, excess = self._exponential(x)
        return self._sum(power, excess), self._exceeds(x, _LARGEST_EXPONENT)

    def _tanh(self, x: ir.Value) -> tuple[ir.Value, ir.Value]:
        power, excess = self._exponential(self._sum(x, x))
        less_one = self._sum(self._sum(power, self._number(-1)), excess)
        tanh = self._builder.fdiv(less_one, self._sum(less_one, self._number(2)))
        return tanh, self._exceeds(x, _LARGEST_EXPONENT / 2)

    def _log(self, x: ir.Value) -> tuple[ir.Value, ir.Value]:
        """With x = 2^k m and m near 1, ln m = 2 atanh s, where s = (m − 1)/(m + 1)."""
        builder, shift = self._builder, self._word(_MANTISSA_BITS)
        bits, least = (builder.bitcast(each, self._words) for each in (x, self._number(math.sqrt(0.5))))
        k = builder.ashr(builder.sub(bits, least), shift)
        m = builder.bitcast(builder.sub(bits, builder.shl(k, shift)), self._doubles)
        rounder = self._number(_ROUNDER)
        shifted = builder.bitcast(builder.add(k, builder.bitcast(rounder, self._words)), self._doubles)
        whole = builder.fsub(shifted, rounder)
        s = builder.fdiv(self._sum(m, self._number(-1)), self._sum(m, self._number(1)))
        square = self._product(s, s)
        total = self._sum(
            self._sum(s, s), self._product(self._product(s, square), self._series(_LOGARITHM, square))
        )
        for piece in reversed(_pieces(gmpy2.const_log2, 2)):
            total = self._sum(total, self._product(whole, self._number(piece)))
        is_small = builder.fcmp_unordered("<", x, self._number(2.0 ** (1 - _EXPONENT_BIAS)))
        return total, builder.or_(is_small, self._exceeds(x, 2.0**_EXPONENT_BIAS))

    def _exponential(self, x: ir.Value) -> tuple[ir.Value, ir.Value]:
        """The nearest power of two, and what exp x exceeds that by."""
        builder = self._builder
        k, r = self._reduced(x, _pieces(gmpy2.const_log2, 2))
        exponent = builder.shl(builder.add(k, self._word(_EXPONENT_BIAS)), self._word(_MANTISSA_BITS))
        power = builder.bitcast(exponent, self._doubles)
        less_one = self._sum(r, self._product(self._product(r, r), self._series(_EXPONENTIAL, r)))
        return power, self._product(power, less_one)

    def _reduced(self, x: ir.Value, period: list[float]) -> tuple[ir.Value, ir.Value]:
        """Words whose last bits count the periods in x, and the rest of x."""
        shifted = self._sum(self._product(x, self._number(1 / sum(period))), self._number(_ROUNDER))
        whole = self._builder.fsub(shifted, self._number(_ROUNDER))
        for piece in period:
            x = self._sum(x, self._product(whole, self._number(-piece)))
        return self._builder.bitcast(shifted, self._words), x

    def _series(self, coefficients: list[float], x: ir.Value) -> ir.Value:
        total = self._number(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            total = self._sum(self._product(total, x), self._number(coefficient))
        return total

    def _exceeds(self, x: ir.Value, limit: float) -> ir.Value:
        return self._builder.fcmp_ordered(">", call_math(self._builder, "fabs", x), self._number(limit))

    def _sum(self, first: ir.Value, second: ir.Value) -> ir.Value:
        return self._builder.fadd(first, second, flags=FUSE)

    def _product(self, first: ir.Value, second: ir.Value) -> ir.Value:
        return self._builder.fmul(first, second, flags=FUSE)

    def _number(self, value: float) -> ir.Value:
        return self._doubles([float(value)] * self._doubles.count)

    def _word(self, value: int) -> ir.Value:
        return self._words([value] * self._words.count)
