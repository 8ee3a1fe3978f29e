"""The box from which a system's initial conditions are drawn, uniformly."""

import math
from collections.abc import Container
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from fmc_core.symbolic.evaluation import double_constant
from fmc_core.symbolic.expression import Expr, symbols

# Four units in the last place. A power of two tiles a binary lattice with no gap and no overlap.
NOISE_WIDTH = Fraction(1, 2**50)
# In widths. A walk shifts orbits by as little as 2⁻³⁰ of a width, which is one last digit at 2²² widths from
# zero. There the logistic map's ρ(30) was 1.3(2)% too low, and up to 2²¹ it was right to 0.5%.
_FARTHEST = 2**20


@dataclass(frozen=True, eq=False)
class Box:
    lower: list[Expr]
    upper: list[Expr]
    periodic: list[int]

    @cached_property
    def corners(self) -> np.ndarray:
        """The lower and the upper, in doubles."""
        return np.array([[double_constant(edge) for edge in corner] for corner in (self.lower, self.upper)])

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def widths(self) -> np.ndarray:
        return self.corners[1] - self.corners[0]

    @property
    def shape(self) -> np.ndarray:
        """The widths over the largest. A step in the box has these proportions."""
        return self.widths / self.widths.max()

    def at(self, shares: np.ndarray) -> np.ndarray:
        """The points at these shares of each width, as rows."""
        return self.corners[0] + self.widths * shares

    @property
    def bounded(self) -> list[int]:
        return [axis for axis in range(self.dimension) if axis not in self.periodic]

    def with_edges(self, other: "Box", axes: Container[int]) -> "Box":
        """With the other's edges along these axes."""
        lower, upper = (
            [(theirs if axis in axes else ours)[axis] for axis in range(self.dimension)]
            for ours, theirs in ((self.lower, other.lower), (self.upper, other.upper))
        )
        return Box(lower, upper, self.periodic)

    @property
    def ln_half_width(self) -> float:
        """Of the widest coordinate. No typical step needs to be longer."""
        return math.log(self.widths.max() / 2)

    @property
    def _magnitudes(self) -> np.ndarray:
        """The largest along each axis, which is where doubles are coarsest."""
        return np.abs(self.corners).max(axis=0)

    @property
    def last_digits(self) -> np.ndarray:
        """The width, in each coordinate, of the noise that dithers an initial condition."""
        return float(NOISE_WIDTH) * 2.0 ** np.ceil(np.log2(self._magnitudes))

    @property
    def remote(self) -> list[int]:
        """The axes along which it lies so far from zero that doubles have too few digits left for it."""
        return np.flatnonzero(self._magnitudes > _FARTHEST * self.widths).tolist()

    @property
    def ln_doubles(self) -> float:
        """ln of the number of its points that doubles can tell apart, at the least."""
        return float(np.log1p(self.widths / np.spacing(self._magnitudes)).sum())

    @cached_property
    def fold(self) -> list[Expr]:
        """A point, with its periodic coordinates brought into the box."""
        return self.folded(symbols(0, len(self.lower)))

    @cached_property
    def shortest(self) -> list[Expr]:
        """A difference of points, taken the short way round in periodic coordinates."""
        gaps = symbols(0, len(self.lower))
        for axis in self.periodic:
            period = self.upper[axis] - self.lower[axis]
            gaps[axis] = (gaps[axis] + period / 2) % period - period / 2
        return gaps

    @cached_property
    def outside(self) -> dict[int, Expr]:
        """For each bounded axis, whether a point is outside. NaN is outside."""
        state = enumerate(symbols(0, len(self.lower)))
        bounded = ((axis, z) for axis, z in state if axis not in self.periodic)
        return {axis: ~((self.lower[axis] <= z) & (z <= self.upper[axis])) for axis, z in bounded}

    def folded(self, point: list[Expr]) -> list[Expr]:
        low, high = self.lower, self.upper
        wrapped = {k: low[k] + (point[k] - low[k]) % (high[k] - low[k]) for k in self.periodic}
        return [wrapped.get(axis, z) for axis, z in enumerate(point)]
