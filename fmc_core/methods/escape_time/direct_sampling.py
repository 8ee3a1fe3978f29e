"""Escape times of uniformly drawn initial conditions, compiled."""

import numpy as np

from fmc_core.compiler.audit import audit_of
from fmc_core.compiler.kernels import Kernel
from fmc_core.compiler.native import NativeSystem, escaped, load, native, zero
from fmc_core.compiler.points import store
from fmc_core.mcmc.pseudo_orbits.operations import follow_with, hashed, random_bits, write_uniform
from fmc_core.systems.protocol import System

BATCHES = 64
_COORDINATES_AT_ONCE = 2048
_AUDITED = (0, 1, 3, 7)  # the times whose iteration is held against NumPy
_OPERATIONS_A_CALL = 10**8
_Cursor = tuple[int, int, int, int]  # the batch, its draws so far, those of the group still inside, and t


def _count(
    system: NativeSystem,
    rows: np.ndarray,
    draws: int,
    counts: np.ndarray,
    rng: np.random.Generator,
    cursor: _Cursor,
    iterations: int,
) -> _Cursor:
    """A group of orbits is iterated side by side, so that none waits for a branch or for its last result.
    It returns after so many iterations, since Python hears no signal meanwhile."""
    batches, longest = len(counts), counts.shape[1] - 2
    batch, drawn, inside, t = cursor
    while batch < batches and iterations > 0:
        if inside and t < longest:
            staying, seed = 0, random_bits(rng)
            for row in range(inside):
                point = follow_with(system, t, load(system, rows, row), hashed(seed, row))
                store(rows, staying, point)
                staying += not escaped(system, point)
            t, iterations = t + 1, iterations - inside
            counts[batch, t] += inside - staying
            inside = staying
            continue
        counts[batch, longest + 1] += inside
        inside, t = min(draws // batches + (batch < draws % batches) - drawn, len(rows)), 0
        if inside:
            for row in range(inside):
                store(rows, row, zero(system))
            write_uniform(system, rows, inside, rng)
            drawn += inside
        else:
            batch, drawn = batch + 1, 0
    return batch, drawn, inside, t


class DirectSampler:
    def __init__(self, system: System) -> None:
        self._system, self._count = native(system), Kernel(_count)
        self._rows = np.zeros((max(_COORDINATES_AT_ONCE // system.dimension, 1), system.dimension))
        self._per_call = 1 + _OPERATIONS_A_CALL // max(system.cost, 1)
        audit = audit_of(system)
        draws = min(len(self._rows), audit.most_rows)
        inside = {t: self._survivors(system, draws, t) for first in _AUDITED for t in (first, first + 1)}
        audit.survivors((inside[t], inside[t + 1]) for t in _AUDITED)

    def count(self, draws: int, longest: int, rng: np.random.Generator) -> np.ndarray:
        """Counts by (batch, t). The last column counts orbits that are still inside after `longest`."""
        counts = np.zeros((BATCHES, longest + 2), np.int64)
        self._fill(counts, draws, rng)
        return counts

    def _fill(self, counts: np.ndarray, draws: int, rng: np.random.Generator) -> None:
        cursor = (0, 0, 0, 0)
        while cursor[0] < len(counts):
            cursor = self._count(self._system, self._rows, draws, counts, rng, cursor, self._per_call)

    def _survivors(self, system: System, draws: int, t: int) -> np.ndarray:
        """The states at time t of the same few orbits, whatever t is."""
        counts = np.zeros((1, t + 2), np.int64)
        self._fill(counts, draws, np.random.default_rng(0))
        rows = self._rows[: counts[0, -1]].copy()
        return rows if t else system.states(rows.T).T
