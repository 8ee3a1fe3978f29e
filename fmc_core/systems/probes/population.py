"""Iterates many points side by side, in NumPy's doubles. Nothing is compiled."""

import numpy as np

from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.protocol import System

_MOST_HELD = 2**19  # numbers; beyond that, orbits that last are dropped
_REVIEWS = 16  # iterations between them
_LONGEST_APPROACH = 96
_TRIAL_COORDINATES, _TRIAL_STARTS = 8192, (32, 256)


def is_unfinished(turns: int, share_left: float, least: int) -> bool:
    """Whether to follow a population further. Until half have escaped, it may not have met the saddle."""
    return turns < least or (share_left > 0.5 and turns < _LONGEST_APPROACH)


class Population:
    """Points are the columns of a (dimension, count) array."""

    def __init__(self, system: System, rng: np.random.Generator) -> None:
        self.system, self.rng = system, rng
        self._image = array_function(system.dithered)
        self._exits = array_function(list(system.exits.values()))

    def affordable(self, count: int, least: int) -> int:
        """What takes the place of `count` points of a map, since a flow's cost more."""
        return max(count // self.system.evaluations, min(least, count))

    def box_points(self, count: int) -> np.ndarray:
        box = self.system.box
        points = box.at(self.rng.random((count, box.dimension)))
        if self.system.lossy_axes:
            points += box.last_digits * (self.rng.random(points.shape) - 0.5)
        return points.T

    def starts(self, count: int) -> np.ndarray:
        return self.system.states(self.box_points(count))

    def follow(self, points: np.ndarray) -> np.ndarray:
        shape, draws = (
            (len(points) + self.system.noises, *points.shape[1:]),
            self.system.lossy_axes or self.system.noises,
        )
        noise = self.rng.random(shape) - 0.5 if draws else points
        images = self._image(points, noise)
        if self.system.has_events:
            self.system.check_events(points[:, np.isnan(images[0])])
        return images

    def in_box(self, points: np.ndarray) -> np.ndarray:
        lower, upper = self.system.box.corners
        return np.logical_and.reduce((lower <= points.T) & (upper >= points.T), axis=1)

    def exits(self, points: np.ndarray) -> np.ndarray:
        """By (exit, point), whether it is taken."""
        return self._exits(points).astype(bool, copy=False)

    def escaped(self, points: np.ndarray) -> np.ndarray:
        return np.logical_or.reduce(self._exits(points))

    def longest_orbits(
        self, points: np.ndarray, longest: int, count: int, tail: float = 0
    ) -> list[np.ndarray]:
        """Of those points of the box that escape in time, as walkers store them.

        Time is up early once its later half has had under `tail` of the escapes, as where the rest stick.
        """
        rows, inside = [self.system.states(points)], [np.arange(points.shape[1])]
        times = np.zeros(points.shape[1], int)
        while len(rows) <= longest and (stays := times[inside[-1]] == 0).any():
            stays &= stays.cumsum() <= max(_MOST_HELD // (len(rows) * len(rows[0])), count)
            rows.append(self.follow(rows[-1][:, stays]))
            inside.append(inside[-1][stays])
            times[inside[-1][self.escaped(rows[-1])]] = len(rows) - 1
            is_reviewed = tail and len(rows) % _REVIEWS == 0
            if is_reviewed and (2 * times > len(rows)).sum() < tail * (times > 0).sum():
                break
        rows[0] = np.pad(points, ((0, self.system.dimension - len(points)), (0, 0)))
        return [
            np.array([rows[n][:, inside[n].searchsorted(each)] for n in range(times[each] + 1)])
            for each in np.argsort(-times, kind="stable")[:count]
            if times[each]
        ]


def trial_count(system: System) -> int:
    return int(np.clip(_TRIAL_COORDINATES // system.dimension, *_TRIAL_STARTS))


def trial_starts(population: Population) -> np.ndarray:
    """A few, for a first look at a flow."""
    return population.starts(trial_count(population.system))


def place_text(names: list[str], point: list[float]) -> str:
    """Its first few coordinates."""
    return ", ".join(f"{name} = {value:.9g}" for name, value in list(zip(names, point, strict=True))[:4])
