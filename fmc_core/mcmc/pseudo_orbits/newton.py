"""Solves for the orbit that joins a given y_0 to a given x_s. docs/design.md derives the sweeps.

x is the expanding coordinates and y the rest. With DF = [[a, b], [c, d]]: E_0 = 0, P_n = a + b E_n and
E_{n+1} = (c + d E_n) P_n⁻¹. The frame U_n = [I; E_n] is how z_n moves with x_n while y_0 is held.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.audit import Carried
from fmc_core.compiler.kernels import inlined, subroutine
from fmc_core.compiler.matrices import MUCH_BETTER, Elimination, make_elimination
from fmc_core.compiler.native import NativeSystem, fold, image, load, shortest, tangent, zero
from fmc_core.compiler.points import Point, dot, store
from fmc_core.compiler.stubs import Fixed, unrolled
from fmc_core.mcmc.pseudo_orbits.operations import LINEAR, size_of
from fmc_core.mcmc.state import State

_FEW = 4  # expanding coordinates
_MOST_ROUNDS = 24
_ROUND_ERROR = 0.1  # a round leaves an error of about this times its correction squared
_DIVERGED = 16.0  # twice the box


class Newton(NamedTuple):
    system: NativeSystem
    axes: np.ndarray  # the expanding coordinates
    width: Fixed | int  # m, their number
    is_rest: np.ndarray  # 1 in the other coordinates
    elimination: Elimination
    frames: np.ndarray  # row n·m + j is column j of U_n
    backs: np.ndarray  # likewise U_n P_n⁻¹. With many axes only its x part is kept, which is P_n⁻¹.
    determinants: np.ndarray  # |det P_n|
    rests: np.ndarray  # the part of a correction that has x = 0
    defects: np.ndarray
    row: np.ndarray
    # U_0 .. U_valid fit the walker's orbit, and y is given at row `held`. Rows `swept` and `factored`.
    marks: np.ndarray
    sweep_work: int  # for a row
    factor_work: int

    def carried(self) -> Carried:
        """DF takes U_n P_n⁻¹ to U_{n+1}."""
        count, size = len(self.axes), len(self.row)
        rows = np.repeat(np.arange(self.marks["valid"][0]), count)
        inverses = self.backs[: len(rows), self.axes].reshape(-1, count, count)
        backs = inverses @ self.frames[: len(rows)].reshape(-1, count, size)
        return Carried(rows, backs.reshape(-1, size), self.frames[count:][: len(rows)])

    @inlined
    def charge(self, state: State) -> None:
        """Adds the rows that were swept and factored to the walker's counts."""
        marks = self.marks[0]
        state.map_iterations += marks.swept + marks.factored * width_of(self)
        state.work += marks.swept * self.sweep_work + marks.factored * self.factor_work
        marks.swept = marks.factored = 0


class Solution(NamedTuple):
    low: int  # the first row that was written
    moved: int  # the first that moved by more than is linear
    volume_ratio: float  # Π|det P_n| / Π|det P'_n|, and 0 if there is no solution


def make_newton(system: NativeSystem, t_max: int, axes: Sequence[int], unrolls: bool = True) -> Newton:
    """If it `unrolls`, kernels are compiled for the number of axes."""

    def rows(count: int) -> np.ndarray:
        return np.zeros((count, system.dimension))

    times, axes = t_max + 1, list(axes)
    frames, extent = rows(times * len(axes)), system.box.extent[axes]
    frames[np.arange(len(axes)), axes] = 1
    return Newton(
        system=system,
        axes=np.array(axes, np.uint64),
        width=Fixed(len(axes)) if unrolls else len(axes),
        is_rest=1 - frames[: len(axes)].sum(axis=0),
        elimination=make_elimination(system.dimension, axes, extent / extent.max()),
        frames=frames,
        backs=rows(len(frames)),
        determinants=np.ones(times),
        rests=rows(times),
        defects=rows(times),
        row=np.zeros(system.dimension),
        marks=np.zeros(1, [(name, np.int64) for name in ("valid", "held", "swept", "factored")]),
        sweep_work=4 + system.iteration_work + len(axes) * system.vectors // 3,
        factor_work=len(axes) * (6 + len(axes) * (1 + system.vectors) // 3),
    )


@inlined
def width_of(newton: Newton) -> int:
    return unrolled(newton.system, newton.width)


@inlined
def combine(newton: Newton, columns: np.ndarray, n: int, vector: Point) -> Point:
    """The matrix `columns` at time n, times the x part of `vector`."""
    system, count = newton.system, width_of(newton)
    store(newton.row, 0, vector)
    total = zero(system)
    for j in range(count):
        total = total + newton.row[newton.axes[j]] * load(system, columns, n * count + j)
    return total


@inlined
def _carry_back(newton: Newton, n: int, vector: Point) -> Point:
    """U_n P_n⁻¹ times the x part of `vector`."""
    back = combine(newton, newton.backs, n, vector)
    return back if width_of(newton) <= _FEW else combine(newton, newton.frames, n, back)


@inlined
def _factor_many(newton: Newton, n: int, point: Point) -> float:
    """Writes U_{n+1} and P_n⁻¹. Returns |det P_n|."""
    system, rows, count = newton.system, newton.elimination.rows, width_of(newton)
    for j in range(count):
        store(rows[j], 0, tangent(system, n, point, load(system, newton.frames, n * count + j)))
    determinant = newton.elimination.invert(system, count)
    for j in range(count):
        row = load(system, rows[j], 0)
        store(newton.backs, n * count + j, row)
        frame = load(system, newton.is_rest, 0) * row + load(system, newton.frames, j)
        store(newton.frames, (n + 1) * count + j, frame)
    return determinant


@inlined
def _factor_few(newton: Newton, n: int, point: Point) -> float:
    """Turns (DF U_n, U_n) into (U_{n+1}, U_n P_n⁻¹) in place, which is faster for few axes."""
    system, frames, backs = newton.system, newton.frames, newton.backs
    count = width_of(newton)
    ahead, here = (n + 1) * count, n * count
    determinant, scales = 1.0, newton.elimination.scales[1]
    for j in range(count):
        column = load(system, frames, here + j)
        store(backs, here + j, column)
        store(frames, ahead + j, tangent(system, n, point, column))
        scales[j] = newton.elimination.scales[0, j]
    for j in range(count):
        axis, best = newton.axes[j], j
        for k in range(j + 1, count):
            size = scales[k] * abs(frames[ahead + k, axis])
            if size > MUCH_BETTER * scales[best] * abs(frames[ahead + best, axis]):
                best = k
        pivot = frames[ahead + best, axis]
        determinant *= pivot
        frame = (1 / pivot) * load(system, frames, ahead + best)
        back = (1 / pivot) * load(system, backs, here + best)
        if best != j:
            scales[best] = scales[j]
            store(frames, ahead + best, load(system, frames, ahead + j))
            store(backs, here + best, load(system, backs, here + j))
        store(frames, ahead + j, frame)
        store(backs, here + j, back)
        frame, back = load(system, frames, ahead + j), load(system, backs, here + j)  # to outlast the loop
        for k in range(count):
            if k != j:
                share = frames[ahead + k, axis]
                store(frames, ahead + k, load(system, frames, ahead + k) - share * frame)
                store(backs, here + k, load(system, backs, here + k) - share * back)
    return abs(determinant)


@subroutine
def factor(newton: Newton, path: np.ndarray, first: int, pivot: int) -> float:
    """Brings U_{first+1} .. U_pivot up to date. Returns Π |det P_n|, before over after."""
    system, count = newton.system, width_of(newton)
    ratio = 1.0
    for n in range(first, pivot):
        point = load(system, path, n)
        determinant = _factor_few(newton, n, point) if count <= _FEW else _factor_many(newton, n, point)
        ratio *= newton.determinants[n] / determinant
        newton.determinants[n] = determinant
    newton.marks[0].factored += max(pivot - first, 0)
    return ratio


@inlined
def hold(newton: Newton, row: int) -> None:
    """From now on y is given at `row`, and earlier rows play no part."""
    system, count, marks = newton.system, width_of(newton), newton.marks[0]
    marks.held = row
    if row:
        marks.valid = min(marks.valid, row - 1)
        for j in range(count):
            store(newton.frames, row * count + j, load(system, newton.frames, j))


@inlined
def ln_volume(newton: Newton, first: int, pivot: int) -> float:
    """ln Π |det P_n|, as last factored."""
    total, product = 0.0, 1.0
    for n in range(first, pivot):
        product *= newton.determinants[n]
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@inlined
def _sweep_forward(newton: Newton, path: np.ndarray, first: int, pivot: int) -> Point:
    """Carries the residuals from row `first` on. Returns the correction to z_pivot."""
    system = newton.system
    rest = zero(system)
    for n in range(first, pivot):
        point = load(system, path, n)
        residual = shortest(system, image(system, n, point) - load(system, path, n + 1))
        defect = tangent(system, n, point, rest) + residual
        store(newton.rests, n, rest)
        store(newton.defects, n, defect)
        rest = load(system, newton.defects, n) - combine(newton, newton.frames, n + 1, defect)
    return rest


@subroutine
def solve(
    newton: Newton, orbit: np.ndarray, path: np.ndarray, low: int, first: int, pivot: int, linear: float
) -> Solution:
    """Newton's method on `path`, which obeys the map up to row `first`. Rows before `low` are `orbit`'s.

    It fails once corrections stop shrinking; those below `linear` need no further round.
    """
    system, marks = newton.system, newton.marks[0]
    moved = first
    ratio, last_largest = 1.0, _DIVERGED
    for turn in range(_MOST_ROUNDS):
        correction = _sweep_forward(newton, path, first, pivot)
        n, changed, largest = pivot, pivot + 1, 0.0
        while True:
            size = size_of(system, correction)
            largest = max(largest, size)
            if not (size < last_largest and dot(correction, correction) >= 0):
                return Solution(low, moved, 0.0)
            if n < low:
                low = n
                store(path, n, load(system, orbit, n))
            store(path, n, fold(system, n, load(system, path, n) + correction))
            changed = n if size > linear else changed
            # Going further back than this round's own error would be wasted.
            negligible = _ROUND_ERROR * min(largest, 1.0) ** 2 if largest > linear else linear * linear
            if n == marks.held or (n <= first and size < negligible):
                break
            n -= 1
            if n >= first:
                gap = correction - load(system, newton.defects, n)
                correction = load(system, newton.rests, n) + _carry_back(newton, n, gap)
            else:
                correction = _carry_back(newton, n, correction)
        marks.swept += 2 * pivot - first - n
        if changed > pivot:
            return Solution(low, moved, ratio)
        # Where the sweep stopped it left a residual, which the next one takes up.
        first, moved = max(n - 1, marks.held), min(moved, changed)
        if first < low:
            low = first
            store(path, low, load(system, orbit, low))
        last_largest = largest if turn else _DIVERGED
        marks.valid = min(marks.valid, changed)
        # A rough solution needs no volume, and fresh Jacobians would change its last correction very little.
        if linear <= LINEAR or turn or largest**2 > linear:
            ratio *= factor(newton, path, changed, pivot)
    return Solution(low, moved, 0.0)
