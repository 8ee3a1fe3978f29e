"""The operations of `symbolic/noise.py` in vector instructions.

A normal number is x times a smooth function of w = −ln(1 − x²), where x is uniform on (−1, 1). That form is
Giles's (GPU Computing Gems, 2011). Unlike a ziggurat it rejects nothing, so all lanes keep in step.
"""

import math
from collections.abc import Callable
from functools import cache
from statistics import NormalDist

import numpy as np
from llvmlite import ir

from fmc_core.compiler.lowering import any_lane, call_math
from fmc_core.compiler.points import ONE_AS_BITS
from fmc_core.compiler.vector_math import VectorMath
from fmc_core.symbolic.noise import HALF_A_GRAIN, INCREMENT, NEXT_DRAW, NORMAL, ROUNDS

# The ranges of w, in which 99.9% of the draws lie, and of √w beyond it. Each polynomial is right to 1e-9.
_CENTRE, _TAIL, _DEGREES = (0.0, 6.25), (2.5, 6.0), (13, 15)


def _ratio(w: float) -> float:
    x = math.sqrt(-math.expm1(-w))
    return -NormalDist().inv_cdf(math.exp(-w) / (1 + x) / 2) / x


@cache
def _polynomials() -> tuple[list[float], list[float]]:
    """In the distance from the middle of each range."""

    def fitted(function: Callable[[float], float], ends: tuple[float, float], degree: int) -> list[float]:
        series = np.polynomial.Chebyshev.interpolate(np.vectorize(function), degree, ends)
        half = (ends[1] - ends[0]) / 2
        powers = series.convert(ends, np.polynomial.Polynomial, (-half, half))
        return [float(f"{each:.13g}") for each in powers.coef]

    return fitted(_ratio, _CENTRE, _DEGREES[0]), fitted(lambda root: _ratio(root**2), _TAIL, _DEGREES[1])


class VectorNoise(VectorMath):
    def operate(self, op: str, operands: list[ir.Value]) -> ir.Value:
        own = {NORMAL: self._normal, NEXT_DRAW: self._next_draw}
        return own[op](*operands) if op in own else super().operate(op, operands)

    def _normal(self, draw: ir.Value) -> ir.Value:
        builder, (centre, tail) = self._builder, _polynomials()
        x = self._sum(self._product(draw, self._number(2)), self._number(2 * HALF_A_GRAIN))
        one = self._number(1)
        w = builder.fneg(self._log(builder.fmul(builder.fsub(one, x), builder.fadd(one, x)))[0])
        usual = self._series(centre, self._sum(w, self._number(-sum(_CENTRE) / 2)))
        is_far, before = builder.fcmp_ordered(">", w, self._number(_CENTRE[1])), builder.block
        with builder.if_then(any_lane(builder, [is_far]), likely=False):
            root = self._sum(call_math(builder, "sqrt", w), self._number(-sum(_TAIL) / 2))
            mended, after = builder.select(is_far, self._series(tail, root), usual), builder.block
        ratio = builder.phi(self._doubles)
        ratio.add_incoming(usual, before)
        ratio.add_incoming(mended, after)
        return self._product(x, ratio)

    def _next_draw(self, draw: ir.Value) -> ir.Value:
        builder = self._builder
        words = builder.add(builder.bitcast(draw, self._words), self._word(INCREMENT))
        for shift, factor in ROUNDS:
            words = builder.mul(
                builder.xor(words, builder.lshr(words, self._word(shift))), self._word(factor)
            )
        one_to_two = builder.or_(builder.lshr(words, self._word(12)), self._word(ONE_AS_BITS))
        return builder.fsub(builder.bitcast(one_to_two, self._doubles), self._number(1.5))
