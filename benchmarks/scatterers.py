"""Systems with exits, durations and events whose answers are known. The tests use them too."""

import math

import numpy as np
from scipy.optimize import brentq

from fmc_core import asin, closed_flow, closed_map, cos, open_flow, open_map, pi, sin, sqrt, where

# κ of the three discs by periodic orbits: per unit of time, and for each bounce.
DISCS = {6: (0.41033841, 1.698106), 3: (0.677923, 0.783594)}
HALF_REFLECTING_DISCS = 0.577618  # at R = 6
BALL = (0.194, 0.002)  # κ with escape watched all the time, and its error


@open_map(box=[(0, 1)], exits={"left": lambda s: s[0] < 0, "right": lambda s: s[0] > 1}, a=3, b=4)
def two_exits(state, a, b):
    (x,) = state
    return [where(x < 0.5, a * x, 1 - b * (1 - x))]


def two_exits_exponent(a=3, b=4):
    return 1 - brentq(lambda dimension: a**-dimension + b**-dimension - 1, 0, 1)


def _aim(state, R):
    heading = state[0] + asin(state[1])
    bearing = where(heading > 0, pi / 6, -pi / 6)
    return heading - bearing, bearing, state[1] - R * sin(heading - bearing)


def _flight(state, R):
    """It is negative for some of the rays that miss."""
    angle, _, p = _aim(state, R)
    return R * cos(angle) - sqrt(1 - state[1] ** 2) - sqrt(max(1 - p * p, 0))


@open_map(box=[(-1.5, 1.5), (-1, 1)], duration=_flight, reflectivity=lambda state, r: r, R=6, r=1)
def three_discs(state, R):
    angle, bearing, p = _aim(state, R)
    if abs(p) >= 1 or cos(angle) < 0:
        return [9, 0]
    return [angle + asin(p) - bearing, p]


def timed_tent(slopes, durations=(1, 1), reflectivities=(1, 1)):
    """A tent with a duration and a reflectivity for each branch; and its exact κ and λ."""
    (a, b), edge = slopes, slopes[1] / sum(slopes)
    pairs = {"duration": durations, "reflectivity": reflectivities}
    declared = {
        name: lambda x, pair=pair: where(x < edge, *pair) for name, pair in pairs.items() if pair != (1, 1)
    }

    def tent(x):
        return where(x < edge, a * x, b * (1 - x))

    def shares(kappa):
        return np.multiply(reflectivities, np.exp(kappa * np.array(durations))) / slopes

    kappa = brentq(lambda each: shares(each).sum() - 1, 0, 10)
    decorator = (closed_map if 1 / a + 1 / b == 1 else open_map)(box=(0, 1), **declared)
    return decorator(tent), kappa, shares(kappa) @ np.log(slopes) / (shares(kappa) @ durations)


def _near_root(number):
    x, y = math.cos(2 * math.pi * number / 3), math.sin(2 * math.pi * number / 3)
    return lambda state: (state[0] - round(x, 9)) ** 2 + (state[1] - round(y, 9)) ** 2 < 0.01


@open_map(box=[(-2, 2)] * 2, exits={f"root {number}": _near_root(number) for number in range(3)})
def newton(state):
    """For z³ = 1."""
    x, y = state
    below = 3 * (x * x + y * y) ** 2
    return [2 * x / 3 + (x * x - y * y) / below, 2 * y / 3 - 2 * x * y / below]


def _in_ball(state):
    return (state[0] + 9.8) ** 2 + (state[1] + 15) ** 2 + (state[2] - 20.5) ** 2 < 4


def ball(state):
    x, y, z = state
    return [10 * (y - x), x * (28 - z) - y, x * y - 8 * z / 3]


ball, watched_ball = (
    open_flow(box=[(-15, 15), (-15, 15), (10, 40)], interval=0.5, escape=_in_ball, continuous_escape=each)(
        ball
    )
    for each in (False, True)
)


@closed_flow(box=[(0.1, 0.5), (-0.2, 0.2), (-0.2, 0.2)], interval=4, step=0.02)
def relay(state):
    x, v, a = state
    return [v, a, -0.6 * a - v - x + np.sign(x)]
