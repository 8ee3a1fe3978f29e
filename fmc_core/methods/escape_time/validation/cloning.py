"""Searches for long-lived orbits without the walk: by cloning the survivors of a population.

One starts all over the box, and one in each small cell of the map. Whatever decays most slowly takes a
population over. Clones are shifted, so this is a search and no measurement, and its rates are rough.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fmc_core.methods.escape_time.thresholds import LEAST_KNOWN_POINTS, ROUGHNESS, WELL_COVERED
from fmc_core.systems.probes.cells import Cells, rare_cells
from fmc_core.systems.probes.population import Population
from fmc_core.systems.protocol import System

_MOST_CELLS, _CELL_POPULATION = 12, 1024
_THINNING = 64  # the box's population is this many times smaller than its first draw
_LEAST_DRAWS = 2048  # of a flow
_GENERATIONS, _LONGEST = 32, 256
_LOG10_SHIFTS = (-2.5, 0)
_SHORTENINGS = 0.1 ** np.arange(12)
_ORBITS, _SHORT = 16, 6
Cloning = Callable[[np.ndarray, int], np.ndarray]  # makes so many clones of some survivors
Generations = tuple[np.ndarray, list[float]]  # the last, and ln of each one's loss


class Clones(NamedTuple):
    rate: float  # at which it decays
    orbits: list[np.ndarray]  # its longest, each z_0 .. z_t by (time, coordinate)
    points: np.ndarray  # its last generation

    @property
    def place(self) -> list[float]:
        return self.orbits[0][len(self.orbits[0]) // 3].tolist()

    def rivals(self, kappa: float) -> bool:
        """Whether it may decay as slowly as κ."""
        return self.rate < kappa * (1 + ROUGHNESS[0]) + ROUGHNESS[1]


def _clones(population: Population, cells: Cells, survivors: np.ndarray, count: int) -> np.ndarray:
    """Each is shifted by part of the gap between two others, so a small population stays small."""
    chosen = population.rng.integers(survivors.shape[1], size=(3, count))
    parents, first, second = survivors[:, chosen].swapaxes(0, 1)
    shifts = 10 ** population.rng.uniform(*_LOG10_SHIFTS, count) * (first - second)
    if not cells.are_several:  # outside the box there may be places that no orbit reaches
        return np.where(population.in_box(parents + shifts), parents + shifts, parents)
    # A shift that leaves the cell is shortened. Exact copies would all escape together, and lose the saddle.
    clones, labels, pending = parents.copy(), cells.labels(parents), np.arange(count)
    for shortening in _SHORTENINGS:
        tried = parents[:, pending] + shortening * shifts[:, pending]
        is_kin = population.in_box(tried) & (cells.labels(tried) == labels[pending])
        clones[:, pending[is_kin]] = tried[:, is_kin]
        if not len(pending := pending[~is_kin]):
            break
    return clones


def bred(population: Population, clone: Cloning, points: np.ndarray, size: int, turns: int) -> Generations:
    """There are fewer than `turns` if the population has died out."""
    losses = []
    for _ in range(turns):
        following = population.follow(points)
        survivors = following[:, ~population.escaped(following)]
        if not (alive := survivors.shape[1]):
            break
        losses.append(math.log(points.shape[1] / alive))
        points = np.concatenate([survivors, clone(survivors, max(size - alive, 0))], axis=1)
    return points, losses


def _longest_orbits(population: Population, points: np.ndarray, t_max: int) -> list[np.ndarray]:
    return population.longest_orbits(points[:, population.in_box(points)], min(t_max, _LONGEST), _ORBITS)


def _cloned(population: Population, cells: Cells, points: np.ndarray, size: int, t_max: int) -> Clones:
    last, losses = bred(population, partial(_clones, population, cells), points, size, _GENERATIONS)
    rate = float(np.mean(losses[_GENERATIONS // 2 :])) if len(losses) == _GENERATIONS else math.inf
    # An attractor takes a population over too, and a saddle may lie outside the box.
    orbits = _longest_orbits(population, last[:, :_CELL_POPULATION], t_max)
    return Clones(rate, orbits or _longest_orbits(population, points[:, :_CELL_POPULATION], t_max), last)


def cloned_from_the_box(system: System, draws: int, t_max: int, rng: np.random.Generator) -> Clones:
    population = Population(system, rng)
    points = population.box_points(population.affordable(draws, _LEAST_DRAWS))
    if system.parametrisation:  # a clone would lie on no orbit from the box, so the longest draws must do
        return Clones(math.inf, _longest_orbits(population, points[:, :_LEAST_DRAWS], t_max), points)
    size = max(population.affordable(draws // _THINNING, 256), 1)
    return _cloned(population, Cells(system), points, size, t_max)


def cloned_from_cells(system: System, t_max: int, kappa: float, rng: np.random.Generator) -> list[Clones]:
    """Those that rival κ, slowest first."""
    population, cells = Population(system, rng), Cells(system)
    starts = [] if system.parametrisation else rare_cells(population, cells, _MOST_CELLS, _CELL_POPULATION)
    populations = [_cloned(population, cells, points, _CELL_POPULATION, t_max) for points in starts]
    rivals = (each for each in populations if each.orbits and each.rivals(kappa))
    return sorted(rivals, key=lambda each: each.rate)


def unvisited(system: System, populations: list[Clones], visited: np.ndarray) -> list[Clones]:
    """Those whose long orbits keep to cells that hold none of the `visited` points, which are rows."""
    cells = Cells(system)
    if not cells.are_several or len(visited) < LEAST_KNOWN_POINTS:
        return []
    known = cells.labels(visited.T)
    if np.isin(known[: len(known) // 2], known[len(known) // 2 :]).mean() < WELL_COVERED:
        return []  # there are more cells than the points can cover, as in a lattice

    def share_known(clones: Clones) -> float:
        middles = [orbit[len(orbit) // 4 : len(orbit) // 2] for orbit in clones.orbits if len(orbit) > _SHORT]
        return float(np.isin(cells.labels(np.concatenate(middles).T), known).mean()) if middles else 1.0

    return [clones for clones in populations if share_known(clones) < 0.5]
