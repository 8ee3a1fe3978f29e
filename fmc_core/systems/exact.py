"""Plain iteration of a map in gmpy2."""

import math
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager

import gmpy2
import numpy as np

from fmc_core.symbolic.evaluation import exact_constant, exact_function
from fmc_core.systems.protocol import System

ExactPoint = list[gmpy2.mpfr]
_SPARE_BITS = 32  # a step must be resolved this finely


def bits_needed(system: System, ln_sigma: float) -> int:
    return (
        math.ceil(max(math.log(np.abs(system.box.corners).max()) - ln_sigma, 0) / math.log(2)) + _SPARE_BITS
    )


def bits_chosen(rate: float, t_max: int) -> int:
    """Half as much again as the typical stretching needs, since some orbits stretch faster."""
    return math.ceil(1.5 * rate * t_max / math.log(2)) + 3 * _SPARE_BITS


class ExactSystem:
    """Use its methods and its numbers inside `with exact.precision():`."""

    def __init__(self, system: System, bits: int) -> None:
        self.bits = bits
        with self.precision():
            self.image = exact_function(system.image)
            self.fold = exact_function(system.box.fold)
            self.shortest = exact_function(system.box.shortest)
            self.exits = exact_function(list(system.exits.values()))
            self.outside = exact_function(list(system.box.outside.values()))
            self.lower = [exact_constant(edge) for edge in system.box.lower]
            self.upper = [exact_constant(edge) for edge in system.box.upper]

    def precision(self) -> AbstractContextManager[object]:
        """Numbers overflow where doubles do, so that both engines lose the same orbits."""
        return gmpy2.context(precision=self.bits, emax=sys.float_info.max_exp)

    def fractions(self, rng: np.random.Generator) -> ExactPoint:
        """One number for each coordinate, uniform on [0, 1) to the full precision."""
        drawn = rng.bit_generator.random_raw((len(self.lower), self.bits // 64 + 1))
        return [gmpy2.mpfr("0." + row.tobytes().hex(), self.bits, 16) for row in drawn[:, ::-1].astype(">u8")]

    def uniform_point(self, rng: np.random.Generator) -> ExactPoint:
        parts = zip(self.lower, self.upper, self.fractions(rng), strict=True)
        return [low + (high - low) * share for low, high, share in parts]

    def orbit(self, start: ExactPoint, longest: int) -> tuple[int, list[ExactPoint]]:
        """The escape time and z_0 .. z_t. The time is 0 outside the box, and longest + 1 for no escape."""
        orbit = [self.fold(start)]
        if any(self.outside(orbit[0])):
            return 0, orbit
        for n in range(1, longest + 1):
            orbit.append(self.image(orbit[-1]))
            if any(self.exits(orbit[-1])):
                return n, orbit
        return longest + 1, orbit

    def parse(self, decimals: Iterable[str]) -> ExactPoint:
        return [gmpy2.mpfr(text, self.bits) for text in decimals]

    def decimals(self, point: ExactPoint) -> list[str]:
        """Enough digits to give back the same bits."""
        digits = math.ceil(self.bits * math.log10(2)) + 1
        return [f"{value:.{digits}g}" for value in point]
