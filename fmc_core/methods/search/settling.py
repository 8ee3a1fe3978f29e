"""Tells a stretch of orbit that has settled on a periodic orbit from a chaotic one."""

import numpy as np

from fmc_core.methods.search.thresholds import PARTED, STILL
from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.protocol import System

_LEAST_ROWS = 32


def has_settled(system: System, rows: np.ndarray) -> bool:
    """Whether the closest return to its first row stays close for good. In chaos the two soon part."""
    if len(rows) < _LEAST_ROWS:
        return False
    shortest = array_function(system.region.shortest)

    def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.abs(shortest((first - second).T).T / system.region.widths).max(axis=1)

    from_first = distances(rows, rows[:1])
    # Neighbours in time are close in a slow flow, so a return counts only after the orbit has gone away.
    away = max(int(np.argmax(from_first >= from_first[: len(rows) // 2].max() / 2)), 1)
    period = away + int(from_first[away : len(rows) // 2 + 1].argmin())
    return bool(distances(rows[period:], rows[:-period]).max() < max(PARTED * from_first.max(), STILL))
