"""Tests the Wada property: that every point of the boundary has all basins as near to it as one likes.

Boundary points are found by bisection between neighbouring pixels. So a smooth piece of the boundary is met
as often as the picture shows it, though at small distances a fractal piece would outweigh it.
"""

import math

import numpy as np

from fmc_core.methods.escape_time.basins.following import Follower
from fmc_core.methods.escape_time.basins.pictures import IN_A_PIXEL
from fmc_core.methods.escape_time.basins.records import BasinsRun
from fmc_core.methods.escape_time.basins.thresholds import LEAST_OF_THE_NEIGHBOURS, MOST_NEIGHBOURS
from fmc_core.runtime.result import Summary

TASKS, _POINTS_EACH = 16, 16
_FIRST_NEIGHBOURS = 64  # and then as many again as there have been
_NEAREST, _OCTAVES = 4, 16  # above the finest distance, and the range of the neighbours' distances


def straddling_pixels(run: BasinsRun, basins: list[int], rng: np.random.Generator) -> np.ndarray:
    """Places by (task, end, coordinate, pair). There are none if no two basins touch."""
    ways, pairs = run.pictures[0].ways, []
    is_basin = np.isin(ways, basins)
    for down, right in ((0, 1), (1, 0)):
        one, other = np.s_[: len(ways) - down, : ways.shape[1] - right], np.s_[down:, right:]
        rows, columns = np.nonzero((ways[one] != ways[other]) & is_basin[one] & is_basin[other])
        pairs.append([[columns, rows], [columns + right, rows + down]])
    found = (np.concatenate(pairs, axis=-1) + IN_A_PIXEL[:, None])[:, : run.plane.dimension] / ways.shape[1]
    chosen = (
        rng.integers(found.shape[-1], size=(TASKS, _POINTS_EACH)) if found.size else np.zeros((0, 0), int)
    )
    return np.moveaxis(found[..., chosen], 2, 0)


def count_neighbours(
    ends: np.ndarray, basins: list[int], follower: Follower, rng: np.random.Generator
) -> np.ndarray:
    """By (boundary point, basin). Each point gets neighbours until it has met every basin, or is given up."""
    (low, high), finest = ends, 2.0**-follower.plane.halvings
    own = follower(low, rng).ways
    while np.abs(high - low).max() > finest:
        middle = (low + high) / 2
        low, high = np.where(follower(middle, rng).ways == own, [middle, high], [low, middle])
    counts, drawn = np.zeros((len(own), len(basins)), np.int64), 0
    while drawn < MOST_NEIGHBOURS and len(lacking := np.flatnonzero(~counts.all(axis=1))):
        shape = (len(lacking), more := drawn or _FIRST_NEIGHBOURS)
        offsets = (
            finest * 2 ** (_NEAREST + _OCTAVES * rng.random(shape)) * rng.uniform(-1, 1, (len(low), *shape))
        )
        ways = follower((low[:, lacking, None] + offsets).clip(0, 1).reshape(len(low), -1), rng).ways
        counts[lacking] += (ways.reshape(*shape, 1) == basins).sum(axis=1)
        drawn += more
    return counts


def wada_summary(counts: np.ndarray, basins: int) -> Summary:
    summary: Summary = dict.fromkeys(("wada", "why_no_wada", "wada_fraction", "wada_fraction_err"))
    if basins < 3:
        return summary | {"why_no_wada": f"it takes three basins, and the picture shows {basins}"}
    if not len(counts):
        return summary | {"why_no_wada": "no point of the boundary has been tested"}
    has_all, shares = counts.all(axis=1), counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    share, points = float(has_all.mean()), len(counts)
    summary |= {
        "wada_fraction": share,
        "wada_fraction_err": math.sqrt(max(share * (1 - share), 1 / points) / points),
    }
    if 0 < share < 1 and np.median(shares[has_all].min(axis=1)) < LEAST_OF_THE_NEIGHBOURS:
        return summary | {
            "why_no_wada": "near the boundary one basin is too rare to tell whether it is always there"
        }
    return summary | {"wada": share == 1}
