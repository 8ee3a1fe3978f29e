"""A first look at how a map stretches, from a few short orbits in doubles."""

from typing import NamedTuple

import numpy as np

from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.protocol import System
from fmc_core.systems.swarm import Swarm

_COORDINATES_DRAWN, _LONGEST = 2**19, 12
_MOST_ORBITS, _VECTORS = 400, 16


class Stretching(NamedTuple):
    rate: float  # a rough largest Lyapunov exponent
    expanding: list[int]  # the coordinates that lie most nearly along the expanding directions
    iterations: int
    variance: float  # of ln of the largest stretch in that many iterations


def jacobians(system: System, points: np.ndarray) -> np.ndarray:
    """DF at each row of `points`."""
    size = system.dimension
    directions = np.broadcast_to(np.eye(size)[:, None, :], (size, len(points), size))
    return array_function(system.tangent)(points.T[:, :, None], directions).transpose(1, 0, 2)


def ln_first_survival(system: System) -> float:
    """Roughly, ln of the share of the box that lasts an iteration, were its exits independent."""
    starts = np.random.default_rng(0).uniform(
        system.box.corners[0], system.box.corners[1], (512, system.dimension)
    )
    exits = array_function(list(system.exits.values()))(array_function(system.image)(starts.T))
    return float(np.log(np.maximum(1 - exits.mean(axis=1), 0.01)).sum())


def _surviving_orbits(system: System) -> np.ndarray:
    """By (time, orbit, coordinate), as long as enough of them last."""
    least = min(_MOST_ORBITS, max(2**15 // system.dimension**2, 1))
    # A fixed seed: the answer is a property of the map, the same for every run.
    swarm = Swarm(system, np.random.default_rng(0))
    orbits = swarm.starts(_COORDINATES_DRAWN // max(system.dimension, 4)).T[None]
    while len(orbits) < _LONGEST:
        following = swarm.follow(orbits[-1].T)
        staying = np.flatnonzero(~swarm.escaped(following))
        if len(staying) < least:
            break
        orbits = np.concatenate([orbits.take(staying, axis=1), following.take(staying, axis=1).T[None]])
    # The last iteration is left out, since an exit may stretch unlike the rest of an orbit, or not at all.
    return orbits[: max(len(orbits) - 1, 1), :least]


def estimate_rate(system: System) -> float:
    """A rough largest Lyapunov exponent, with no matrix. The mean square of Gaussian vectors grows as the
    Frobenius norm's square, which is at least that of the largest stretch."""
    orbits, tangent = _surviving_orbits(system), array_function(system.tangent)
    widths = system.box.widths[:, None, None]
    offsets = widths * np.random.default_rng(0).standard_normal((*orbits[0].T.shape, _VECTORS))
    for points in orbits:
        offsets = tangent(points.T[:, :, None], offsets)
    with np.errstate(all="ignore"):
        ln_stretch = np.log(((offsets / widths) ** 2).sum(axis=0).mean(axis=1)) / 2
    known = ln_stretch[np.isfinite(ln_stretch)]
    return max(float(known.mean()) / len(orbits), 0.0) if len(known) else 0.0


def estimate_stretching(system: System) -> Stretching:
    orbits = _surviving_orbits(system)
    product = np.eye(system.dimension)[None]
    for points in orbits:
        with np.errstate(all="ignore"):
            product = jacobians(system, points) * system.box.widths / system.box.widths[:, None] @ product
        product[~np.isfinite(product)] = 0
    if (moving := product.any(axis=(1, 2))).any():
        product = product[moving]
    directions, stretch, _ = np.linalg.svd(product)
    ln_stretch = np.log(np.maximum(stretch, 1e-300))
    rates = ln_stretch.mean(axis=0) / len(orbits)
    count = max(1, int((rates > 0).sum()))
    alignment = (directions[:, :, :count] ** 2).sum(axis=(0, 2))
    expanding = sorted(np.argsort(-alignment)[:count].tolist())
    return Stretching(max(float(rates[0]), 0.0), expanding, len(orbits), float(ln_stretch[:, 0].var()))
