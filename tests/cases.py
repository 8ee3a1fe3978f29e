"""Small maps with known answers, most of which go wrong unless they are handled with care."""

import math

import numpy as np

from fmc_core import exp, floor, log, open_map, pi, sin, sqrt, where


@open_map(
    box=[(0, 1)], periodic=[0], escape=lambda s, low, high: (s[0] >= low) & (s[0] < high), low=0, high=0.03125
)
def doubling(state):
    return [2 * state[0]]


@open_map(box=[(0, 1), (0, 1)], escape=lambda s: (s[0] >= 0.25) & (s[0] < 0.3125))
def baker(state):
    x, y = state
    half = floor(2 * x)
    return [2 * x - half, (y + half) / 2]


@open_map(box=[(0, 1)], w=0.0001)
def two_saddles(state, w):
    """A tent of slope 2.3 on [0, w] and one of slope 3 on [w, 1]. Neither feeds the other."""
    (x,) = state
    small = x < w
    u = where(small, x / w, (x - w) / (1 - w))
    v = where(small, 2.3, 3) * min(u, 1 - u)
    return [where(v > 1, 2, where(small, w * v, w + (1 - w) * v))]


@open_map(box=[(-1, 1)], r=2.6)
def undefined_outside(state, r):
    """A tent whose formula has no value for the points that leave, as when a ray misses every disk."""
    (x,) = state
    v = r * (1 - abs(x)) - 1
    return [1 - sqrt(1 - v) ** 2]


@open_map(box=[(-0.8, 1.2), (-1, 1)], escape=lambda s: s[0] > 3, F=0.12)
def oscillator(state, F):
    """One period of a driven oscillator in 40 Runge-Kutta steps. Most orbits overflow as they leave."""

    def rate(x, v, time):
        return v, -0.1 * v - x + x * x + F * sin(0.85 * time)

    x, v = state
    h = 2 * pi / 0.85 / 40
    for k in range(40):
        a = rate(x, v, k * h)
        b = rate(x + h / 2 * a[0], v + h / 2 * a[1], (k + 0.5) * h)
        c = rate(x + h / 2 * b[0], v + h / 2 * b[1], (k + 0.5) * h)
        d = rate(x + h * c[0], v + h * c[1], (k + 1) * h)
        x, v = (z + h / 6 * (a[i] + 2 * b[i] + 2 * c[i] + d[i]) for i, z in enumerate((x, v)))
    return [x, v]


def tent_ln_rho(t, a, b):
    staying = 1 / a + 1 / b
    return math.log(1 - staying) + (np.asarray(t) - 1) * math.log(staying)


def doubling_ln_rho(t_max, cells, hole):
    """From the transfer matrix on equal cells, of which those in the slice `hole` leak."""
    mass, found = np.full(cells, 1 / cells), []
    for _ in range(t_max):
        mass = np.repeat(mass[: cells // 2] + mass[cells // 2 :], 2) / 2
        found.append(math.log(mass[hole].sum()))
        mass[hole] = 0
    return np.array(found)


# The map, its parameters, t_max, κ and ln ρ(t).
BINARY = {
    "tent": ("tent", {"a": 2, "b": 4}, 100, math.log(4 / 3), tent_ln_rho(range(1, 101), 2, 4)),
    "doubling": (doubling, {}, 200, 0.0171725, doubling_ln_rho(200, 32, slice(0, 1))),
    "doubling, decimal hole": (
        doubling,
        {"low": 0.3, "high": 0.31},
        200,
        0.0105352,
        doubling_ln_rho(200, 100, slice(30, 31)),
    ),
    "baker": (baker, {}, 150, 0.0689427, doubling_ln_rho(150, 16, slice(4, 5))),
}


@open_map(box=[(0, 1)], escape=lambda x: x > 5)
def overflowing(x):
    """The tent of slope 3. Its hole overflows to −inf, which `escape` does not mention."""
    v = 3 * min(x, 1 - x)
    return where(v > 1, -exp(1000 * v), v)


LOGISTIC = """\
from fmc_core import open_map

@open_map(box=[(0, 1)], r=4.5)
def logistic(state, r):
    (x,) = state
    return [r * x * (1 - x)]
"""


@open_map(box=[(0, 1), (-2, 2)], periodic=[0], c=0.3)
def everything(state, c):
    x, y = state
    bent = exp(c * y) - 4 * abs(y) if y > c else 3 * y + np.cos(2 * math.pi * x) / (3 + y) ** 2
    return [(3 * x + sin(y)) % 1, bent + where(x < 0.5, sqrt(x + 1), log(x + 1))]


@open_map(box=[(0.1, 0.9)] * 3)
def every_function(x):
    circular = np.tan(x) - np.arcsin(x) + np.arccos(x) * np.arctan(x) + np.arctan2(x, np.roll(x, 1) - 0.5)
    hyperbolic = np.sinh(x) - np.cosh(x) * np.tanh(x) + np.arcsinh(x) - np.arccosh(1 + x) + np.arctanh(x)
    return (circular + hyperbolic) / 5 + np.sign(x - 0.3) * np.hypot(x, 0.2) / 9
