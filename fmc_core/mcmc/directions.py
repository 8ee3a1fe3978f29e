"""Random directions and lengths for steps. Drawn one number at a time, they would cost more than the step."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import NativeSystem, box, box_dimension, load
from fmc_core.compiler.points import dot, flip_signs, store
from fmc_core.mcmc.pseudo_orbits.operations import hashed, random_bits

_MOST_STOCKED, _COORDINATES_STOCKED = 32, 256
_BITS, _IN_A_WORD = 11, 4
_QUANTILES = np.array([NormalDist().inv_cdf((k + 0.5) / 2**_BITS) for k in range(2**_BITS)], np.float32)


@inlined
def _write_gaussians(row: np.ndarray, count: int, rng: Generator) -> None:
    """From the table. One bit sets the sign of all, so a direction and its opposite are exactly as likely."""
    bits = random_bits(rng)
    seed, mirror = bits >> 1, np.uint64(-(bits & 1))
    for first in range(0, count, _IN_A_WORD):
        word = hashed(seed, first) ^ mirror
        for place in range(_IN_A_WORD):
            if first + place < count:
                row[first + place] = _QUANTILES[word << np.uint64(_BITS * place) >> np.uint64(64 - _BITS)]


class Stock(NamedTuple):
    is_diagonal: bool  # directions follow the box's diagonals, which takes one random number
    shape: np.ndarray  # of other directions, by coordinate
    directions: np.ndarray
    draws: np.ndarray  # standard exponential
    left: np.ndarray  # one number

    @inlined
    def take(self, system: NativeSystem, rng: Generator) -> int:
        """Returns the row to use, which `left` holds until the next call."""
        if self.left[0] == 0:
            self.refill(system, rng)
        self.left[0] -= 1
        return self.left[0]

    @inlined
    def refill(self, system: NativeSystem, rng: Generator) -> None:
        count = self.left[0] = len(self.draws)
        for row in range(count):
            self.draws[row] = rng.standard_exponential()
            if self.is_diagonal:
                diagonal = load(system, box(system).diagonal, 0)
                store(self.directions, row, flip_signs(diagonal, random_bits(rng)))
            else:
                _write_gaussians(self.directions[row], box_dimension(system), rng)
        for row in range(0 if self.is_diagonal else count):
            gaussian = load(system, self.directions, row)
            unit = (1 / math.sqrt(dot(gaussian, gaussian))) * gaussian
            store(self.directions, row, load(system, self.shape, 0) * unit)


def make_stock(system: NativeSystem, is_diagonal: bool) -> Stock:
    """Directions lie on the paper's sphere, squeezed to the box's proportions."""
    count, widths = min(max(_COORDINATES_STOCKED // system.dimension, 1), _MOST_STOCKED), system.box.widths
    shape = widths / widths.max()
    directions = np.zeros((count, system.dimension))
    return Stock(is_diagonal, shape, directions, np.zeros(count), np.zeros(1, np.int64))
