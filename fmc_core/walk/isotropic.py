"""The paper's move on a stored orbit: shift z_0, carry the offset while it is tiny, then iterate."""

import math
from typing import Any, NamedTuple

import numpy as np

from fmc_core.compiled.kernels import inlined
from fmc_core.compiled.native import dimension, fold, load, tangent
from fmc_core.compiled.points import Point, dot, flip_signs, store
from fmc_core.walk.orbit import is_outside, iterate
from fmc_core.walk.products import LINEAR_ENDS, ROUNDING_ENDS, Products, carry, find_time
from fmc_core.walk.state import Box, Tuning, Walker

RANDOM_BITS = 53  # in one double, and so the most coordinates that a diagonal step can have


class Scratch(NamedTuple):
    trial: np.ndarray  # the proposed orbit, from its `first` row on
    row: np.ndarray
    products: Products


@inlined
def _direction(system: Any, box: Box, tuning: Tuning, row: np.ndarray, rng: Any) -> Point:
    if tuning.diagonal_steps:
        return flip_signs(load(system, box.diagonal, 0), np.int64(rng.random() * 2.0**RANDOM_BITS))
    for axis in range(dimension(system)):
        row[axis] = rng.standard_normal()
    gaussian = load(system, row, 0)
    return (1 / math.sqrt(dot(gaussian, gaussian))) * gaussian


@inlined
def propose(
    system: Any, box: Box, walker: Walker, tuning: Tuning, scratch: Scratch, t: int, radius: float, rng: Any
) -> tuple[int, int]:
    """A step of length radius·σ(t). Returns t', which is 0 outside the box, and the first trial row."""
    ln_sigma = walker.ln_sigma[t]
    store(scratch.row, 0, _direction(system, box, tuning, scratch.row, rng))
    first = find_time(system, box, scratch.products, walker.orbit, t, ln_sigma, LINEAR_ENDS)
    offset = carry(system, scratch.products, first, scratch.row, radius, ln_sigma)
    point = fold(system, load(system, walker.orbit, first) + offset)
    store(scratch.trial, first, point)
    if is_outside(system, first, point):
        return first, first
    return iterate(system, scratch.trial, first, point, tuning.top), first


@inlined
def shift_early_rows(
    system: Any, box: Box, walker: Walker, scratch: Scratch, t: int, radius: float, first: int
) -> None:
    """Applies an accepted step to the rows before `first`, as far back as it is above rounding."""
    ln_sigma = walker.ln_sigma[t]
    earliest = find_time(system, box, scratch.products, walker.orbit, first, ln_sigma, ROUNDING_ENDS)
    offset = carry(system, scratch.products, earliest, scratch.row, radius, ln_sigma)
    for n in range(earliest, first):
        point = load(system, walker.orbit, n)
        store(walker.orbit, n, point + offset)
        offset = tangent(system, point, offset)
