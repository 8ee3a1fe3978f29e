"""The uncertainty exponent α: the share of the pairs of starts, ε apart, that end differently falls as ε^α.

It is the boundary's codimension (Grebogi, McDonald, Ott and Yorke, 1983). Bin k holds the distances from 2^−k
of a side to twice that. They are spread evenly in ln ε, which evens out a self-similar boundary's ripples.
"""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.methods.escape_time.basins.following import Follower
from fmc_core.methods.escape_time.basins.pictures import Census
from fmc_core.methods.escape_time.basins.records import BY_TIME, BY_WAY, NO_START, PAIRS, BasinsRun
from fmc_core.methods.escape_time.basins.thresholds import FAR_MORE, LEAST_UNCERTAIN, SMALL_EXPONENT
from fmc_core.runtime.result import Table
from fmc_core.statistics.jackknife import Estimate, leave_one_out
from fmc_core.statistics.slopes import Slope, late_slope, rough_slope

ROUND = 2**18  # pairs
_WIDEST = 3  # halvings
_AIMED_AT = 2.5  # times the least uncertain pairs in a bin; a deeper range is worth more than larger counts
# Smooth pieces of a boundary, and gaps narrower than ε, add a term in ε itself. Taking off an eighth of the
# share at 8ε cancels that. On two-scale Cantor sets it cut the error threefold, up to this exponent.
_APART, _CLEARLY_FRACTAL = 3, 0.6
_ROUGH = 20  # uncertain pairs, that show a bin's share


def _totals(run: BasinsRun, census: Census) -> tuple[np.ndarray, np.ndarray]:
    """Jackknife rows of all pairs, and of the uncertain ones."""
    totals = leave_one_out(run.pairs[run.pairs.any(axis=(1, 2))])
    return totals[..., PAIRS], totals[..., BY_WAY if census.tells_by_way else BY_TIME]


def next_shares(run: BasinsRun, census: Census) -> np.ndarray:
    """Of the next round. It evens out the uncertain pairs, down to the distance that the pairs so far pay
    for."""
    (pairs, *_), (uncertain, *_) = _totals(run, census)
    bins, known = np.arange(len(pairs)), np.flatnonzero(uncertain >= _ROUGH)
    if len(known) < 2:
        return (bins >= _WIDEST) / (len(bins) - _WIDEST)
    last = int(known[-1])
    ln_shares = np.log(np.maximum(uncertain, 1) / np.maximum(pairs, 1))
    ln_shares[last:] = ln_shares[last] + min(rough_slope(ln_shares, last, known), 0) * (bins[last:] - last)
    needed = _AIMED_AT * LEAST_UNCERTAIN * np.exp(-ln_shares) * (bins >= _WIDEST)
    needed *= needed.cumsum() <= max(pairs.sum() + ROUND, needed[: _WIDEST + 4].sum())
    lacking = np.maximum(needed * max((pairs.sum() + ROUND) / needed.sum(), 1) - pairs, 0)
    return lacking / lacking.sum()


def compare_pairs(count: int, shares: np.ndarray, follower: Follower, rng: np.random.Generator) -> np.ndarray:
    """By (halving, column)."""
    size = follower.plane.dimension
    halvings = np.repeat(np.arange(len(shares)), rng.multinomial(count, shares))
    directions = rng.standard_normal((size, count))
    offsets = directions * (2.0 ** (rng.random(count) - halvings) / np.linalg.norm(directions, axis=0))
    # Each pair lies where it fits into the plane.
    firsts = np.maximum(-offsets, 0) + rng.random((size, count)) * (1 - np.abs(offsets))
    ways, t = (each.reshape(2, -1) for each in follower(np.hstack([firsts, firsts + offsets]), rng)[:2])
    counts = (ways != NO_START).all(axis=0)
    columns = (counts, counts & (ways[0] != ways[1]), counts & (t[0] != t[1]))
    return np.transpose([np.bincount(halvings[each], minlength=len(shares)) for each in columns])


class Uncertainty(NamedTuple):
    table: Table
    exponent: Slope | None
    why_none: str | None


@np.errstate(divide="ignore", invalid="ignore")
def uncertainty(run: BasinsRun, census: Census) -> Uncertainty:
    pairs, uncertain = _totals(run, census)
    ln_shares, bins = np.log(uncertain / pairs), np.flatnonzero(uncertain[0])
    table = {"distance": 2.0 ** (0.5 - bins), "ln_uncertain": ln_shares[0, bins]}
    table["ln_uncertain_err"] = np.sqrt(1 / uncertain[0, bins] - 1 / (pairs[0, bins] + 1))
    table["pairs"] = pairs[0, bins].astype(np.int64)
    if not len(bins):
        return Uncertainty(table, None, "no two starts have ended differently, so no boundary has been seen")
    is_counted, is_resolved = (
        uncertain[0] >= LEAST_UNCERTAIN,
        uncertain[0] >= FAR_MORE * census.unresolved * pairs[0],
    )
    last = _WIDEST - 1 + int(np.append((is_counted & is_resolved)[_WIDEST:], False).argmin())
    advice = (
        "raise --pairs"
        if is_resolved[: last + 2].all()
        else "many orbits are still inside, so raise --longest"
    )
    if not (slope := late_slope(-ln_shares / math.log(2), _WIDEST, last)):
        return Uncertainty(table, None, f"too few distances have been measured: {advice}")
    if slope.estimate.value < _CLEARLY_FRACTAL:
        shares = uncertain / pairs
        fractal = shares - np.roll(shares, _APART, axis=1) / 2**_APART
        slope = late_slope(-np.log2(fractal), _WIDEST + _APART, last) or slope
    if not slope.has_settled(SMALL_EXPONENT):
        return Uncertainty(table, None, f"the uncertain share is no power of the distance yet: {advice}")
    if not slope.estimate.error > 0:  # every pair is uncertain
        slope = slope._replace(estimate=Estimate.with_error(float(slope.estimate.value), 1 / pairs[0, last]))
    return Uncertainty(table, slope, None)
