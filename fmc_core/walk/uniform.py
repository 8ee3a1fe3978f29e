"""Escape times of uniformly drawn starts, compiled."""

from typing import Any

import numpy as np

from fmc_core.compiled.kernels import inlined, kernel
from fmc_core.compiled.native import NativeSystem, escaped
from fmc_core.systems.protocol import System
from fmc_core.walk.orbit import follow, uniform_point
from fmc_core.walk.state import Box, make_box

BATCHES = 64


@inlined
def _count(system: Any, box: Box, row: np.ndarray, draws: int, counts: np.ndarray, rng: Any) -> None:
    longest = counts.shape[1] - 2
    for draw in range(draws):
        point, t = follow(system, uniform_point(system, box, row, rng), rng), 1
        while t <= longest and not escaped(system, point):
            point, t = follow(system, point, rng), t + 1
        counts[draw % BATCHES, t] += 1


class UniformEngine:
    def __init__(self, system: System) -> None:
        self._native, self._box = NativeSystem(system), make_box(system.box)

    def count(self, draws: int, longest: int, rng: np.random.Generator) -> np.ndarray:
        """Counts by (batch, t). The last column counts starts that are still inside after `longest`."""
        counts = np.zeros((BATCHES, longest + 2), np.int64)
        row = np.zeros_like(self._box.lower)
        kernel(_count, self._native.digest)(self._native, self._box, row, draws, counts, rng)
        return counts
