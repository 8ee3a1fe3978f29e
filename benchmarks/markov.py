"""Random piecewise-linear maps, each with its exact ρ(t) from the transfer matrix of a Markov partition.

Maps of one family have equations of one shape, so each family is compiled once.
"""

import itertools
import random
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig
from scipy.sparse.csgraph import connected_components

from fmc_core import floor, open_map, sqrt, where

CELLS = 8


class Specimen(NamedTuple):
    map: object
    volumes: np.ndarray  # of the cells
    moves: np.ndarray  # [i, j] is the share of cell i that lands in cell j without escaping
    slopes: np.ndarray  # by (cell, direction)

    def ln_rho(self, t_max):
        leaving, mass, ln_scale, found = np.round(1 - self.moves.sum(axis=1), 14), self.volumes, 0.0, []
        for _ in range(t_max):
            with np.errstate(divide="ignore", invalid="ignore"):
                found.append(ln_scale + np.log(mass @ leaving))
                mass = mass @ self.moves
                mass, ln_scale = mass / mass.sum(), ln_scale + np.log(mass.sum())
        return np.array(found)

    @property
    def saddles(self):
        """The rate and exponents of each set of cells that lead to one another. An attractor has rate 0."""
        count, labels = connected_components(self.moves > 0, connection="strong")
        found = []
        for cells in (np.flatnonzero(labels == label) for label in range(count)):
            if (block := self.moves[np.ix_(cells, cells)]).any():
                values, left, right = eig(block, left=True)
                visits = np.abs(left * right)[:, values.real.argmax()]
                with np.errstate(divide="ignore"):
                    exponents = visits @ np.log(np.abs(self.slopes[cells])) / visits.sum()
                found.append((-np.log(values.real.max()), sorted(exponents, reverse=True)))
        return sorted(found)

    @property
    def rates(self):
        return [rate for rate, _ in self.saddles]


class Chain(NamedTuple):
    """Cell i is stretched over the cells from `targets[i][0]` up to `targets[i][1]`, or is a hole."""

    edges: list[Fraction]
    targets: list[tuple[int, int] | None]
    flips: list[bool]

    @property
    def volumes(self):
        return np.diff(self.edges).astype(float) / float(self.edges[-1] - self.edges[0])

    @property
    def moves(self):
        moves = np.zeros((len(self.targets),) * 2)
        for cell, target in enumerate(self.targets):
            if target:
                moves[cell, slice(*target)] = (
                    self.volumes[slice(*target)] / self.volumes[slice(*target)].sum()
                )
        return moves

    @property
    def slopes(self):
        ends = [target or (0, 0) for target in self.targets]
        return np.array([self.volumes[slice(*each)].sum() for each in ends]) / self.volumes

    def specimen(self, map, *other_slopes):
        slopes = np.column_stack(np.broadcast_arrays(self.slopes, *other_slopes))
        return Specimen(map, self.volumes, self.moves, slopes)

    def pick(self, x, values):
        chosen = values[-1]
        for edge, value in zip(self.edges[-2:0:-1], values[-2::-1], strict=True):
            chosen = where(x < edge, value, chosen)
        return chosen

    def image(self, x):
        """A hole goes to a constant above the box."""
        lines = []
        for (left, right), target, flip in zip(
            itertools.pairwise(self.edges), self.targets, self.flips, strict=True
        ):
            ends = [self.edges[end] for end in target] if target else [2 * self.edges[-1] - self.edges[0]] * 2
            start, end = ends[::-1] if flip else ends
            lines.append((start, (end - start) / (right - left), left))
        start, slope, left = (self.pick(x, column) for column in zip(*lines, strict=True))
        return start + slope * (x - left)


def _chain(chance, widths, spans, box=(0, 1)):
    """Every branch stretches by at least 1.5."""
    total = sum(widths)
    edges = [
        box[0] + (box[1] - box[0]) * Fraction(sum(widths[:end]), total) for end in range(len(widths) + 1)
    ]
    holes, targets = chance.sample(range(len(widths)), chance.randint(1, max(len(widths) * 3 // 8, 1))), []
    for cell, width in enumerate(widths):
        choices = [
            (first, first + span)
            for span in spans
            for first in range(len(widths) - span + 1)
            if 2 * sum(widths[first : first + span]) >= 3 * width
        ]
        targets.append(chance.choice(choices) if choices and cell not in holes else None)
    return Chain(edges, targets, [chance.random() < 0.5 for _ in widths])


def _box(chance):
    return chance.choice([(0, 1), (0, 1), (-1, 1), (2, 6), (Fraction(-3, 10), Fraction(7, 5))])


def _binary_chain(chance, box=(0, 1)):
    return _chain(chance, [1] * CELLS, (2, 4, 8), box)


def awkward_chain(chance, box=(0, 1), cells=CELLS):
    return _chain(chance, [chance.randint(3, 17) for _ in range(cells)], range(2, cells + 1), box)


def _line(chain):
    return chain.specimen(open_map(box=[(chain.edges[0], chain.edges[-1])])(lambda x: chain.image(x)))


def binary(chance):
    """Slopes of ±2, ±4 and ±8, with jumps."""
    return _line(_binary_chain(chance, _box(chance)))


def awkward(chance):
    return _line(awkward_chain(chance, _box(chance)))


def undefined(chance):
    """The formula is NaN in the holes, and `escape` does not mention them."""
    chain = chance.choice([_binary_chain, awkward_chain])(chance)
    define = open_map(box=[(0, 1)], escape=lambda x: x > 5)
    return chain.specimen(define(lambda x: chain.image(x) + 0 * sqrt(1.5 - chain.image(x))))


def circle(chance):
    """x → m x + c round a circle, which leaks through an arc."""
    slope, cells = chance.choice([2, 2, 3, 4, 5, 6, 8, -2, -4]), chance.choice([8, 10, 12, 16, 25, 32])
    turn, first = chance.randrange(cells), chance.randrange(cells)
    end = min(first + chance.randint(1, cells // 3), cells)
    low, high = _box(chance)
    unit = Fraction(high - low) / cells
    moves = np.zeros((cells, cells))
    for cell, part in itertools.product(range(cells), range(min(slope, 0), max(slope, 0))):
        moves[cell, (slope * cell + part + turn) % cells] += 1 / abs(slope)
    moves[:, first:end] = 0
    define = open_map(
        box=[(low, high)], periodic=[0], escape=lambda x: (x >= low + first * unit) & (x < low + end * unit)
    )
    return Specimen(
        define(lambda x: slope * x + (low - slope * low + turn * unit)),
        np.full(cells, 1 / cells),
        moves,
        np.full((cells, 1), slope),
    )


def baker(chance):
    """A chain in the second coordinate drives a first that contracts, perhaps onto an edge or to a point."""
    chain = chance.choice([_binary_chain, awkward_chain])(chance)
    rate = chance.choice([Fraction(1, 2), Fraction(1, 4), Fraction(3, 10), Fraction(1, 100), 0])
    goals = [chance.choice([0, 1, Fraction(1, 3)]) for _ in range(CELLS)]

    def rule(state):
        y, x = state
        return [rate * y + chain.pick(x, [(1 - rate) * goal for goal in goals]), chain.image(x)]

    return chain.specimen(open_map(box=[(0, 1)] * 2)(rule), float(rate))


def torus(chance):
    """Two expanding directions, seen in sheared coordinates, and a hole that depends on both."""
    slopes, cells, shear = chance.choices([2, 3, 4], k=2), chance.choice([4, 5, 6]), chance.randint(1, 2)
    corner = [chance.randrange(cells - 1) for _ in slopes]
    ends = [chance.randint(first + 1, min(first + cells * 2 // 3, cells)) for first in corner]
    factors = np.zeros((2, cells, cells))
    for axis, slope in enumerate(slopes):
        for cell, part in itertools.product(range(cells), range(slope)):
            factors[axis, cell, (slope * cell + part) % cells] += 1 / slope
    staying = np.ones((cells, cells))
    staying[corner[0] : ends[0], corner[1] : ends[1]] = 0

    def in_hole(state):
        x, y = floor(cells * state[0]), floor(cells * ((state[1] - shear * state[0]) % 1))
        return (x >= corner[0]) & (x < ends[0]) & (y >= corner[1]) & (y < ends[1])

    def rule(state):
        x, v = state
        return [slopes[0] * x, slopes[1] * v + shear * (slopes[0] - slopes[1]) * x]

    define = open_map(box=[(0, 1)] * 2, periodic=[0, 1], escape=in_hole)
    moves = np.kron(*factors) * staying.ravel()
    return Specimen(define(rule), np.full(cells**2, cells**-2.0), moves, np.tile(slopes, (cells**2, 1)))


def _two_chains(chance):
    """A small one, of 1e-1 to 1e-8 of the box, lies at either end. One may feed the other."""
    width = Fraction(chance.randint(10, 99), 10 ** chance.randint(3, 9))
    cut = chance.choice([width, 1 - width])
    first, second = (awkward_chain(chance, box, CELLS // 2) for box in ((0, cut), (cut, 1)))
    half = CELLS // 2
    targets = [
        *first.targets,
        *(target and (target[0] + half, target[1] + half) for target in second.targets),
    ]
    if chance.random() < 0.5:  # a branch beside the cut reaches over it
        cell = chance.choice([cell for cell, target in enumerate(targets) if target])
        targets[cell] = (targets[cell][0], CELLS) if cell < half else (0, targets[cell][1])
    return Chain([*first.edges, *second.edges[1:]], targets, first.flips + second.flips)


def saddles(chance):
    return _line(_two_chains(chance))


def square(chance):
    """Two chains side by side, so that a small saddle is small in one direction and large in the other."""
    chains = _two_chains(chance), _chain(chance, [chance.randint(3, 9) for _ in range(3)], (3,))
    define = open_map(box=[(0, 1)] * 2)
    return Specimen(
        define(lambda state: [chain.image(z) for chain, z in zip(chains, state, strict=True)]),
        np.kron(*(chain.volumes for chain in chains)),
        np.kron(*(chain.moves for chain in chains)),
        np.array(list(itertools.product(*(chain.slopes for chain in chains)))),
    )


FAMILIES = (binary, awkward, circle, baker, saddles, undefined, torus, circle, saddles, square)


def specimen(number):
    """Its family, the map and its t_max. A map is drawn again only if no orbit of it escapes that late."""
    chance, family = random.Random(number), FAMILIES[number % len(FAMILIES)]
    while True:
        found, t_max = family(chance), chance.choice([20, 30, 45, 60, 80, 100])
        if np.isfinite(found.ln_rho(t_max)[-1]):
            return family.__name__, found, t_max
