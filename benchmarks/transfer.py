"""Transfer operators of one-dimensional maps, on Chebyshev nodes. They share nothing with fmc.

With analytic branches, 24 nodes in each cell give some twelve digits.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import zeta

NODES = 24
_UNIT = (1 + chebyshev.chebpts1(NODES)) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _UNIT - 1, NODES - 1))
_NUDGE = 1e-5  # of β, for derivatives


def _interpolating(shares):
    return chebyshev.chebvander(2 * shares - 1, NODES - 1) @ _TO_SERIES


_INTEGRAL = np.diff(chebyshev.chebval([-1, 1], chebyshev.chebint(_TO_SERIES)))[:, 0] / 2


class Operator(NamedTuple):
    """`matrix(β)` moves a density on by one step, and weighs it by the slope to the power β."""

    matrix: object
    integral: np.ndarray  # over what has not escaped
    density: np.ndarray  # of the starts

    def ln_z(self, beta, longest):
        """From n = 0. At β = 0 it is the share that lasts n steps."""
        matrix, density, found = self.matrix(beta), self.density, [0.0]
        for _ in range(longest):
            density = matrix @ density
            found.append(found[-1] + np.log(mass := self.integral @ density))
            density = density / mass
        return np.array(found)

    def mean_sum(self, beta, longest):
        return (self.ln_z(beta + _NUDGE, longest) - self.ln_z(beta - _NUDGE, longest)) / (2 * _NUDGE)

    def pressure(self, beta):
        return np.log(np.abs(np.linalg.eigvals(self.matrix(beta))).max())

    def exponent(self, beta=0):
        return (self.pressure(beta + _NUDGE) - self.pressure(beta - _NUDGE)) / (2 * _NUDGE)


def operator(edges, branches, density=np.ones_like, staying=None):
    """A branch is (source cell, target cell, inverse, the inverse's slope). Only `staying` cells are kept."""
    edges, cells = np.array(edges, float), len(edges) - 1
    widths = np.diff(edges)
    nodes = edges[:-1, None] + widths[:, None] * _UNIT

    def matrix(beta):
        blocks = np.zeros((cells, NODES, cells, NODES))
        for source, target, inverse, slope in branches:
            if staying is None or target in staying:
                shares = (inverse(nodes[target]) - edges[source]) / widths[source]
                weights = np.abs(slope(nodes[target])) ** (1 - beta)
                blocks[target, :, source] += weights[:, None] * _interpolating(shares)
        return blocks.reshape(cells * NODES, -1)

    return Operator(matrix, np.outer(widths, _INTEGRAL).ravel(), density(nodes).ravel())


def logistic_operator(r):
    def root(y):
        return np.sqrt(1 / 4 - y / r)

    sides = [lambda y: 1 / 2 - root(y), lambda y: 1 / 2 + root(y)]
    return operator([0, 1], [(0, 0, side, lambda y: 1 / (2 * r * root(y))) for side in sides])


def chain_operator(chain, density, staying=None):
    edges, branches = np.array(chain.edges, float), []
    for cell, (target, flip) in enumerate(zip(chain.targets, chain.flips, strict=True)):
        if target:
            start, end = edges[list(target[::-1] if flip else target)]
            inverse = np.polynomial.Polynomial.fit([start, end], edges[cell : cell + 2], 1)
            branches += [(cell, each, inverse, inverse.deriv()) for each in range(*target)]
    return operator(edges, branches, density, staying)


def gauss_operator(numerator, summed=400):
    """Of x → numerator/x mod 1. The branches beyond those summed see the density's Taylor series at 0."""
    k = np.arange(numerator, summed)[:, None] + _UNIT
    values = _interpolating(numerator / k)
    taylor = [
        chebyshev.chebval(-1, chebyshev.chebder(_TO_SERIES, order, 2)) / factorial
        for order, factorial in enumerate([1, 1, 2, 6])
    ]

    def matrix(beta):
        found = np.einsum("kn,knm->nm", (numerator / k**2) ** (1 - beta), values)
        for order, term in enumerate(taylor):
            found += np.outer(
                numerator ** (1 - beta + order) * zeta(2 - 2 * beta + order, summed + _UNIT), term
            )
        return found

    return Operator(matrix, _INTEGRAL, np.ones(NODES))
