"""Systems and scores whose extremes are known, for the tests and benchmarks of `fmc extremes`."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fmc_core import closed_flow, closed_map, open_map, where


def tent(x):
    return where(x < 0.3, x / 0.3, (1 - x) / 0.7)


@closed_map(box=lambda N: [(0, 1)] * N, N=8)
def tents(state):
    return [tent(x) for x in state]


@open_map(box=[(0, 1)], escape=lambda state: abs(state[0] - 0.4) < 5e-13)
def pinhole(state):
    return [tent(state[0])]


@closed_map(box=[(0, 1)] * 2)
def two_logistics(state):
    return [4 * x * (1 - x) for x in state]


@closed_map(box=[(-0.1, 0.1)], noise=1, s=0.075)
def relaxing(state, noise, s):
    return [0.8 * state[0] + s * noise[0]]


@closed_map(box=[(-1.1, -0.9)], noise=1)
def two_wells(state, noise):
    return [1.2 * state[0] - 0.2 * state[0] ** 3 + 0.06 * noise[0]]


@closed_flow(box=[(-0.1, 0.1)], interval=0.25, diffusion=lambda state: [0.177])
def ornstein_uhlenbeck(state):
    return [-state[0]]


@closed_map(box=[(0, 1)] * 2, periodic=[0, 1])
def cat(state):
    x, y = state
    return [2 * x + y, x + y]


@closed_flow(box=lambda N: [(-5, 10)] * N, interval=0.25, N=16, F=8)
def lorenz96(state, F):
    x = np.array(state)
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + F


def total(state):
    return sum(state)


def nearness(state):
    return -abs(state[0] - 0.4)


def closeness(state):
    return -((state[0] - 0.3183) ** 2 + (state[1] - 0.7071) ** 2)


def energy(state):
    return sum(x * x for x in state) / (2 * len(state))


def first_passages(mean, spread, box, threshold, horizon, lowest=-2):
    """Of x′ = mean(x) + spread × noise, by Gauss-Legendre quadrature: the chance of each step."""
    nodes, weights = np.polynomial.legendre.leggauss(600)
    half = (threshold - lowest) / 2
    grid, starts = lowest + half * (nodes + 1), np.mean(box) + np.ptp(box) / 2 * nodes

    def kernel(sources):
        densities = np.exp(-0.5 * ((grid[:, None] - mean(sources)) / spread) ** 2)
        return densities * half * weights[:, None] / spread / math.sqrt(2 * math.pi)

    chances = [ndtr((mean(starts) - threshold) / spread) @ weights / 2]
    below, step = kernel(starts) @ weights / 2, kernel(grid)
    for _ in range(horizon - 1):
        chances.append(below @ ndtr((mean(grid) - threshold) / spread))
        below = step @ below
    return np.array(chances)


class Known(NamedTuple):
    asked: dict  # of `fmc.extremes`
    p: float
    rate: float


def _asked(map, score, burn_in, horizon, threshold, **params):
    window = {"burn_in": burn_in, "horizon": horizon}
    return {"map": map, "params": params, "score": score, "threshold": threshold} | window


def _by_quadrature(map, mean, spread, box, horizon, threshold, interval=1):
    chances = first_passages(mean, spread, box, threshold, horizon)
    rate = chances[-1] / (1 - chances[:-1].sum()) / interval
    return Known(_asked(map, total, 0, horizon, threshold), chances.sum(), rate)


def relaxing_case(horizon=50, threshold=1):
    return _by_quadrature(relaxing, lambda x: 0.8 * x, 0.075, (-0.1, 0.1), horizon, threshold)


def table_cases(times=1):
    """With a horizon so many times as long. The tents keep the uniform density, and one step is scored."""
    corner, rate = 0.16**8 / math.factorial(8), 1e-9 / math.pi
    return {
        "one tent": Known(_asked(tents, nearness, 12 * times - 1, 12 * times, -1e-10, N=1), 2e-10, 2e-10),
        "eight tents": Known(_asked(tents, total, 20 * times - 1, 20 * times, 7.84), corner, corner),
        "two_logistics": Known(
            _asked(two_logistics, total, 10, 20 * times, 2 - 1e-9), (20 * times - 10) * rate, rate
        ),
        "relaxing": relaxing_case(50 * times),
    }


def other_cases():
    decay, area = math.exp(-0.25), math.pi * 1e-7
    spread = 0.177 * math.sqrt((1 - decay**2) / 2)
    return {
        "pinhole": Known(_asked(pinhole, nearness, 10, 50, -5e-13), 4e-11, 1e-12),
        "two_wells": _by_quadrature(two_wells, lambda x: 1.2 * x - 0.2 * x**3, 0.06, (-1.1, -0.9), 100, 0.5),
        "ornstein_uhlenbeck": _by_quadrature(
            ornstein_uhlenbeck, lambda x: decay * x, spread, (-0.1, 0.1), 40, 0.8, interval=0.25
        ),
        "cat": Known(_asked(cat, closeness, 10, 20, -1e-7), 10 * area, area),
    }
