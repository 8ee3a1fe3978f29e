"""Grows an orbit to any length, a window at a time, and backs out of dead ends."""

import itertools
from collections.abc import Callable

import numpy as np

from fmc_core.compiler.audit import audit_of, is_due
from fmc_core.compiler.kernels import Kernel
from fmc_core.compiler.native import native
from fmc_core.errors import FmcError
from fmc_core.mcmc.pseudo_orbits.newton import make_newton
from fmc_core.methods.search.lengthening import Aim, Bench, lengthen
from fmc_core.methods.search.settling import has_settled
from fmc_core.methods.search.thresholds import MOST_BARREN, SINKING
from fmc_core.systems.probes.population import Population
from fmc_core.systems.probes.stretching import estimate_stretching
from fmc_core.systems.protocol import System

_LN_ROUNDING = 40.0  # this much stretching parts an orbit from its ends
_MARGINS = (64, 2048)  # rows; the fewest and the most
_PATIENCE = 300  # moves for each expanding direction
_FIRST_SETBACK, _FURTHER, _MOST_SETBACKS = 2, 1.6, 8  # the first is in e-folding times
_TAIL = 0.1  # longer orbits may stick to an island, and would mislead
_DRAWS, _SEEDS, _ROWS_MEASURED = 2**17, 8, 24
_OPERATIONS_A_CALL = 10**9
_FROZEN = 2  # the rows of a window that belong to the one before


class Grower:
    def __init__(self, system: System, rng: np.random.Generator) -> None:
        self._system, self._rng, self._kernel = system, rng, Kernel(lengthen)
        seeds = self._longest_draws()
        stretching = estimate_stretching(system, _middle_rows(system, seeds))
        self._e_folding = 1 / max(stretching.rate, _LN_ROUNDING / _MARGINS[1])
        self._margin = int(np.clip(_LN_ROUNDING * self._e_folding, *_MARGINS))
        self._splits = itertools.cycle(_splits(system, stretching.expanding))
        self._seeds, self._lifetime = itertools.cycle(seeds), min(len(seeds[0]) + 16, 2 * self._margin)
        self._setbacks = self._stuck_at = self._calls = 0
        self._rows = next(self._seeds).copy()  # the orbit so far, with room to spare
        self._t = len(self._rows) - 1
        self._prepare()

    def _prepare(self) -> None:
        """With the next guess of the expanding coordinates."""
        margin, size = self._margin, self._system.dimension
        rows = 8 * margin + 2 * self._lifetime
        self._bench = Bench(
            orbit=np.zeros((rows, size)),
            trial=np.zeros((rows, size)),
            shift=np.zeros(size),
            newton=make_newton(native(self._system), rows, next(self._splits), unrolls=False),
            e_folding=max(self._e_folding / 2, 0.5),
            margin=margin,
            lifetime=self._lifetime,
        )

    def _longest_draws(self) -> list[np.ndarray]:
        population = Population(self._system, self._rng)
        draws = population.affordable(max(_DRAWS // self._system.dimension, 256), 1024)
        longest = population.longest_orbits(population.box_points(draws), _MARGINS[1], _SEEDS, _TAIL)
        orbits = [orbit for orbit in longest if len(orbit) > 2]
        if not orbits:
            raise FmcError(
                f"no saddle was found in the box: of {draws:,} starts, none escapes after "
                f"2 to {_MARGINS[1]} steps; they all leave at once, or stay on an attractor"
            )
        return orbits

    def grow(self, length: int, report: Callable[[int], None]) -> np.ndarray:
        """`length` points, a margin away from the orbit's ends, where it nears the saddle and leaves it."""
        margin = self._margin
        goal, record, barren, has_sunk = max(length, 4 * margin) + 2 * margin, 0, 0, False
        while self._t < goal:
            report(min(max(self._t - 2 * margin, 0), length))
            is_full = self._lengthen(goal)
            tail = self._rows[max(self._t - 5 * margin, margin) : max(self._t - margin, 0)]
            if sinks := has_settled(self._system, tail):
                self._t, has_sunk = self._t - len(tail) - margin, True
            barren = 0 if self._t > record + margin else barren + (SINKING if sinks else 1)
            record = max(record, self._t)
            if barren > MOST_BARREN:
                raise FmcError(_failure(record, has_sunk, margin))
            if sinks or not is_full:
                self._back_out()
        report(length)
        return self._rows[margin:][:length].copy()

    def _lengthen(self, goal: int) -> bool:
        """Works on the orbit's last rows. Returns whether they grew as far as they could."""
        window, first = self._bench.orbit, max(self._t - 3 * self._margin, 0)
        window[: self._t + 1 - first] = self._rows[first : self._t + 1]
        window[0] = self._rows[0]  # kernels take row 0 for a point of the box
        top = min(goal - first, len(window) - 2 * self._lifetime)
        patience = _PATIENCE * len(self._bench.newton.axes) * (1 + self._setbacks)
        frozen = _FROZEN if first else 0
        t = self._pursue(Aim(top, frozen, patience), self._t - first)
        self._calls += 1
        if is_due(self._calls):
            self._audit(window[: t + 1], frozen, has_grown=first + t > self._t)
        self._t = first + t
        if self._t >= len(self._rows):
            self._rows = np.resize(self._rows, (2 * self._t, self._system.dimension))
        self._rows[first + frozen : self._t + 1] = window[frozen : t + 1]
        return t >= top

    def _pursue(self, aim: Aim, t: int) -> int:
        system, bench, failures = self._system, self._bench, 0
        move_cost = max(system.cost, 1) * system.dimension * (self._margin + self._lifetime)
        moves = 1 + _OPERATIONS_A_CALL // move_cost
        bench.newton.marks[0]["valid"] = 0
        while t < aim.t and failures < aim.patience:
            t, failures = self._kernel(native(system), bench, aim, t, failures, moves, self._rng)
        return t

    def _audit(self, window: np.ndarray, frozen: int, has_grown: bool) -> None:
        """An orbit that was cut back has no exit until it has grown."""
        audit = audit_of(self._system)
        if len(rows := window[max(frozen, 1) :]) > 1:
            audit.steps(rows[:-1], rows[1:])
            audit.exits(rows[:-1], np.zeros(len(rows) - 1, bool))
            audit.exits(rows[-1:][:has_grown], np.ones(int(has_grown), bool))
        audit.tangents(window, self._bench.newton.carried())

    def _back_out(self) -> None:
        """Cuts the orbit's end off, further each time that it is stuck at one place."""
        self._setbacks = 1 + self._setbacks * (abs(self._t - self._stuck_at) < self._margin // 2)
        self._stuck_at = self._t
        self._t -= int(_FIRST_SETBACK * self._e_folding * _FURTHER**self._setbacks) + 1
        if self._setbacks == _MOST_SETBACKS:
            self._setbacks, self._t = 0, self._t - 2 * self._margin
            self._prepare()
        if self._t < 2:
            self._rows = next(self._seeds).copy()
            self._t = len(self._rows) - 1


def _middle_rows(system: System, seeds: list[np.ndarray]) -> np.ndarray:
    """By (time, orbit, coordinate). Orbits that escape tell of the saddle; those that last may not."""
    length = max(min(len(seeds[-1]) - 2, _ROWS_MEASURED), 1)
    starts = [(len(orbit) - 1 - length) // 2 for orbit in seeds]
    rows = [system.orbit_of_states(each)[first:][:length] for each, first in zip(seeds, starts, strict=True)]
    return np.stack(rows, axis=1)


def _splits(system: System, guess: list[int]) -> list[list[int]]:
    """Sets of expanding coordinates to try in turn: a guess from short orbits may be one off."""
    best = system.expanding or guess
    others = [axis for axis in range(system.box.dimension) if axis not in best]
    variations = [best[:-1], best + others[:1], best[1:] + others[:1]]
    return [each for axes in variations if axes for each in (best, sorted(axes))] or [best]


def _failure(longest: int, is_periodic: bool, margin: int) -> str:
    if is_periodic:
        settled = "long orbits settle on a fixed point or a periodic orbit"
        return f"no chaotic saddle was found in the box: {settled}"
    if longest < 2 * margin:
        return (
            f"no saddle was found in the box: no orbit could be made to last beyond t = {longest} and then "
            "escape; check the box and the parameters"
        )
    return (
        f"no orbit could be made to last beyond t = {longest}, so the saddle may not be hyperbolic; "
        "try another --seed, or name the expanding coordinates with expanding="
    )
