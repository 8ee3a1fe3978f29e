"""Cached products M_n = DF(z_{n-1})···DF(z_0), which make a step's cost independent of t.

A deep step is far below rounding for most of the orbit, and changes nothing there. So it is carried in
one multiplication to the anchor: the first time at which a step of length σ could reach rounding.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fmc_core.compiled.kernels import inlined, subroutine
from fmc_core.compiled.native import dimension, load, tangent, zero
from fmc_core.compiled.points import Point, store
from fmc_core.walk.orbit import size_of
from fmc_core.walk.state import Box

_LN_ROUNDING = math.log(5e-16)


class Products(NamedTuple):
    columns: np.ndarray  # row n·D + j is column j of M_n, divided by exp(ln_scale[n])
    ln_scale: np.ndarray  # kept apart, since M_n overflows a double near n = 500
    ln_peak: np.ndarray  # the running maximum of ln_scale
    marks: np.ndarray  # `valid`: M_0 .. M_valid are up to date; `anchor`: the last one found


def make_products(t_max: int, box: Box) -> Products:
    size = len(box.widths)
    marks = np.zeros(1, [("valid", np.int64), ("anchor", np.int64)])
    products = Products(np.zeros(((t_max + 1) * size, size)), np.zeros(t_max + 1), np.zeros(t_max + 1), marks)
    np.fill_diagonal(products.columns[:size], 1 / box.per_unit.max())
    products.ln_scale[0] = products.ln_peak[0] = math.log(box.per_unit.max())
    return products


@subroutine
def _extend(system: Any, box: Box, products: Products, orbit: np.ndarray, n: int) -> None:
    """M_{n+1} from M_n."""
    size = dimension(system)
    point = load(system, orbit, n)
    largest = 1e-300
    for row in range(n * size, (n + 1) * size):
        column = tangent(system, point, load(system, products.columns, row))
        store(products.columns, row + size, column)
        largest = max(largest, size_of(system, box, column))
    for row in range((n + 1) * size, (n + 2) * size):
        store(products.columns, row, (1 / largest) * load(system, products.columns, row))
    products.ln_scale[n + 1] = products.ln_scale[n] + math.log(largest)
    products.ln_peak[n + 1] = max(products.ln_peak[n], products.ln_scale[n + 1])


@inlined
def find_anchor(system: Any, box: Box, products: Products, orbit: np.ndarray, t: int, ln_sigma: float) -> int:
    marks = products.marks[0]
    needed = _LN_ROUNDING - ln_sigma
    if products.ln_peak[0] >= needed:
        return 0
    anchor = min(marks.anchor, marks.valid, t)
    while anchor > 0 and products.ln_peak[anchor - 1] >= needed:
        anchor -= 1
    while anchor < t and products.ln_peak[anchor] < needed:
        if anchor == marks.valid:
            _extend(system, box, products, orbit, anchor)
            marks.valid += 1
        anchor += 1
    marks.anchor = anchor
    return anchor


@inlined
def carry(system: Any, products: Products, n: int, direction: np.ndarray) -> Point:
    """M_n · direction, divided by exp(ln_scale[n])."""
    offset = zero(system)
    for axis in range(dimension(system)):
        offset = offset + direction[axis] * load(system, products.columns, n * dimension(system) + axis)
    return offset
