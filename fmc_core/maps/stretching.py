"""A first look at how a map stretches, from a few short orbits in doubles."""

from typing import NamedTuple

import numpy as np

from fmc_core.maps.evaluation import array_function
from fmc_core.maps.system import System

_DRAWS, _KEPT, _LONGEST = 8192, 32, 12


class Stretching(NamedTuple):
    rate: float  # a rough largest Lyapunov exponent
    expanding: list[int]  # the coordinates that lie most nearly along the expanding directions


def jacobians(system: System, points: np.ndarray) -> np.ndarray:
    """DF at each row of `points`."""
    size = system.dimension
    directions = np.broadcast_to(np.eye(size)[:, None, :], (size, len(points), size))
    return array_function(system.tangent)(points.T[:, :, None], directions).transpose(1, 0, 2)


def estimate_stretching(system: System) -> Stretching:
    image, exits = array_function(system.image), array_function(list(system.exits.values()))
    # A fixed seed: the answer is a property of the map, the same for every run.
    orbits = np.random.default_rng(0).uniform(system.box[0], system.box[1], (1, _DRAWS, system.dimension))
    while len(orbits) < _LONGEST:
        following = image(orbits[-1].T)
        staying = ~exits(following).any(axis=0) & np.isfinite(following).all(axis=0)
        if staying.sum() < _KEPT:
            break
        orbits = np.concatenate([orbits, following.T[None]])[:, staying]

    kept = _KEPT if system.dimension <= 64 else 1
    product = np.eye(system.dimension)
    for points in orbits[:, :kept]:
        product = np.nan_to_num(jacobians(system, points)) @ product
    directions, stretch, _ = np.linalg.svd(product * system.widths / system.widths[:, None])
    rates = np.log(np.maximum(stretch, 1e-300)).mean(axis=0) / len(orbits)
    count = max(1, int((rates > 0).sum()))
    alignment = (directions[:, :, :count] ** 2).sum(axis=(0, 2))
    return Stretching(max(float(rates[0]), 0.0), sorted(np.argsort(-alignment)[:count].tolist()))
