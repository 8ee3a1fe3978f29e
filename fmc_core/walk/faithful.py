"""Keeps stored orbits true to the map.

Moves shift an orbit's early rows by the map's tangent, which knows nothing of an edge, a kink or a jump that
a row may cross. Such a move is rejected. Its reverse crosses the same place, so detailed balance holds.
"""

import numpy as np

from fmc_core.compiled.kernels import inlined, subroutine
from fmc_core.compiled.native import NativeMap, dimension, image, is_smooth, load, shortest, tangent
from fmc_core.compiled.points import Point, store
from fmc_core.walk.orbit import is_outside, size_of
from fmc_core.walk.state import Box

_ROUNDING = 1e-11  # the most that a move may add to a residual, where the map is not steep
_STEEP_MARGIN = 8


@inlined
def residual(system: NativeMap, box: Box, orbit: np.ndarray, n: int) -> float:
    """How far z_{n+1} lies from F(z_n)."""
    gap = image(system, load(system, orbit, n)) - load(system, orbit, n + 1)
    return size_of(system, box, shortest(system, gap))


@inlined
def _stretched_rounding(system: NativeMap, box: Box, point: Point, row: np.ndarray) -> float:
    """What the last digits of `point` can add to a residual."""
    total = 0.0
    for axis in range(dimension(system)):
        store(row, 0, 0.0 * point)
        row[axis] = box.last_digits[axis]
        total += size_of(system, box, tangent(system, point, load(system, row, 0)))
    return _STEEP_MARGIN * total


@subroutine
def _crosses_nothing(
    system: NativeMap, box: Box, orbit: np.ndarray, trial: np.ndarray, row: np.ndarray, low: int, high: int
) -> bool:
    for n in range(low, high):
        missed = residual(system, box, trial, n)
        if missed > _ROUNDING:
            allowed = _ROUNDING + _stretched_rounding(system, box, load(system, trial, n), row)
            if missed > residual(system, box, orbit, n) + allowed:
                return False
    return True


@inlined
def obeys_map(
    system: NativeMap, box: Box, orbit: np.ndarray, trial: np.ndarray, row: np.ndarray, low: int, high: int
) -> bool:
    """Whether the trial's rows from `low` to `high` follow one another as well as the orbit's did."""
    return is_smooth(system) != 0 or _crosses_nothing(system, box, orbit, trial, row, low, high)


@inlined
def stays_inside(system: NativeMap, trial: np.ndarray, low: int, end: int) -> bool:
    leaves = False
    for n in range(low, end):
        leaves |= is_outside(system, n, load(system, trial, n))
    return not leaves
