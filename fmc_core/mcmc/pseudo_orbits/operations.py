"""Small compiled operations on orbits, which are arrays with one point a row."""

import math

import numpy as np
from numpy.random import Generator

from fmc_core.compiler import native
from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import NativeSystem, box, box_dimension, escaped, image, load, loses_bits
from fmc_core.compiler.points import Point, magnitude, scatter, store

LINEAR = 1e-8  # below this, an offset's square is lost in rounding
RANDOM_BITS = 53  # in one double, and so the most coordinates that a diagonal step can have


@inlined
def size_of(system: NativeSystem, offset: Point) -> float:
    return magnitude(offset * load(system, box(system).per_unit, 0))


@inlined
def is_outside(system: NativeSystem, n: int, point: Point) -> bool:
    return native.outside_box(system, point) if n == 0 else escaped(system, point)


@inlined
def copy_rows(system: NativeSystem, source: np.ndarray, target: np.ndarray, first: int, last: int) -> None:
    for n in range(first, last + 1):
        store(target, n, load(system, source, n))


@inlined
def random_bits(rng: Generator) -> int:
    return int(rng.random() * 2.0**RANDOM_BITS)


@inlined
def hashed(seed: int, count: int) -> np.uint64:
    """Random words by number, with no call to the generator: SplitMix64, by Steele, Lea and Flood (2014)."""
    word = np.uint64(seed) + np.uint64(count) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


@inlined
def follow(system: NativeSystem, n: int, point: Point, rng: Generator) -> Point:
    """The next point of a real orbit through `point`, whose digits go on where a double's end."""
    return follow_with(system, n, point, np.uint64(random_bits(rng) if loses_bits(system) else 0))


@inlined
def follow_with(system: NativeSystem, n: int, point: Point, digits: np.uint64) -> Point:
    if loses_bits(system):
        return native.dithered_image(system, n, point, scatter(point, digits))
    return image(system, n, point)


@inlined
def iterate(system: NativeSystem, orbit: np.ndarray, n: int, longest: int, rng: Generator) -> int:
    """Writes the iterates of row n. Returns the escape time, or longest + 1 if there is none."""
    point, seed = load(system, orbit, n), random_bits(rng) if loses_bits(system) else 0
    while n < longest:
        point = follow_with(system, n, point, hashed(seed, n))
        n += 1
        store(orbit, n, point)
        if escaped(system, point):
            return n
    return longest + 1


@inlined
def _unit(seed: int, count: int) -> float:
    return np.int64(hashed(seed, count) >> np.uint64(64 - RANDOM_BITS)) * 2.0**-RANDOM_BITS


@inlined
def write_uniform(system: NativeSystem, rows: np.ndarray, count: int, rng: Generator) -> None:
    """Writes `count` initial conditions."""
    starts, size, seed = box(system), box_dimension(system), random_bits(rng)
    for row in range(count):
        for axis in range(size):
            number = 2 * (row * size + axis)
            value = starts.lower[axis] + starts.widths[axis] * _unit(seed, number)
            if loses_bits(system):  # near zero a double has room for more digits than one draw gives
                value += starts.last_digits[axis] * (_unit(seed, number + 1) - 0.5)
            rows[row, axis] = value


@inlined
def reflect_into_box(system: NativeSystem, row: np.ndarray) -> None:
    starts = box(system)
    for axis in range(box_dimension(system)):
        share = (row[axis] - starts.lower[axis]) / starts.widths[axis]
        if not 0 <= share <= 1:
            folded = abs(share - 2 * math.floor(share / 2 + 0.5))
            row[axis] = starts.lower[axis] + starts.widths[axis] * folded
