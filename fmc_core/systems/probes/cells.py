"""The cells into which a map's own conditions cut the box. They show where a tiny saddle can hide."""

from collections.abc import Iterator

import numpy as np

from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, reduce_graph, varying_arguments
from fmc_core.systems.probes.population import Population
from fmc_core.systems.protocol import System

_SAMPLE, _COMMON_SHARE = 4096, 0.03
_FINEST = 1e-14  # of the box
_SEARCH_ROUNDS, _TRIES_A_ROUND, _MOST_SEARCHERS, _MOST_CELLS = 40, 1024, 64, 256
_FILLING_ROUNDS = 48


class Cells:
    """Two points share a cell, and a label, if every comparison in the map comes out alike for both."""

    def __init__(self, system: System) -> None:
        nodes: list[Expr] = []
        # By site, so that it makes no wall which site holds the maximum in `np.max(x) > 1`.
        escape = system.declared_exits.values() if system.escape else ()
        graphs = [*system.step, *escape, *system.weight]
        reduce_graph(graphs, varying_arguments, lambda node, _: nodes.append(node))
        comparisons = [node for node in nodes if node.op in ("lt", "le") and not node.is_constant]
        self.are_several = bool(comparisons)
        self._truths = array_function(comparisons)
        self._margins = array_function([abs(node.args[0] - node.args[1]) for node in comparisons])
        self._keys = np.random.SFC64(0).random_raw(len(comparisons))

    def labels(self, points: np.ndarray) -> np.ndarray:
        return self._keys @ self._truths(points).astype(np.uint64)

    def nearest_to_each_wall(self, points: np.ndarray) -> np.ndarray:
        """The indices, for each cell, of the points at which each comparison is closest to turning."""
        labels, margins = self.labels(points), np.nan_to_num(self._margins(points), nan=np.inf)
        members = [np.flatnonzero(labels == label) for label in np.unique(labels)[:_MOST_CELLS]]
        return np.unique(np.concatenate([each[margins[:, each].argmin(axis=1)] for each in members]))


def _shaken(population: Population, points: np.ndarray) -> np.ndarray:
    """Each moved along one axis, on any scale, unless that leaves the box."""
    system, rng, count = population.system, population.rng, points.shape[1]
    axes, moved = rng.integers(system.dimension, size=count), points.copy()
    scales = system.box.widths[axes] * _FINEST ** rng.random(count)
    moved[axes, np.arange(count)] += scales * rng.standard_normal(count)
    return np.where(population.in_box(moved), moved, points)


def _one_point_of_each(population: Population, cells: Cells, points: np.ndarray) -> dict[int, np.ndarray]:
    """Creeps up to every wall of every known cell, and so into whatever cell lies behind it."""
    found: dict[int, np.ndarray] = {}
    for _ in range(_SEARCH_ROUNDS):
        nearest = population.rng.permutation(cells.nearest_to_each_wall(points))
        searchers = points[:, nearest[:_MOST_SEARCHERS]]
        found = dict(zip(cells.labels(searchers).tolist(), searchers.T, strict=True)) | found
        tries = np.repeat(searchers, min(_TRIES_A_ROUND // searchers.shape[1] + 24, 64), axis=1)
        points = np.concatenate([searchers, _shaken(population, tries)], axis=1)
    return found


def _filled(population: Population, cells: Cells, seeds: np.ndarray, count: int) -> np.ndarray:
    """`count` points spread through the cell of each seed, by (coordinate, seed, point)."""
    points = np.repeat(seeds, count, axis=1)
    labels = cells.labels(points)
    for _ in range(_FILLING_ROUNDS):
        moved = _shaken(population, points)
        points = np.where(cells.labels(moved) == labels, moved, points)
    return points.reshape(len(seeds), -1, count)


def _small_seeds(population: Population, cells: Cells) -> tuple[list[np.ndarray], dict[int, float]]:
    """A point of each small cell; and by label, the shares of the cells that a uniform sample meets."""
    if not cells.are_several:
        return [], {}
    sample = population.starts(_SAMPLE)
    labels, seen = np.unique(cells.labels(sample), return_counts=True)
    shares = dict(zip(labels, seen / _SAMPLE, strict=True))
    found = _one_point_of_each(population, cells, sample)
    seeds = [point for label, point in found.items() if shares.get(label, 0) < _COMMON_SHARE]
    return seeds[:_MOST_CELLS], shares


def small_cells(population: Population, count: int) -> Iterator[tuple[np.ndarray, float]]:
    """Points in each, and roughly its share of the box."""
    cells = Cells(population.system)
    seeds, shares = _small_seeds(population, cells)
    for points in _filled(population, cells, np.transpose(seeds), count).swapaxes(0, 1) if seeds else ():
        extent = np.ptp(points, axis=1) / population.system.box.widths
        if (extent > _FINEST).all():
            yield points, min(float(extent.prod()), shares.get(cells.labels(points)[0], 0) + 2 / _SAMPLE)


def rare_cells(population: Population, cells: Cells, most: int, count: int) -> list[np.ndarray]:
    """Points in each of the small cells whose orbits keep best to small cells."""
    seeds, shares = _small_seeds(population, cells)
    if not seeds:
        return []

    def seclusion(points: np.ndarray) -> float:
        if (points.std(axis=1) < _FINEST * population.system.box.widths).any():
            return 0.0  # a wall, not a cell
        following = population.follow(points)
        labels = cells.labels(following[:, ~population.escaped(following)])
        reached = [shares.get(label, 0.5 / _SAMPLE) for label in labels]
        return float(np.log(_COMMON_SHARE / np.array(reached)).clip(0).sum())

    glimpses = _filled(population, cells, np.transpose(seeds), count // 4).swapaxes(0, 1)
    scores = np.array(list(map(seclusion, glimpses)))
    chosen = [index for index in np.argsort(-scores, kind="stable")[:most] if scores[index] > 0]
    size = population.system.dimension
    return [_filled(population, cells, glimpses[index], 4).reshape(size, -1) for index in chosen]
