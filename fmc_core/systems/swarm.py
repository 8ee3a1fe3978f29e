"""Iterates many points side by side, in NumPy's doubles. Nothing is compiled."""

import numpy as np

from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.protocol import System


class Swarm:
    """Points are the columns of a (dimension, count) array."""

    def __init__(self, system: System, rng: np.random.Generator) -> None:
        self.system, self.rng = system, rng
        self._image = array_function(system.refilled)
        self._exits = array_function(list(system.exits.values()))

    def affordable(self, count: int, least: int) -> int:
        """What takes the place of `count` points of a map, since a flow's cost more."""
        return max(count // self.system.evaluations, min(least, count))

    def box_points(self, count: int) -> np.ndarray:
        box = self.system.box
        points = box.corners[0] + box.widths * self.rng.random((count, box.dimension))
        if self.system.draining:
            points += box.last_digits * (self.rng.random(points.shape) - 0.5)
        return points.T

    def starts(self, count: int) -> np.ndarray:
        return self.system.states(self.box_points(count))

    def follow(self, points: np.ndarray) -> np.ndarray:
        return self._image(points, self.rng.random(points.shape) - 0.5 if self.system.draining else points)

    def in_box(self, points: np.ndarray) -> np.ndarray:
        return np.logical_and.reduce(
            (self.system.box.corners[0] <= points.T) & (self.system.box.corners[1] >= points.T), axis=1
        )

    def escaped(self, points: np.ndarray) -> np.ndarray:
        return np.logical_or.reduce(self._exits(points))
