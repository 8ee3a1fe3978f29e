"""What plain draws say of a tilted run: uniform ones at small n, and at any n those from small cubes.

The orbits from a cube bound Z_n from below. Cubes that climb towards heavy orbits find what stretches little,
such as an island, which a walk may never enter and which can outweigh all else.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from fmc_core.methods.tilted.birkhoff_sums import BirkhoffSums
from fmc_core.methods.tilted.records import RareStep, Weighed
from fmc_core.methods.tilted.validation.poles import heavy_tails
from fmc_core.systems.probes.cells import small_cells
from fmc_core.systems.probes.closedness import place_of
from fmc_core.systems.probes.population import Population
from fmc_core.systems.protocol import System

_COORDINATES_DRAWN, _LEAST_DRAWS = 2**14, 512
_ENOUGH_DRAWS, _HEAVIEST = 100, 4  # effective ones; and those whose share stands for the unseen tail
_CLIMBERS, _PROBES, _MOST_CUBE_AXES, _MOST_CELL_AXES = 16, 32, 16, 4
_DEPTH, _ROUNDS, _DEEPEST = (32, 10), (16, 5), (1000, 32)  # for a map, and for a flow
_FIRST_HALF, _LEAST_HALF, _EVEN = 1e-2, 1e-12, 3.0  # a cube grows while its ln weights span less than _EVEN
_FINALISTS, _SCALES, _FINAL_PROBES = 4, (0.1, 0.3, 1, 3), 192
_OUTLYING, _FAR = 1e-3, 10
_RANKS = np.array([16, 48, 96, 160])
_SURE_SHARES = (np.sqrt(_RANKS) - 2.7) ** 2 / _FINAL_PROBES  # of a cube, that outweigh the draw of that rank


def weigh(system: System, beta: float, ln_z: np.ndarray, rng: np.random.Generator) -> Weighed:
    """`ln_z` is the run's own, by n. It only steers the climb."""
    population, is_dear, box = Population(system, rng), system.has_integrator, system.box
    sums = BirkhoffSums(population, shakes=True)

    def totals_from(shares: np.ndarray, depth: int) -> np.ndarray:
        """By (n, ...), of points given as shares of the box along their last axis."""
        points = box.at(shares.reshape(-1, box.dimension))
        return sums.totals(points.T, min(depth, len(ln_z) - 1)).reshape(-1, *shares.shape[:-1])

    def ln_weights(totals: np.ndarray) -> np.ndarray:
        return np.nan_to_num(beta * totals, nan=-np.inf)

    def promise(weights: np.ndarray) -> np.ndarray:
        return (weights[1:].T - ln_z[1 : len(weights)]).T.max(axis=0)

    def in_cubes(centres: np.ndarray, halves: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points by (cube, draw, axis), and ln of each cube's volume."""
        low, high = ((centres + sign * halves[:, None]).clip(0, 1)[:, None] for sign in (-1, 1))
        drawn = low + (high - low) * rng.random((len(centres), count, box.dimension))
        return drawn, np.log(high - low).sum(axis=(1, 2))

    draws = max(population.affordable(_COORDINATES_DRAWN // system.dimension, _LEAST_DRAWS), _LEAST_DRAWS)
    starts = rng.random((draws, box.dimension))
    weights = ln_weights(totals := totals_from(starts, _DEPTH[is_dear]))
    means, errors = _plain_means(weights)
    rare = [*_in_small_cells(sums), *_outliers(totals)]
    tail = heavy_tails(BirkhoffSums(Population(system, rng.spawn(1)[0])), beta, len(ln_z) - 1)
    found = Weighed(
        draws=draws, ln_z=means, ln_z_err=errors, least_ln_z=[], places=[], rare_steps=rare, tail=tail
    )
    if box.dimension > _MOST_CUBE_AXES:
        return found

    climbers = np.arange(_CLIMBERS)
    centres, halves = starts[np.argsort(-promise(weights))[climbers]], np.full(_CLIMBERS, _FIRST_HALF)
    for _ in range(_ROUNDS[is_dear]):
        drawn, _ = in_cubes(centres, halves, _PROBES)
        drawn[:, 0] = centres
        heights = promise(ln_weights(totals_from(drawn, _DEPTH[is_dear])))
        centres = drawn[climbers, heights.argmax(axis=1)]
        fair, best = np.sort(heights).T[[-_PROBES // 4, -1]]
        halves = np.where(fair > best - _EVEN, 2 * halves, halves / 3).clip(_LEAST_HALF, 0.5)

    # Fresh draws, since those that chose a cube flatter it.
    chosen = np.argsort(-(fair + box.dimension * np.log(halves)))[:_FINALISTS]
    centres = np.repeat(centres[chosen], len(_SCALES), axis=0)
    drawn, ln_volumes = in_cubes(centres, np.outer(halves[chosen], _SCALES).ravel(), _FINAL_PROBES)
    ranked = np.sort(ln_weights(totals_from(drawn, _DEEPEST[is_dear])))[..., -_RANKS]
    bounds = (ranked + np.log(_SURE_SHARES)).max(axis=-1) + ln_volumes
    found["least_ln_z"] = bounds.max(axis=1).tolist()
    found["places"] = box.at(centres[bounds.argmax(axis=1)]).tolist()
    return found


def _plain_means(ln_weights: np.ndarray) -> tuple[list[float], list[float]]:
    means: list[float] = []
    errors: list[float] = []
    for row in ln_weights:
        if not np.isfinite(ln_total := float(logsumexp(row))):
            break
        shares = np.exp(row - ln_total)
        if (variance := float(shares @ shares)) > 1 / _ENOUGH_DRAWS:
            break
        if means and np.ptp(shares) < 1e-9 / len(row):  # draws that all weigh alike cannot tell their error
            break
        means.append(ln_total - math.log(len(row)))
        errors.append(math.sqrt(max(variance - 1 / len(row), 0)) + float(np.sort(shares)[-_HEAVIEST:].sum()))
    return means, errors


def _in_small_cells(sums: BirkhoffSums) -> Iterator[RareStep]:
    system = sums.population.system
    if system.parametrisation or system.dimension > _MOST_CELL_AXES:
        return
    for points, share in small_cells(sums.population, _PROBES):
        gains = sums.totals(points, 1)[1]
        if (stays := np.isfinite(gains)).any():
            where = f"near {place_of(system, points, stays)}"
            gain = float(np.median(gains[stays]))
            yield RareStep(share=share * float(stays.mean()), gain=gain, where=where)


def _outliers(totals: np.ndarray) -> Iterator[RareStep]:
    """That stand far from all the rest. A walk climbs an unbroken tail by degrees, and needs no luck."""
    gains = np.diff(totals, axis=0)
    if not len(gains := gains[np.isfinite(gains)]):
        return
    low, high = np.quantile(gains, [_OUTLYING, 1 - _OUTLYING])
    for far in (gains[gains < low - _FAR * (high - low)], gains[gains > high + _FAR * (high - low)]):
        if len(far):
            yield RareStep(share=len(far) / len(gains), gain=float(far.mean()), where="among uniform draws")
