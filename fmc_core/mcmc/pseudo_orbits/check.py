"""Keeps stored orbits true to the map.

Moves shift an orbit's early rows by the map's tangent, which knows nothing of an edge, a kink or a jump that
a row may cross. Such a move is rejected. Its reverse crosses the same place, so detailed balance holds.

A periodic orbit may lie on such a wall, and long orbits then come closer to it than doubles can tell. So a
row that crosses by mere rounding is pulled back. If it has truly crossed, later rows overshoot by more.
"""

import numpy as np

from fmc_core.compiler import native
from fmc_core.compiler.kernels import inlined, subroutine
from fmc_core.compiler.native import NativeSystem, fold, image, is_smooth, load, shortest, tangent
from fmc_core.compiler.points import store
from fmc_core.mcmc.pseudo_orbits.operations import LINEAR, is_outside, size_of

_ROUNDING = 1e-11  # the most that a move may add to a residual, where the map is not steep
_LAST_BITS = 3e-14
_SAME_ORBIT = 1e-4
_STEEP_MARGIN = 8
_LEAST_PULL, _PULLS = 1e-15, 11  # each twice the last


@inlined
def residual(system: NativeSystem, orbit: np.ndarray, n: int) -> float:
    """How far z_{n+1} lies from F(z_n)."""
    gap = image(system, n, load(system, orbit, n)) - load(system, orbit, n + 1)
    return size_of(system, shortest(system, gap))


@inlined
def _stretched_rounding(system: NativeSystem, orbit: np.ndarray, n: int, row: np.ndarray) -> float:
    """What the last digits of row `n` can add to a residual."""
    total = 0.0
    for axis in range(native.dimension(system)):
        store(row, 0, native.zero(system))
        row[axis] = native.box(system).rounding[axis]
        total += size_of(system, tangent(system, n, load(system, orbit, n), load(system, row, 0)))
    return _STEEP_MARGIN * total


@inlined
def _leaps(system: NativeSystem, orbit: np.ndarray, trial: np.ndarray, row: np.ndarray, n: int) -> bool:
    """Whether the trial's next row follows from row `n` worse than the orbit's did."""
    missed = residual(system, trial, n)
    if not missed > _ROUNDING:
        return False
    allowed = _ROUNDING + _stretched_rounding(system, trial, n, row)
    return missed > residual(system, orbit, n) + allowed


@subroutine
def _mend(
    system: NativeSystem, orbit: np.ndarray, trial: np.ndarray, row: np.ndarray, low: int, end: int
) -> bool:
    """Pulls back each row that strays over a wall. False if one has crossed by more than rounding."""
    for n in range(low, end):
        pulls = 0
        while is_outside(system, n, load(system, trial, n)) or (
            not is_smooth(system) and _leaps(system, orbit, trial, row, n)
        ):
            point, old = load(system, trial, n), load(system, orbit, n)
            back, pull = shortest(system, old - point), _LEAST_PULL * (1 << pulls)
            distance = size_of(system, back)
            if pulls == _PULLS or not distance > 0:
                return False
            store(trial, n, old if distance <= pull else fold(system, n, point + (pull / distance) * back))
            pulls += 1
    return True


@inlined
def is_true_to_rounding(system: NativeSystem, orbit: np.ndarray, row: np.ndarray, low: int, end: int) -> bool:
    """Whether the rows from `low` up to `end` stay inside, and miss the next by no more than rounding."""
    for n in range(low, end):
        missed = residual(system, orbit, n)
        if is_outside(system, n, load(system, orbit, n)) or not (
            missed < _LAST_BITS or missed < _stretched_rounding(system, orbit, n, row)
        ):
            return False
    return True


@inlined
def is_pseudo_orbit(
    system: NativeSystem, orbit: np.ndarray, trial: np.ndarray, row: np.ndarray, low: int, end: int
) -> bool:
    """Whether the trial's rows from `low` up to `end` stay inside and obey the map, once mended."""
    is_in_doubt = not is_smooth(system)
    if not is_in_doubt:
        for n in range(low, end):
            is_in_doubt |= is_outside(system, n, load(system, trial, n))
    return not is_in_doubt or _mend(system, orbit, trial, row, low, end)


@inlined
def same_orbit(system: NativeSystem) -> float:
    """How near two solutions must be to be one. In a smooth map others are a whole branch away, but across
    a jump, or in a narrow branch, one may lie close by."""
    return _SAME_ORBIT if is_smooth(system) else LINEAR


@inlined
def agree(system: NativeSystem, one: np.ndarray, other: np.ndarray, first: int, last: int) -> bool:
    for n in range(first, last + 1):
        gap = shortest(system, load(system, one, n) - load(system, other, n))
        if size_of(system, gap) > same_orbit(system):
            return False
    return True
