"""Searches for long-lived orbits without the walk: by cloning the survivors of a swarm.

One swarm starts all over the box, and one in each small cell of the map. Whatever decays most slowly takes a
swarm over. Clones are shifted, so this is a search and no measurement, and its rates are rough.
"""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.systems.probes.cells import Cells, rare_cells
from fmc_core.systems.probes.population import Swarm
from fmc_core.systems.protocol import System

_MOST_CELLS, _CELL_SWARM = 12, 1024
_THINNING = 64  # the box's swarm is this many times smaller than its first draw
_LEAST_DRAWS = 2048  # of a flow
_GENERATIONS, _LONGEST = 32, 256
_LOG10_SHIFTS = (-2.5, 0)
_ORBITS, _SHORT = 16, 6
_ROUGHNESS = (0.3, 0.05)  # of a swarm's decay rate: relative, and absolute
_LEAST_KNOWN_POINTS, _WELL_COVERED = 500, 0.95


class Niche(NamedTuple):
    rate: float  # at which its swarm decays
    orbits: list[np.ndarray]  # its longest, each z_0 .. z_t by (time, coordinate)
    points: np.ndarray  # its last generation

    @property
    def place(self) -> list[float]:
        return self.orbits[0][len(self.orbits[0]) // 3].tolist()

    def rivals(self, kappa: float) -> bool:
        """Whether it may decay as slowly as κ."""
        return self.rate < kappa * (1 + _ROUGHNESS[0]) + _ROUGHNESS[1]


def _clones(swarm: Swarm, cells: Cells, survivors: np.ndarray, count: int) -> np.ndarray:
    """Each is shifted by part of the gap between two others, so a small swarm stays small."""
    parents, first, second = survivors[:, swarm.rng.integers(survivors.shape[1], size=(3, count))].swapaxes(
        0, 1
    )
    clones = parents + 10 ** swarm.rng.uniform(*_LOG10_SHIFTS, count) * (first - second)
    is_kin = swarm.in_box(clones)  # elsewhere there may be places that no orbit reaches
    if cells.are_several:
        is_kin &= cells.labels(clones) == cells.labels(parents)
    return np.where(is_kin, clones, parents)


def _bred(swarm: Swarm, cells: Cells, points: np.ndarray, size: int) -> tuple[np.ndarray, float]:
    """The last generation, and the rate of decay over the later ones."""
    losses = []
    for _ in range(_GENERATIONS):
        following = swarm.follow(points)
        survivors = following[:, ~swarm.escaped(following)]
        if not (alive := survivors.shape[1]):
            return points, math.inf
        losses.append(math.log(points.shape[1] / alive))
        points = np.concatenate([survivors, _clones(swarm, cells, survivors, max(size - alive, 0))], axis=1)
    return points, float(np.mean(losses[_GENERATIONS // 2 :]))


def _longest_orbits(swarm: Swarm, points: np.ndarray, t_max: int) -> list[np.ndarray]:
    return swarm.longest_orbits(points[:, swarm.in_box(points)], min(t_max, _LONGEST), _ORBITS)


def _niche(swarm: Swarm, cells: Cells, points: np.ndarray, size: int, t_max: int) -> Niche:
    last, rate = _bred(swarm, cells, points, size)
    # An attractor takes a swarm over too, and a saddle may lie outside the box of starts.
    orbits = _longest_orbits(swarm, last[:, :_CELL_SWARM], t_max)
    return Niche(rate, orbits or _longest_orbits(swarm, points[:, :_CELL_SWARM], t_max), last)


def box_niche(system: System, draws: int, t_max: int, rng: np.random.Generator) -> Niche:
    swarm = Swarm(system, rng)
    points = swarm.box_points(swarm.affordable(draws, _LEAST_DRAWS))
    if system.lift:  # a clone would lie on no orbit from the box, so scouts start on the longest draws
        return Niche(math.inf, _longest_orbits(swarm, points[:, :_LEAST_DRAWS], t_max), points)
    return _niche(swarm, Cells(system), points, max(swarm.affordable(draws // _THINNING, 256), 1), t_max)


def cell_niches(system: System, t_max: int, kappa: float, rng: np.random.Generator) -> list[Niche]:
    """Those that rival κ, slowest first."""
    swarm, cells = Swarm(system, rng), Cells(system)
    starts = [] if system.lift else rare_cells(swarm, cells, _MOST_CELLS, _CELL_SWARM)
    niches = [_niche(swarm, cells, points, _CELL_SWARM, t_max) for points in starts]
    return sorted((each for each in niches if each.orbits and each.rivals(kappa)), key=lambda each: each.rate)


def unvisited(system: System, niches: list[Niche], visited: np.ndarray) -> list[Niche]:
    """Those whose long orbits keep to cells that hold none of the `visited` points, which are rows."""
    cells = Cells(system)
    if not cells.are_several or len(visited) < _LEAST_KNOWN_POINTS:
        return []
    known = cells.labels(visited.T)
    if np.isin(known[: len(known) // 2], known[len(known) // 2 :]).mean() < _WELL_COVERED:
        return []  # there are more cells than the points can cover, as in a lattice

    def share_known(niche: Niche) -> float:
        middles = [orbit[len(orbit) // 4 : len(orbit) // 2] for orbit in niche.orbits if len(orbit) > _SHORT]
        return float(np.isin(cells.labels(np.concatenate(middles).T), known).mean()) if middles else 1.0

    return [niche for niche in niches if share_known(niche) < 0.5]
