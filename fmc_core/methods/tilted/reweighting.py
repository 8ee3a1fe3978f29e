"""Combines a tilted run's βs into the density of S_n at the horizon.

Each sample counts as drawn from the even mixture of all the tilted densities, whose norms Z_n(β) are known.
That is the balance heuristic of Veach and Guibas, SIGGRAPH 1995, 419.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from fmc_core.methods.tilted.partition import Partition
from fmc_core.methods.tilted.thresholds import ENOUGH_BATCHES, ENOUGH_SHARED
from fmc_core.runtime.result import Table
from fmc_core.statistics.jackknife import Estimate, leave_one_out

_BINS_IN_A_DEVIATION, _MOST_BINS = (2, 8), 2000
_ON_A_LATTICE = 1e-4  # of its spacing
_LITTLE_OVERLAP = 0.25


class Gap(NamedTuple):
    below: float
    above: float
    beta: float  # that would fill it


class _Bins(NamedTuple):
    first: float  # its centre
    width: float

    def of(self, totals: np.ndarray) -> np.ndarray:
        return ((totals - self.first) / self.width + 0.5).astype(int)


def _spacing(walks: Mapping[float, Partition]) -> float:
    """Of the lattice on which the sums lie, or 0. What lies between two βs' samples may be just a gap."""
    values = np.unique(np.concatenate([walk.totals for walk in walks.values()]))
    steps = np.concatenate([np.diff(np.unique(walk.totals)) for walk in walks.values()])
    steps = steps[steps > (rounding := 1e-9 * np.abs(values).max())]
    if not len(steps):
        return 0.0 if np.ptp(values) > rounding else 1.0
    spacing = np.ptp(values) / round(np.ptp(values) / steps.min())
    places = (values - values[0]) / spacing
    return float(spacing) if np.abs(places - places.round()).max() < _ON_A_LATTICE else 0.0


def _choose_bins(walks: Mapping[float, Partition]) -> _Bins:
    """So narrow that the steepest slope changes the density by about e, if samples allow. A bin holds a
    whole number of a lattice's points."""
    totals = np.concatenate([walk.totals for walk in walks.values()])
    deviation = float(np.median([walk.totals.std() for walk in walks.values()]))
    widest, narrowest = (deviation / count for count in _BINS_IN_A_DEVIATION)
    width = float(np.clip(1 / max(*map(abs, walks), 1e-300), narrowest, widest))
    width = max(width, float(np.ptp(totals)) / _MOST_BINS)
    if spacing := _spacing(walks):
        points = max(int(max(narrowest, np.ptp(totals) / _MOST_BINS) / spacing), 1)
        return _Bins(totals.min() + (points - 1) * spacing / 2, points * spacing)
    return _Bins(totals.min() + width / 2, width)


def distribution(walks: Mapping[float, Partition], horizon: int) -> tuple[Table, list[Gap]]:
    """The density of s = S_n / n as a share of the box, in the bins that have enough samples."""
    if not walks:
        return {name: np.empty(0) for name in ("s", "ln_p", "ln_p_err", "rate", "rate_err", "width")}, []
    bins = _choose_bins(walks)
    count = max(bins.of(walk.totals).max() for walk in walks.values()) + 1
    centres = bins.first + bins.width * np.arange(count)

    def ln_tilted(totals: np.ndarray) -> np.ndarray:
        """Each β's density over the plain one."""
        return np.array([beta * totals - walk.ln_z.value[-1] for beta, walk in walks.items()])

    ln_units = -logsumexp(ln_tilted(centres), axis=0)  # in which each bin is summed, lest it underflow
    sums, leaning, squares = [], np.zeros((len(walks), count)), np.zeros(count)
    for walk in walks.values():
        places, tilted = bins.of(walk.totals), ln_tilted(walk.totals)
        ln_mixture = logsumexp(tilted, axis=0)
        weights = walk.masses * np.exp(-ln_mixture - ln_units[places])
        by_batch = np.zeros((len(walk.visits), count))
        np.add.at(by_batch, (walk.batches, places), weights)
        masses = leave_one_out(np.bincount(walk.batches, walk.masses, len(by_batch)))
        sums.append(leave_one_out(by_batch) / masses[:, None])
        squares += ((by_batch / masses[0]) ** 2).sum(axis=0)
        for row, part in zip(leaning, np.exp(tilted - ln_mixture), strict=True):
            row += np.bincount(places, part * weights, count) / masses[0]

    shares, variance = np.sum([rows[0] for rows in sums], axis=0), np.zeros(count)
    for walk, rows, leans in zip(walks.values(), sums, leaning, strict=True):
        # A batch moves the β's own samples, and its Z, on which a bin leans in part.
        variance += Estimate(rows + np.outer(walk.ln_z.rows[:, -1] - walk.ln_z.value[-1], leans)).error ** 2
    is_known = shares**2 > ENOUGH_BATCHES * squares
    ln_p = np.log(shares[is_known]) + ln_units[is_known] - math.log(bins.width / horizon)
    errors = np.hypot(np.sqrt(variance[is_known]) / shares[is_known], walk.least_error(ln_p, horizon))
    table = {"s": centres[is_known] / horizon, "ln_p": ln_p, "ln_p_err": errors}
    table |= {"rate": -ln_p / horizon, "rate_err": errors / horizon}
    table["width"] = np.full(len(ln_p), bins.width / horizon)
    return table, _gaps(walks, centres[~is_known])


def _gaps(walks: Mapping[float, Partition], unknown: np.ndarray) -> list[Gap]:
    gaps = []
    for (below, lower), (above, upper) in itertools.pairwise(walks.items()):
        is_between = (lower.mean_total.value[-1] < unknown) & (unknown < upper.mean_total.value[-1])
        if is_between.any() and compare(below, lower, above, upper).overlap < _LITTLE_OVERLAP:
            places = 1 - math.floor(math.log10((above - below) / 2))
            gaps.append(Gap(below, above, round((below + above) / 2, places) + 0.0))
    return gaps


class Comparison(NamedTuple):
    overlap: float  # from 0 to 1
    deviation: float  # in standard errors


def compare(below: float, lower: Partition, above: float, upper: Partition) -> Comparison:
    """Two βs' samples must bear out the ratio of their Zs, which comes from other sums: by Bennett's identity
    (J. Comput. Phys. 22, 245, 1976) where they overlap, and anywhere because ln Z is convex."""
    ln_ratio, span = upper.ln_z.value[-1] - lower.ln_z.value[-1], above - below
    walks, signs = (lower, upper), (1, -1)
    # The chance that a sample is the other β's.
    chances = [expit(sign * (span * walk.totals - ln_ratio)) for walk, sign in zip(walks, signs, strict=True)]
    pairs = list(zip(walks, chances, strict=True))
    overlap = sum(float(np.average(each * (1 - each), weights=walk.masses)) for walk, each in pairs)
    rounding = sum(float(each.least_error(each.ln_z.value[-1], len(each.ln_z.value))) for each in walks)

    means, shared = [], []
    for walk, each in pairs:
        sums, masses = (np.bincount(walk.batches, walk.masses * part, len(walk.visits)) for part in (each, 1))
        shared.append(sums.sum() ** 2 / max(sums @ sums, 1e-300))
        moved = walk.ln_z.rows[:, -1] - walk.ln_z.value[-1]
        means.append(Estimate(leave_one_out(sums) / leave_one_out(masses) + overlap * moved))
    deviations = [0.0]
    if min(shared) > ENOUGH_SHARED:
        error = math.hypot(means[0].error, means[1].error, overlap * rounding)
        deviations.append(abs(means[0].value - means[1].value) / error)
    for walk, other, sign in zip(walks, walks[::-1], signs, strict=True):
        tangent = Estimate(walk.ln_z.rows[:, -1] + sign * span * walk.mean_total.rows[:, -1])
        error = math.hypot(tangent.error, other.ln_z.error[-1], rounding)
        deviations.append((tangent.value - other.ln_z.value[-1]) / error)
    return Comparison(2 * overlap, float(max(deviations)))
