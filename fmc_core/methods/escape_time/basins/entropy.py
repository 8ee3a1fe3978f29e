"""The basin entropy of Daza and others (2016): the mean Gibbs entropy of the basins within a small box.

Here the boxes lie at random, and so do the starts in each, so that its error is the plain one of a mean.
"""

import math

import numpy as np
import scipy  # loads its parts at their first use, which planning never makes

from fmc_core.methods.escape_time.basins.following import Follower
from fmc_core.methods.escape_time.basins.records import NO_START
from fmc_core.runtime.result import Summary

BOXES, IN_A_BOX, SIDE = 20_000, 25, 1 / 200


def sum_entropies(count: int, follower: Follower, rng: np.random.Generator) -> np.ndarray:
    """As `BasinsRun.entropy`."""
    size = follower.plane.dimension
    places = (1 - SIDE) * rng.random((size, count, 1)) + SIDE * rng.random((size, count, IN_A_BOX))
    ways = follower(places.reshape(size, -1), rng).ways.reshape(count, IN_A_BOX)
    ways = ways[(ways != NO_START).all(axis=1)]
    entropies = sum(
        (scipy.special.entr((ways == way).mean(axis=1)) for way in np.unique(ways)), np.zeros(len(ways))
    )
    return np.array([len(ways), np.count_nonzero(entropies), entropies.sum(), entropies @ entropies])


def entropy_summary(sums: np.ndarray, why_none: str) -> Summary:
    boxes, mixed, total, squares = sums
    summary: Summary = {"basin_entropy_box": SIDE}
    for name, count in (("basin_entropy", boxes), ("boundary_entropy", mixed)):
        mean = total / count if count > 1 else None
        error = (
            None if mean is None else math.sqrt(max(squares / count - mean**2, 1 / count**2) / (count - 1))
        )
        reason = "too few boxes hold more than one basin" if boxes else why_none
        summary |= {name: mean, f"{name}_err": error, f"why_no_{name}": reason if mean is None else None}
    return summary
