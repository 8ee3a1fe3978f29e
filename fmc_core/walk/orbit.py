"""Small compiled operations on orbits, which are arrays with one point a row."""

import math

import numpy as np
from numpy.random import Generator

from fmc_core.compiled.kernels import inlined
from fmc_core.compiled.native import (
    NativeSystem,
    box,
    box_dimension,
    drains,
    escaped,
    image,
    load,
    outside_box,
    refilled_image,
)
from fmc_core.compiled.points import Point, magnitude, scatter, store

LINEAR = 1e-8  # below this, an offset's square is lost in rounding
RANDOM_BITS = 53  # in one double, and so the most coordinates that a diagonal step can have


@inlined
def size_of(system: NativeSystem, offset: Point) -> float:
    return magnitude(offset * load(system, box(system).per_unit, 0))


@inlined
def is_outside(system: NativeSystem, n: int, point: Point) -> bool:
    return outside_box(system, point) if n == 0 else escaped(system, point)


@inlined
def copy_rows(system: NativeSystem, source: np.ndarray, target: np.ndarray, first: int, last: int) -> None:
    for n in range(first, last + 1):
        store(target, n, load(system, source, n))


@inlined
def random_bits(rng: Generator) -> int:
    return int(rng.random() * 2.0**RANDOM_BITS)


@inlined
def follow(system: NativeSystem, n: int, point: Point, rng: Generator) -> Point:
    """The next point of a real orbit through `point`, whose digits go on where a double's end."""
    if drains(system):
        return refilled_image(system, n, point, scatter(point, random_bits(rng)))
    return image(system, n, point)


@inlined
def iterate(system: NativeSystem, orbit: np.ndarray, n: int, longest: int, rng: Generator) -> int:
    """Writes the iterates of row n. Returns the escape time, or longest + 1 if there is none."""
    point = load(system, orbit, n)
    while n < longest:
        point = follow(system, n, point, rng)
        n += 1
        store(orbit, n, point)
        if escaped(system, point):
            return n
    return longest + 1


@inlined
def uniform_point(system: NativeSystem, row: np.ndarray, rng: Generator) -> Point:
    """It is written to `row` too."""
    starts = box(system)
    for axis in range(box_dimension(system)):
        row[axis] = starts.lower[axis] + starts.widths[axis] * rng.random()
        if drains(system):  # near zero a double has room for more digits than one draw gives
            row[axis] += starts.last_digits[axis] * (rng.random() - 0.5)
    return load(system, row, 0)


@inlined
def reflect_into_box(system: NativeSystem, row: np.ndarray) -> None:
    starts = box(system)
    for axis in range(box_dimension(system)):
        share = (row[axis] - starts.lower[axis]) / starts.widths[axis]
        if not 0 <= share <= 1:
            folded = abs(share - 2 * math.floor(share / 2 + 0.5))
            row[axis] = starts.lower[axis] + starts.widths[axis] * folded
