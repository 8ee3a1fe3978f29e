"""Noisy systems and black boxes, and what is known of them without fmc."""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg, stats

import fmc_core as fmc


@fmc.open_map(box=[(-0.1, 0.1)], noise=1, escape=lambda state: state[0] > 1, s=0.15)
def barrier(state, noise, s):
    return [0.8 * state[0] + s * noise[0]]


@fmc.open_map(box=[(0, 1)], noise=1, s=0.02)
def noisy_tent(state, noise, s):
    (x,) = state
    return [fmc.where(7 * x < 4, 3 * x, 4 * (1 - x)) + s * noise[0]]


@fmc.open_flow(
    box=[(-1.1, -0.9)],
    interval=1,
    escape=lambda x: x > 0,
    continuous_escape=True,
    diffusion=lambda x, s, c: s * fmc.sqrt(1 + c * x * x) if c else s,
    s=0.45,
    c=0,
)
def double_well(x):
    """With c, the noise is multiplicative."""
    return x - x**3


def ikeda_step(states, a=1.03):
    z = states[:, 0] + 1j * states[:, 1]
    z = a + 0.9 * z * np.exp(1j * (0.4 - 6 / (1 + np.abs(z) ** 2)))
    return np.column_stack([z.real, z.imag])


IKEDA = {"box": [(0, 1.5), (-1.5, 0.5)], "escape": lambda states: states[:, 1] > 2.5}
IKEDA_KAPPA = {1.1: (0.03021, 0.00005), 1.03: (0.004633, 0.000006)}  # by plain loops, with their errors
opaque = fmc.black_box(ikeda_step, **IKEDA, a=1.03)


def _nodes(*edges, each=8):
    """Gauss and Legendre's, in each panel."""
    x, w = np.polynomial.legendre.leggauss(each)
    panels = [(low + (high - low) * (x + 1) / 2, (high - low) * w / 2) for low, high in pairwise(edges)]
    return map(np.concatenate, zip(*panels, strict=True))


class Operator(NamedTuple):
    """The transfer operator of x′ = f(x) + s ξ, by Nyström's quadrature. It moves masses between nodes."""

    matrix: np.ndarray
    first: np.ndarray  # the masses after one step
    leaving: np.ndarray  # the chance of escape from each node
    first_leaving: float
    kappa: float
    exponent: float

    @classmethod
    def of(cls, f, ln_slope, s, inside, starts, edges):
        (x, w), (x0, w0) = _nodes(*edges), _nodes(*starts)
        kernel, first = (w[:, None] * stats.norm.pdf(x[:, None], f(each), s) for each in (x, x0))
        out, out0 = (stats.norm.cdf(inside[0], f(z), s) + stats.norm.sf(inside[1], f(z), s) for z in (x, x0))
        return cls(kernel, first @ w0 / w0.sum(), out, out0 @ w0 / w0.sum(), *_rates(kernel, ln_slope(x)))

    def ln_rho(self, t_max, settled=400):
        found, masses, ln_scale = [np.log(self.first_leaving)], self.first, 0.0
        while len(found) < min(t_max, settled):
            found.append(ln_scale + np.log(self.leaving @ masses))
            masses = self.matrix @ masses
            ln_scale, masses = ln_scale + np.log(masses.sum()), masses / masses.sum()
        return np.r_[found, found[-1] - self.kappa * np.arange(1, t_max - len(found) + 1)]


def _rates(matrix, ln_slopes):
    """κ and λ, from the leading eigenvectors by the power method."""
    left = right = np.ones(len(matrix))
    for _ in range(400):
        left, right = left @ matrix / left.sum(), matrix @ right / right.sum()
    return -np.log(right.sum()), left * right @ ln_slopes / (left @ right)


@cache
def barrier_operator(s):
    edges, ln_slope = np.linspace(-3, 1, 33), lambda x: np.log(0.8) + 0 * x
    return Operator.of(lambda x: 0.8 * x, ln_slope, s, (-np.inf, 1), (-0.1, 0, 0.1), edges)


@cache
def tent_operator(s):
    edges = np.r_[np.linspace(0, 4 / 7, 49), np.linspace(4 / 7, 1, 49)[1:]]
    slope = lambda x: np.where(7 * x < 4, 3, 4)  # noqa: E731
    tent = lambda x: slope(x) * np.where(7 * x < 4, x, 1 - x)  # noqa: E731
    return Operator.of(tent, lambda x: np.log(slope(x)), s, (0, 1), edges, edges)


@cache
def well_values(s, c=0):
    """The mean first-passage time by its double integral, and κ and λ from the generator's lowest mode."""
    x = np.linspace(-3, 0, 30_001)
    drift, half = x - x**3, s * s * (1 + c * x * x) / 2
    ln_scale = integrate.cumulative_trapezoid(drift / half, x, initial=0)
    ln_scale -= ln_scale.max()
    density = np.exp(ln_scale) / half
    inner = integrate.cumulative_trapezoid(density, x, initial=0) * np.exp(-ln_scale.clip(-600))
    times = integrate.cumulative_trapezoid(inner[::-1], -x[::-1], initial=0)[::-1]
    # The generator, made symmetric by the root of the density, on every tenth point.
    x, half, ln_scale = x[::10], half[::10], ln_scale[::10]
    up, down = (np.exp(sign * np.diff(ln_scale) / 2) / (x[1] - x[0]) ** 2 for sign in (1, -1))
    up, down = half[:-1] * up, half[1:] * down
    (kappa,), mode = linalg.eigh_tridiagonal(
        up + np.r_[0, down[:-1]], -np.sqrt(up * down)[:-1], select="i", select_range=(0, 0)
    )
    growth = mode[:, 0] ** 2 @ (1 - 3 * x[:-1] ** 2) if not c else None
    return times[19_000:21_001].mean(), kappa, growth
