"""Holds what a kernel has computed against NumPy's evaluation of the same graphs.

A compiler's fault can depend on all the code around an equation, so testing the equation alone proves
nothing. Each kernel is therefore judged by its own output.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, NoReturn

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.protocol import System

# A result is wrong if it misses by this share of its scale, and by _MARGIN times what it moves when its point
# moves by the second share. Stored rows obey the map to about 1e-13, and cached tangents are of points that
# have since moved by about 1e-8, so a sound kernel stays several powers of ten below both.
_OF_A_STEP, _OF_A_TANGENT, _MARGIN = (1e-6, 1e-7), (1e-3, 1e-5), 8
_SHAKES = 2  # directions, each taken both ways
_OPERATIONS, _ROWS = 2 * 10**5, (64, 1024)  # in one audit


class Carried(NamedTuple):
    """Offsets at some rows of an orbit, and what a kernel took for their images under the tangent."""

    rows: np.ndarray
    offsets: np.ndarray
    results: np.ndarray


def carried_along(columns: np.ndarray, ln_scale: np.ndarray, last: int) -> Carried:
    """Of offsets carried up to row `last`: equally many at each row n, each over exp(ln_scale[n])."""
    count = len(columns) // len(ln_scale)
    rows = np.repeat(np.arange(last), count)
    with np.errstate(all="ignore"):
        results = columns[count:][: len(rows)] * np.exp(np.diff(ln_scale)[rows, None])
    return Carried(rows, columns[: len(rows)], results)


class Audit:
    """Points are rows. Each method raises an FmcError if the kernel is wrong."""

    def __init__(self, system: System) -> None:
        self._system, self._widths = system, system.region.widths[:, None]
        self._image, self._tangent = array_function(system.image), array_function(system.tangent)
        self._shortest = array_function(system.region.shortest)
        self._exits = array_function(list(system.exits.values()))
        self.most_rows = int(np.clip(_OPERATIONS // system.cost, *_ROWS))

    def orbits(self, orbits: Iterable[np.ndarray], last_has_escaped: bool | None) -> None:
        """As walkers store them. Only a last row may have escaped; None if nothing is claimed of that."""
        states, rows = [], 0
        for orbit in orbits:
            if rows < self.most_rows:
                states.append(self._system.orbit_of_states(orbit)[-self.most_rows :])
                rows += len(states[-1])
        following = np.concatenate([each[1:] for each in states])
        self.steps(np.concatenate([each[:-1] for each in states]), following)
        is_last = np.concatenate([np.arange(1, len(each)) == len(each) - 1 for each in states])
        is_claimed = ~is_last | (last_has_escaped is not None)
        self.exits(following[is_claimed], is_last[is_claimed] & bool(last_has_escaped))

    def steps(self, points: np.ndarray, following: np.ndarray, draws: np.ndarray | None = None) -> None:
        """A noisy step's `draws` are its second argument, with a column for each point."""
        draws = points.T if draws is None else draws

        def gaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return np.abs(self._shortest(first - second))

        with np.errstate(all="ignore"):
            plain, (share, reach) = self._image(points.T, draws), _OF_A_STEP
            excess = gaps(following.T, plain) - share * (self._widths + np.abs(plain))
            if (suspects := np.isfinite(plain).all(axis=0) & ~(excess <= 0).all(axis=0)).any():
                near = self._image(self._shaken(points[suspects], reach), draws[:, None, suspects])
                if _is_unexplained(excess[:, suspects], gaps(near, plain[:, None, suspects])):
                    self._fail("step")

    def exits(self, points: np.ndarray, has_escaped: np.ndarray) -> None:
        suspects = self._escaped(points.T) != has_escaped
        if suspects.any() and not self._is_borderline(points[suspects]).all():
            self._fail("escape test")

    def tangents(self, orbit: np.ndarray, carried: Carried, draws: np.ndarray | None = None) -> None:
        """A first row that is a point of the box is left out. Any `draws` have a column for each row."""
        is_state = carried.rows >= bool(self._system.parametrisation)
        chosen = np.flatnonzero(is_state & np.isfinite(carried.offsets).all(axis=1))[-self.most_rows :]
        if not len(chosen):
            return
        points, offsets = orbit[carried.rows[chosen]], carried.offsets[chosen].T
        draws = offsets[:0] if draws is None else draws[:, carried.rows[chosen]]
        with np.errstate(all="ignore"):
            plain, (share, reach) = self._tangent(points.T, np.r_[offsets, draws]), _OF_A_TANGENT
            excess = np.abs(carried.results[chosen].T - plain) - share * self._lengths(plain) - 1e-290
            if (suspects := np.isfinite(plain).all(axis=0) & ~(excess <= 0).all(axis=0)).any():
                offsets = offsets[:, None, suspects]
                others = offsets + reach * self._lengths(offsets[:, 0])[:, None] * self._directions(
                    suspects.sum()
                )
                same = draws[:, None, suspects].repeat(others.shape[1], axis=1)
                near = self._tangent(self._shaken(points[suspects], reach), np.r_[others, same])
                if _is_unexplained(excess[:, suspects], np.abs(near - plain[:, None, suspects])):
                    self._fail("tangent")

    def _lengths(self, offsets: np.ndarray) -> np.ndarray:
        """Of each column, in the unit of each coordinate."""
        return self._widths * np.abs(offsets / self._widths).max(axis=0)

    def _escaped(self, points: np.ndarray) -> np.ndarray:
        return np.logical_or.reduce(self._exits(points))

    def _is_borderline(self, points: np.ndarray) -> np.ndarray:
        """For each point, whether its escape test may turn on rounding."""
        return (self._escaped(self._shaken(points, _OF_A_STEP[1])) != self._escaped(points.T)).any(axis=0)

    def _directions(self, count: int) -> np.ndarray:
        """By (coordinate, direction, point)."""
        drawn = np.random.default_rng(0).standard_normal((self._system.dimension, _SHAKES, count))
        return np.concatenate([drawn, -drawn], axis=1)

    def _shaken(self, points: np.ndarray, reach: float) -> np.ndarray:
        sizes = reach * self._widths + _MARGIN * self._system.region.last_digits[:, None]
        return points.T[:, None] + sizes[:, None] * self._directions(len(points))

    def _fail(self, what: str) -> NoReturn:
        raise FmcError(
            f"the machine code made for {self._system.name} on this processor computes its {what} wrongly. "
            "That is a fault of the compiler, not of your equations: run again in a new folder with "
            "NUMBA_CPU_NAME=generic set in the environment, and please report it"
        )


def _is_unexplained(excess: np.ndarray, moved: np.ndarray) -> bool:
    """`moved` has the directions as its second axis. Where it has no value, anything may happen."""
    allowed = _MARGIN * moved.max(axis=1)
    return bool((np.isfinite(allowed).all(axis=0) & ~(excess <= allowed).all(axis=0)).any())


@lru_cache(maxsize=2)
def audit_of(system: System) -> Audit:
    return Audit(system)


def is_due(calls: int) -> bool:
    """Whether to audit after so many calls of a kernel: 1, 4, 16 and so on, at a cost that fades."""
    return calls.bit_count() == 1 and calls.bit_length() % 2 == 1
