"""What a flow's rates tell of how it can be integrated: how stiff they are, and whether they jump."""

from collections.abc import Callable

import numpy as np

from fmc_core.symbolic.derivative import directional_derivative
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, symbols
from fmc_core.systems.box import Box

_POWERS = 12
_SEGMENTS, _MOST_COORDINATES, _BISECTIONS = 256, 2**14, 40
_LEAST_JUMP = 1e-7  # of a typical change across the region


def spectral_radii(rates: list[Expr], states: np.ndarray, interval: float) -> np.ndarray:
    """Roughly, of the rates' Jacobian at each column, by power iteration; 0 where they have no value."""
    rng, slope = np.random.default_rng(0), _slope(rates)
    offsets, times = rng.standard_normal(states.shape), interval * rng.random((1, states.shape[1]))
    growth = []
    with np.errstate(all="ignore"):
        for _ in range(_POWERS):
            offsets = slope(states, times, offsets)
            growth.append(np.linalg.norm(offsets, axis=0))
            offsets = offsets / growth[-1]
        return np.nan_to_num(np.exp(np.log(growth[_POWERS // 3 :]).mean(axis=0)), posinf=0)


def has_jumps(rates: list[Expr], region: Box, interval: float) -> bool:
    """Bisects segments of the region, each towards where the rates stray most from their tangent."""
    rng, value, slope = np.random.default_rng(0), array_function(rates), _slope(rates)
    count = int(np.clip(_MOST_COORDINATES // len(rates), 16, _SEGMENTS))
    ends = region.corners[0] + region.widths * rng.random((2, count, len(rates)))
    low, high, times = ends[0].T, ends[1].T, interval * rng.random((1, count))

    def straying(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        change = value(last, times) - value(first, times)
        return np.nan_to_num(np.abs(change - slope(first, times, last - first)).max(axis=0))

    with np.errstate(all="ignore"):
        typical = np.nanmedian(np.abs(value(high, times) - value(low, times)).max(axis=0))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_early = straying(low, middle) > straying(middle, high)
            low, high = np.where(is_early, low, middle), np.where(is_early, middle, high)
        return bool((straying(low, high) > _LEAST_JUMP * typical).any())


def _slope(rates: list[Expr]) -> Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
    """A function of states, times and offsets."""
    derivative = array_function(directional_derivative(rates, symbols(1, 1 + len(rates))[1:]))
    return lambda states, times, offsets: derivative(states, np.concatenate([times, offsets]))
