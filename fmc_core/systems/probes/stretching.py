"""A first look at how a system stretches, from a few short orbits in doubles."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr
from fmc_core.systems.probes.population import Population, is_unfinished
from fmc_core.systems.probes.sites import MOST_WHOLE, mended_population
from fmc_core.systems.protocol import System

_COORDINATES_DRAWN, _LONGEST = 2**19, 12
_MOST_ORBITS, _VECTORS = 400, 16
_KEPT_VOLUME = 1e-3
_DIAGONALS, _ACROSS, _MANY = 64, 0.1, 0.2
_NEUTRAL = 0.3  # of the largest rate; along a flow, short orbits seem to stretch a little


class Stretching(NamedTuple):
    rate: float  # a rough largest Lyapunov exponent
    expanding: list[int]  # the coordinates that lie most nearly along the expanding directions
    iterations: int
    variance: float  # of ln of the largest stretch in that many iterations


def jacobians(system: System, points: np.ndarray, tangent: list[Expr] | None = None) -> np.ndarray:
    """DF at each row of `points`, or the matrix of another `tangent`."""
    size = system.dimension
    directions = np.broadcast_to(np.eye(size)[:, None, :], (size, len(points), size))
    return array_function(tangent or system.tangent)(points.T[:, :, None], directions).transpose(1, 0, 2)


def ln_first_survival(system: System) -> float:
    """Roughly, ln of the share of the box that lasts an iteration, were its exits independent."""
    population = Population(system, np.random.default_rng(0))
    following = population.follow(population.starts(population.affordable(512, 32)))
    exits = array_function(list(system.exits.values()))(following)
    # A flow that overflows does so in every coordinate at once.
    counted = exits[: len(system.declared_exits)] if system.escape else exits
    return float(np.log(np.maximum(1 - counted.mean(axis=1), 0.01)).sum())


def keeps_volume(system: System) -> bool:
    if system.dimension > MOST_WHOLE:
        return False
    with np.errstate(all="ignore"):
        _, ln_volumes = np.linalg.slogdet(jacobians(system, _surviving_orbits(system)[0, :8]))
    return bool(np.median(np.abs(ln_volumes)) < _KEPT_VOLUME)


@lru_cache(maxsize=1)
def _surviving_orbits(system: System) -> np.ndarray:
    """By (time, orbit, coordinate), as long as enough of them last."""
    # A fixed seed: the answer is a property of the system, the same for every run.
    population = Population(system, np.random.default_rng(0))
    least = min(population.affordable(_MOST_ORBITS, 64), max(2**15 // system.dimension**2, 1))
    if mended := mended_population(system):
        return mended.orbits[:, :least]
    size = max(system.dimension, 4)
    orbits = population.starts(population.affordable(_COORDINATES_DRAWN // size, 2**14 // size)).T[None]
    drawn, turns, may_start_far = orbits.shape[1], 0, bool(system.has_own_time or system.parametrisation)
    while is_unfinished(turns := turns + 1, may_start_far * orbits.shape[1] / drawn, _LONGEST):
        following = population.follow(orbits[-1].T)
        staying = np.flatnonzero(~population.escaped(following))
        if len(staying) < least:
            break
        earlier = orbits[1 - _LONGEST :].take(staying, axis=1)
        orbits = np.concatenate([earlier, following.take(staying, axis=1).T[None]])
    # The last iteration is left out, since an exit may stretch unlike the rest of an orbit, or not at all.
    return orbits[: max(len(orbits) - 1, 1), :least]


def _carried_gaussians(system: System, orbits: np.ndarray, count: int) -> np.ndarray:
    """By (coordinate, orbit, vector), in units of the region."""
    tangent, widths = array_function(system.tangent), system.region.widths[:, None, None]
    offsets = widths * np.random.default_rng(0).standard_normal((*orbits[0].T.shape, count))
    for points in orbits:
        offsets = tangent(points.T[:, :, None], offsets)
    return offsets / widths


def estimate_rate(system: System) -> float:
    """A rough largest Lyapunov exponent, with no matrix. The mean square of Gaussian vectors grows as the
    Frobenius norm's square, which is at least that of the largest stretch."""
    orbits = _surviving_orbits(system)
    with np.errstate(all="ignore"):
        ln_stretch = np.log((_carried_gaussians(system, orbits, _VECTORS) ** 2).sum(axis=0).mean(axis=1)) / 2
    known = ln_stretch[np.isfinite(ln_stretch)]
    return max(float(known.mean()) / len(orbits), 0.0) if len(known) else 0.0


def _products(system: System, orbits: np.ndarray) -> np.ndarray:
    """Of the Jacobians along each orbit. For a large system, a sketch that has its leading directions."""
    widths = system.region.widths
    with np.errstate(all="ignore"):
        if system.dimension > MOST_WHOLE:
            sketch = _carried_gaussians(system, orbits, _VECTORS).transpose(1, 0, 2) / _VECTORS**0.5
            return np.nan_to_num(sketch, posinf=0, neginf=0)
        product = np.eye(system.dimension)[None]
        for points in orbits:
            product = jacobians(system, points) * widths / widths[:, None] @ product
            product[~np.isfinite(product)] = 0
    return product


def estimate_stretching(system: System, orbits: np.ndarray | None = None) -> Stretching:
    """Along these orbits, by (time, orbit, coordinate), or else along some that last."""
    orbits = _surviving_orbits(system) if orbits is None else orbits
    product = _products(system, orbits)
    if (moving := product.any(axis=(1, 2))).any():
        product = product[moving]
    directions, stretch, _ = np.linalg.svd(product, full_matrices=False)
    ln_stretch = np.log(np.maximum(stretch, 1e-300))
    rates = ln_stretch.mean(axis=0) / len(orbits)
    count = max(1, int((rates > (_NEUTRAL * max(rates[0], 0) if system.has_own_time else 0)).sum()))
    # A move shifts these axes of the state, and the same axes of the box.
    alignment = (directions[:, : system.box.dimension, :count] ** 2).sum(axis=(0, 2))
    expanding = sorted(np.argsort(-alignment)[:count].tolist())
    return Stretching(max(float(rates[0]), 0.0), expanding, len(orbits), float(ln_stretch[:, 0].var()))


def has_idle_diagonals(system: System) -> bool:
    """Whether many of the box's diagonals lie across the most stretched direction, as by a symmetry."""
    steepest = np.linalg.svd(_products(system, _surviving_orbits(system))).Vh[:, 0]
    signs = np.random.default_rng(0).choice([-1, 1], (system.dimension, _DIAGONALS))
    return bool((np.median(np.abs(steepest @ signs), axis=0) < _ACROSS).mean() > _MANY)
