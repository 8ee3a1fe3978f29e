"""Learns, for each level, which moves change the height most for their cost. It is the paper's σ(t)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fmc_core.methods.extremes.layout import Layout
from fmc_core.systems.protocol import System

LN_RESOLUTION = 36.0  # of a double
_EVEN_CLASSES, _GROWTH, _LATE_GROWTH = 80, 0.3, 0.1  # classes one e-folding wide; and before and after those
_POOLED_DEPTH = 4.0  # quarters of an e-folding, over which levels share what they have found
_PRIOR_ROWS = 200
_WIDELY, _ANYWHERE, _OTHER_REACH = 0.2, 0.03, 0.4  # shares of the steps that do not follow the yields
_WIDTH = 3.0  # classes


class Menu(NamedTuple):
    """The classes of lead, then those of mixing, and last the choice of one channel or all. A channel is a
    coordinate of the box, with the digits and the normal number that have its index."""

    chances: np.ndarray  # by (level, class), summed up within each of the three
    lead_edges: np.ndarray  # in rows
    rate: float  # of stretching, for a row
    channels: int
    lower: np.ndarray  # of the box
    widths: np.ndarray


class Yields(NamedTuple):
    """Of each class of move, by level. They are whole numbers, so their sums do not depend on the ranks."""

    gains: np.ndarray
    costs: np.ndarray


def _lead_edges(rate: float, rows: int) -> np.ndarray:
    edges, e_folding = [0.0], 1 / rate
    while edges[-1] < rows + (LN_RESOLUTION + 1) * e_folding:
        width = min(max(_GROWTH * edges[-1], 1), e_folding)
        edges.append(edges[-1] + max(width, _LATE_GROWTH * (edges[-1] - _EVEN_CLASSES * e_folding)))
    return np.array(edges)


def _blurred(values: np.ndarray, width: float) -> np.ndarray:
    places = np.arange(values.shape[1])
    return values @ np.exp(-0.5 * ((places[:, None] - places) / width) ** 2)


def _normalised(values: np.ndarray) -> np.ndarray:
    return values / values.sum(axis=1, keepdims=True)


def _rates(gains: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """A class that has hardly been tried gets the mean."""
    mean = (gains.sum(axis=1, keepdims=True) + 1) / (costs.sum(axis=1, keepdims=True) + 1)
    return (gains + _PRIOR_ROWS * mean) / (costs + _PRIOR_ROWS)


def _ordered_chances(gains: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Orbits stretch unevenly, so the best class for most is not the best for each."""
    best = _normalised(_rates(_blurred(gains, 0.6), _blurred(costs, 0.6)) ** 2)
    return (
        (1 - _WIDELY - _ANYWHERE) * best
        + _WIDELY * _normalised(_blurred(best, _WIDTH))
        + _ANYWHERE / len(best.T)
    )


@dataclass
class Tuning:
    rate: float  # a rough Lyapunov exponent, for a row
    rows: int
    gains: np.ndarray  # by (level, class)
    costs: np.ndarray

    @classmethod
    def untried(cls, rate: float, rows: int, layout: Layout) -> Self:
        rate, mixings = max(rate, 1 / rows), math.ceil(LN_RESOLUTION) if layout.normals else 1
        return cls(rate, rows, *np.zeros((2, 1, len(_lead_edges(rate, rows)) - 1 + mixings + 2)))

    @cached_property
    def _edges(self) -> np.ndarray:
        return _lead_edges(self.rate, self.rows)

    def learn(self, yields: Yields) -> None:
        self.gains, self.costs = self.gains + yields.gains, self.costs + yields.costs

    def add_levels(self, count: int) -> None:
        self.gains, self.costs = (np.pad(each, ((0, count), (0, 0))) for each in (self.gains, self.costs))

    def menu(self, depths: np.ndarray, system: System, layout: Layout) -> Menu:
        pooling = np.exp(-np.abs(depths[:, None] - depths) / _POOLED_DEPTH)
        cuts = [len(self._edges) - 1, -2]
        leads, mixings, reaches = zip(
            *(np.split(pooling @ each, cuts, axis=1) for each in (self.gains, self.costs)), strict=True
        )
        by_reach = (1 - _OTHER_REACH) * _normalised(_rates(*reaches) ** 2) + _OTHER_REACH / 2
        parts = _ordered_chances(*leads), _ordered_chances(*mixings), by_reach
        chances, box = np.hstack([each.cumsum(axis=1) for each in parts]), system.box
        channels = max(box.dimension, system.own_dimension, layout.normals)
        return Menu(chances, self._edges, float(self.rate), channels, box.corners[0], box.widths)
