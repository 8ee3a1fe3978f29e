"""The witness: where one direction expands, the codimension of the saddle's stable set follows from its
stretch.

The orbits that escape at t, each weighted with its stretch Λ to the power α, add up to the same for all large
t. That is Bowen's root of the pressure. It compares no two orbits, and so owes nothing to the uncertain
pairs.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fmc_core.methods.escape_time.basins.following import Follower
from fmc_core.methods.escape_time.basins.records import BATCHES, BasinsRun
from fmc_core.methods.escape_time.basins.thresholds import EXPANDS, LEAST_UNCERTAIN
from fmc_core.methods.escape_time.direct_sampling import DirectSampler
from fmc_core.methods.escape_time.sampler import Escapes
from fmc_core.statistics.jackknife import leave_one_out
from fmc_core.statistics.roots import level_root
from fmc_core.statistics.slopes import Slope, rough_slope
from fmc_core.statistics.sparse_counts import added, counts_of, no_counts
from fmc_core.symbolic.expression import Expr, apply, as_expr, symbols, with_inputs
from fmc_core.systems.protocol import System

STARTS, BINS = 2**19, 64
_LATEST = 2e-4  # the share of the orbits that may lie past the last bin
_STEPS, _VALUES = 64, 2**32  # of ln Λ in an e-folding, and in all
_TINY = 1e-300


class Stretches(NamedTuple):
    counts: np.ndarray  # by batch, bin of t, and ln Λ
    second: np.ndarray  # by bin, the sum of ln of the second direction's stretch


def bin_width(run: BasinsRun) -> int:
    t = run.pictures[0].t
    return math.ceil(np.quantile(t[t > 0], 1 - _LATEST) / (BINS - 1)) if t.any() else 1


@lru_cache(maxsize=1)
def _sampler(system: System) -> DirectSampler:
    """Its riders are two vectors, ln of the stretch of each, and those before the last step, which may be
    wild."""
    size, units = system.dimension, [as_expr(each) for each in system.units.state]
    state, riders = symbols(0, size), symbols(0, 3 * size + 2)[size:]
    vectors: list[list[Expr]] = []
    ln_lengths = []
    for first in (0, size):
        offset = [unit * part for unit, part in zip(units, riders[first:], strict=False)]
        vector = [
            part / unit for part, unit in zip(with_inputs(system.tangent, state, offset), units, strict=True)
        ]
        for earlier in vectors:
            along = _dot(earlier, vector)
            vector = [part - along * other for part, other in zip(vector, earlier, strict=True)]
        length = apply("sqrt", _dot(vector, vector) + _TINY)
        vectors.append([part / length for part in vector])
        ln_lengths.append(apply("log", length))
    grown = [total + new for total, new in zip(riders[-2:], ln_lengths, strict=True)]
    return DirectSampler(system, [*vectors[0], *vectors[1], *grown, *riders[-2:]])


def _dot(one: list[Expr], other: list[Expr]) -> Expr:
    return sum((a * b for a, b in zip(one, other, strict=True)), as_expr(0))


def count_stretches(count: int, width: int, follower: Follower, rng: np.random.Generator) -> Stretches:
    system, plane, found = follower.system, follower.plane, [no_counts()]
    places, second = rng.random((plane.dimension, count)), np.zeros(BINS)
    states = system.states(plane.points(np.delete(places, plane.leaves_the_box(places), axis=1)))
    vectors = (
        rng.standard_normal((2, *states.shape)) * (np.arange(len(states)) < system.own_dimension)[:, None]
    )

    def listen(escapes: Escapes) -> None:
        bins = np.ceil(escapes.t / width).astype(np.int64)
        is_kept = (bins < BINS) & np.isfinite(escapes.riders[-2:]).all(axis=0)
        bins, (first, other) = bins[is_kept], escapes.riders[-2:, is_kept]
        values = (np.rint(_STEPS * first).astype(np.int64) + _VALUES // 2).clip(0, _VALUES - 1)
        found[0] = added(
            found[0], counts_of((rng.integers(BATCHES, size=len(bins)) * BINS + bins) * _VALUES + values)
        )
        second[:] += np.bincount(bins, other, BINS)

    follower.finish(sampler := _sampler(system), sampler.given(np.vstack([states, *vectors]).T, rng), listen)
    return Stretches(found[0], second)


@np.errstate(divide="ignore", invalid="ignore")
def pressure_root(run: BasinsRun) -> Slope | None:
    """Its bins are those of t. None if more than one direction expands, or the orbits are too short to
    tell."""
    keys, counts = run.stretches
    cells, ln_stretch = keys // _VALUES, (keys % _VALUES - _VALUES // 2) / _STEPS
    in_bin = np.bincount(bins := cells % BINS, counts, BINS)
    if len(usable := np.flatnonzero(in_bin >= LEAST_UNCERTAIN)) < 2:
        return None
    last, means = int(usable[-1]), np.bincount(bins, counts * ln_stretch, BINS) / in_bin
    first, second = (rough_slope(each, last, usable) for each in (means, run.second_stretch / in_bin))
    if not (first > 0 and second < EXPANDS * first):
        return None
    largest = np.full(BINS, -np.inf)
    np.maximum.at(largest, bins, ln_stretch)

    def ln_sums(alpha: float) -> np.ndarray:
        sums = np.bincount(cells, counts * np.exp(alpha * (ln_stretch - largest[bins])), BATCHES * BINS)
        return np.log(leave_one_out(sums.reshape(BATCHES, BINS))) + alpha * largest

    root = level_root(ln_sums, 1 / (first * last), int(usable[0]), last)
    return (
        root._replace(bins=[each * bin_width(run) for each in root.bins])
        if root and root.has_settled()
        else None
    )
