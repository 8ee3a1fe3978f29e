"""How much each orbit stretches, by Gram-Schmidt along it, and how well it obeys the map."""

import math
from typing import Any

import numpy as np

from fmc_core.compiled.kernels import inlined, kernel
from fmc_core.compiled.native import NativeMap, dimension, load, tangent
from fmc_core.compiled.points import dot, store
from fmc_core.maps.system import System
from fmc_core.walk.faithful import residual
from fmc_core.walk.orbit import copy_rows
from fmc_core.walk.state import Box, Snapshots, make_box

_TINY = 1e-300


@inlined
def _stretch(system: Any, orbit: np.ndarray, t: int, frame: np.ndarray, ln_growth: np.ndarray) -> None:
    for n in range(t):
        point = load(system, orbit, n)
        for j in range(dimension(system)):
            column = tangent(system, point, load(system, frame, j))
            for k in range(j):
                earlier = load(system, frame, k)
                column = column - dot(earlier, column) * earlier
            square = max(dot(column, column), _TINY)
            store(frame, j, (1 / math.sqrt(square)) * column)
            ln_growth[j] += 0.5 * math.log(square)


@inlined
def _measure(system: Any, box: Box, snapshots: Snapshots, frames: np.ndarray, ln_growth: np.ndarray) -> float:
    largest = 0.0
    for index in range(len(snapshots.t)):
        orbit, t = snapshots.orbits[index], snapshots.t[index]
        copy_rows(system, frames[0], frames[1], 0, dimension(system) - 1)
        _stretch(system, orbit, t, frames[1], ln_growth[index])
        for n in range(t - 1):
            largest = max(largest, residual(system, box, orbit, n))
    return largest


class SpectrumMeter:
    def __init__(self, system: System) -> None:
        self._native, self._box = NativeMap(system), make_box(system.box)
        self._frames = np.array([np.eye(system.dimension)] * 2)

    def measure(self, snapshots: Snapshots) -> tuple[np.ndarray, float]:
        """Each orbit's finite-time Lyapunov spectrum, and the largest residual of any."""
        ln_growth = np.zeros((len(snapshots.t), self._frames.shape[1]))
        largest = kernel(_measure, self._native.digest)(
            self._native, self._box, snapshots, self._frames, ln_growth
        )
        return ln_growth / snapshots.t[:, None], largest
