"""Escape times of uniformly drawn starts, compiled."""

import numpy as np

from fmc_core.compiled.kernels import Kernel
from fmc_core.compiled.native import NativeSystem, escaped, native
from fmc_core.systems.protocol import System
from fmc_core.walk.orbit import follow, uniform_point

BATCHES = 64


def _count(
    system: NativeSystem, row: np.ndarray, draws: int, counts: np.ndarray, rng: np.random.Generator
) -> None:
    longest = counts.shape[1] - 2
    for draw in range(draws):
        point, t = follow(system, 0, uniform_point(system, row, rng), rng), 1
        while t <= longest and not escaped(system, point):
            point, t = follow(system, t, point, rng), t + 1
        counts[draw % BATCHES, t] += 1


class UniformEngine:
    def __init__(self, system: System) -> None:
        self._system, self._count = native(system), Kernel(_count)

    def count(self, draws: int, longest: int, rng: np.random.Generator) -> np.ndarray:
        """Counts by (batch, t). The last column counts starts that are still inside after `longest`."""
        counts = np.zeros((BATCHES, longest + 2), np.int64)
        self._count(self._system, np.zeros(self._system.dimension), draws, counts, rng)
        return counts
