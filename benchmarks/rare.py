"""Systems and scores whose extremes are known, for the tests and benchmarks of `fmc extremes`."""

import numpy as np

from fmc_core import closed_flow, closed_map, where


@closed_map(box=lambda N: [(0, 1)] * N, N=8)
def tents(state):
    return [where(x < 0.3, x / 0.3, (1 - x) / 0.7) for x in state]


@closed_map(box=[(0, 1)] * 2)
def two_logistics(state):
    return [4 * x * (1 - x) for x in state]


@closed_map(box=[(-0.1, 0.1)], noise=1, s=0.075)
def relaxing(state, noise, s):
    return [0.8 * state[0] + s * noise[0]]


@closed_map(box=[(0, 1)] * 2, periodic=[0, 1])
def cat(state):
    x, y = state
    return [2 * x + y, x + y]


@closed_map(box=lambda N: [(0, 1)] * N, N=16, coupling=0.1)
def ring(state, coupling):
    f = 4 * np.array(state) * (1 - np.array(state))
    return (1 - coupling) * f + coupling / 2 * (np.roll(f, 1) + np.roll(f, -1))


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
