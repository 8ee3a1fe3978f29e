"""The paper's move on a stored orbit: shift z_0, carry the offset while it is tiny, then iterate."""

import math
from typing import Any, NamedTuple

import numpy as np

from fmc_core.compiled.kernels import inlined
from fmc_core.compiled.native import dimension, escaped, fold, load, outside_box, tangent
from fmc_core.compiled.points import Point, dot, flip_signs, store
from fmc_core.walk.orbit import LINEAR, iterate, size_of
from fmc_core.walk.products import Products, carry, find_anchor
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
) -> tuple[int, int, int]:
    """A step of length radius·σ(t).

    Returns t', which is 0 outside the box, the first row that changes, and the first that changes by
    more than LINEAR.
    """
    orbit, trial, products = walker.orbit, scratch.trial, scratch.products
    direction = _direction(system, box, tuning, scratch.row, rng)
    first = find_anchor(system, box, products, orbit, t, walker.ln_sigma[t])
    if first == 0:
        offset = radius * math.exp(walker.ln_sigma[t]) * direction
        if outside_box(system, load(system, orbit, 0) + offset):
            return 0, 0, 0
    else:
        store(scratch.row, 0, direction)
        length = radius * math.exp(walker.ln_sigma[t] + products.ln_scale[first])
        offset = length * carry(system, products, first, scratch.row)

    n = first
    while n < t and size_of(system, box, offset) < LINEAR:
        point = load(system, orbit, n)
        store(trial, n, point + offset)
        offset = tangent(system, point, offset)
        n += 1

    point = fold(system, load(system, orbit, n) + offset)
    store(trial, n, point)
    if n > 0 and escaped(system, point):
        return n, first, n
    return iterate(system, trial, n, point, tuning.top), first, n
