"""A flow's rates in NumPy's doubles, where any step can be tried with no graph for an integrator."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fmc_core.symbolic.derivative import directional_derivative
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, operations, symbols

_POWERS = 12


class Points(NamedTuple):
    """States as columns, without a clock, and the time of each as the rates see it."""

    states: np.ndarray
    times: np.ndarray

    def take(self, which: np.ndarray) -> "Points":
        return Points(self.states[:, which], self.times[which])


class Rates:
    def __init__(self, graph: list[Expr]) -> None:
        self.graph, self._value = graph, array_function(graph)
        self.calls = min(operations(graph).total(), 64) + 24  # of NumPy in a step; a large graph is on a tape
        self.cost = operations(graph).total()

    def __call__(self, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self._value(states, times[None]).astype(float, copy=False)

    @cached_property
    def _derivative(self) -> Callable[..., np.ndarray]:
        return array_function(directional_derivative(self.graph, symbols(1, 1 + len(self.graph))[1:]))

    def slope(self, states: np.ndarray, times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return self._derivative(states, np.concatenate([times[None], offsets]))

    def advance(self, points: Points, length: float | np.ndarray, steps: int = 1) -> Points:
        """By classical Runge-Kutta steps of that length."""
        states, times = points
        with np.errstate(all="ignore"):
            for _ in range(steps):
                first = self(states, times)
                second = self(states + length / 2 * first, times + length / 2)
                third = self(states + length / 2 * second, times + length / 2)
                times = times + length
                fourth = self(states + length * third, times)
                states = states + length / 6 * (first + 2 * (second + third) + fourth)
        return Points(states, times)

    def check(self, points: Points, length: float | np.ndarray, steps: int) -> None:
        """Raises an FmcError if such steps fail for a reason that the user must mend."""

    def spectral_radii(self, points: Points, widths: np.ndarray) -> np.ndarray:
        """Roughly, of the Jacobian at each point, by power iteration; 0 where the rates have no value."""
        offsets = widths[:, None] * np.random.default_rng(0).standard_normal(points.states.shape)
        growth = []
        with np.errstate(all="ignore"):
            for _ in range(_POWERS):
                offsets = self.slope(*points, offsets)
                growth.append(np.linalg.norm(offsets / widths[:, None], axis=0))
                offsets = offsets / growth[-1]
            return np.nan_to_num(np.exp(np.log(growth[_POWERS // 3 :]).mean(axis=0)), posinf=0)
