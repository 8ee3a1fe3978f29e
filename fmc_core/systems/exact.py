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
    ln_largest = math.log((np.abs(system.box.corners) / system.box.shape).max())
    return math.ceil(max(ln_largest - ln_sigma, 0) / math.log(2)) + _SPARE_BITS


def bits_chosen(rate: float, t_max: int) -> int:
    """Half as much again as the typical stretching needs, since some orbits stretch faster."""
    return math.ceil(1.5 * rate * t_max / math.log(2)) + 3 * _SPARE_BITS


class ExactSystem:
    """Use its methods and its numbers inside `with exact.precision():`."""

    def __init__(self, system: System, bits: int) -> None:
        self.bits, self._padding = bits, [gmpy2.mpfr(0)] * (system.dimension - system.box.dimension)
        with self.precision():
            self.image = exact_function(system.image)
            self.fold = exact_function(system.box.fold)
            self.start = exact_function(system.start) if system.parametrisation else list
            self.shortest = exact_function(system.region.shortest)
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
        """The escape time of a point of the box, and its orbit as walkers store it. The time is 0 outside
        the box, and longest + 1 for no escape."""
        point = self.fold(start)
        t, orbit = (0, []) if any(self.outside(point)) else self.orbit_of_state(self.start(point), longest)
        return t, [point + self._padding, *orbit[1:]]

    def orbit_of_state(self, state: ExactPoint, longest: int) -> tuple[int, list[ExactPoint]]:
        orbit = [state]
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
