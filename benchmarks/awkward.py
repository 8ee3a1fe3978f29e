"""Small systems on which a sampler easily goes wrong, each on five seeds. About 2 minutes on two cores.

It fails if a result is over 4 errors from the right one, or is flagged or withheld where it may not be.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from common import show
from scatterers import relay

import fmc_core as fmc
from fmc_core import closed_flow, closed_map, cos, floor, open_flow, open_map, sin, sqrt, where

WORST_ALLOWED, SEEDS = 4, range(1, 6)


@open_map(box=[(0, 1)], escape=lambda s, low, high: (s[0] > low) & (s[0] < high), low=0.02, high=0.45)
def critical(state):
    """Its long orbits pass ever closer to x = 1/2, and then lie closer to 1 than a double can."""
    return [4 * state[0] * (1 - state[0])]


@closed_map(box=[(0, 1)])
def gauss(state):
    return [1 / state[0] - floor(1 / state[0])]


@open_map(box=[(0, 1)] * 6)
def bakers(state):
    return [where(x < 0.5, 3 * x, 3 * (1 - x)) for x in state[:3]] + [0.2 * y for y in state[3:]]


@open_map(box=lambda u, v: [(-4 * u, 4 * u), (-4 * v, 4 * v)], u=1e-4, v=1e4)
def scaled(state, u, v):
    """The built-in Hénon map with N = 1, in other units."""
    x, y = state[0] / u, state[1] / v
    return [u * (5 - x * x + 0.3 * y), v * x]


@open_map(box=[(0, 1), (-1, 1)], periodic=[0], p=0.75)
def wandering(state, p):
    """y doubles with chance p and else halves, so the number of expanding directions varies."""
    x, y = state
    return [where(x < p, x / p, (x - p) / (1 - p)), where(x < p, 2 * y, y / 2)]


@open_map(box=[(0, 1)] * 2, periodic=[1])
def rotation(state):
    x, y = state
    return [3 * min(x, 1 - x), y + (sqrt(5) - 1) / 2]


@open_map(box=[(0, 1)] * 2)
def two_tents(state):
    x, y = state
    return [3 * min(x, 1 - x), 8 * min(y, 1 - y)]


@open_map(box=[(-0.5, 2.5), (-2.5, 2.5)], escape=lambda z: z[1] > 2.5, a=1.1)
def ikeda_wide(state, a):
    x, y = state
    turn = 0.4 - 6 / (1 + x * x + y * y)
    return [a + 0.9 * (x * cos(turn) - y * sin(turn)), 0.9 * (x * sin(turn) + y * cos(turn))]


@open_flow(box=[(-1, 1)], interval=1, clock="running")
def growing(state, time):
    return [(0.1 + 0.1 * time) * state[0]]


@closed_flow(box=[(0.1, 0.5), (-0.2, 0.2), (-0.2, 0.2)], interval=4, step=0.02)
def steep_relay(state):
    """It has no comparison by which its jump could be located."""
    x, v, a = state
    return [v, a, -0.6 * a - v - x + np.tanh(1e12 * x)]


@closed_flow(box=[(6.463, 6.563), (0.427, 0.527), (0.292, 0.392)], interval=6)
def rossler(state):
    x, y, z = state
    return [-y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)]


class Case(NamedTuple):
    system: object
    settings: dict
    right: dict[str, float]
    excuse: str = ""  # words of the reason, if the run may be flagged or its result withheld


CASES = {
    "critical": Case(critical, {"t_max": 45}, {"ln_rho": -28.10119}, "try --engine exact"),
    "gauss": Case(
        gauss, {"horizon": 20, "betas": 0.4}, {"pressure": 1.6728, "slope": 9.716, "ln_z": 33.401}, "a pole"
    ),
    "ikeda_wide": Case(ikeda_wide, {"t_max": 13}, {"kappa": 0.03021}, "try --t-max"),
    "wandering": Case(wandering, {"t_max": 60}, {"kappa": 0.14384, "exponent_1": 0.83699, "exponent_2": 0}),
    "two_tents": Case(two_tents, {"t_max": 12}, {"information_dimension": 0.9643}, "an upper bound"),
    "rotation": Case(rotation, {"t_max": 40}, {"information_dimension": 1.6309}),
    "growing": Case(growing, {"t_max": 10}, {"ln_rho": -5.381}),
    "relay": Case(relay, {"horizon": 30, "betas": 0}, {"lambda": 0.143}),
    "steep_relay": Case(steep_relay, {"horizon": 30, "betas": 0}, {"lambda": 0.143}, "the rates jump"),
    "bakers": Case(bakers, {"t_max": 10}, {"kappa": 3 * math.log(1.5)}),
    "scaled": Case(scaled, {"t_max": 20}, {"kappa": 0.72885654, "exponent_2": -2.619}),
    "rossler": Case(rossler, {"horizon": 20, "betas": 0}, {"lambda": 0.0714}),  # from Sprott's table
}


def _estimate(run, name):
    """And its error. A table gives its last row."""
    if name.startswith("exponent_"):
        return [run[f"lyapunov_spectrum{part}"][int(name[-1]) - 1] for part in ("", "_err")]
    for table in (run.density, run.pressure, run.partition):
        if name in table:
            return table[name][-1], table[f"{name}_err"][-1]
    return run[name], run[f"{name}_err"]


def trial(name, seed):
    system, settings, right, excuse = CASES[name]
    run, rows = (fmc.tilt if "horizon" in settings else fmc.sample)(system, seed=seed, **settings), []
    for quantity, exact in right.items():
        value, error = _estimate(run, quantity)
        reason = "; ".join(run.why_not_converged) or run.summary.get(f"why_no_{quantity}")
        deviation = None if reason else (value - exact) / error
        if not reason and deviation > WORST_ALLOWED:  # a bound may lie above
            reason = run.summary.get(f"{quantity}_meaning")
        is_sound = bool(excuse and excuse in reason) if reason else abs(deviation) <= WORST_ALLOWED
        row = {"case": name, "seed": seed, "of": quantity, "right": exact, "value": value, "error": error}
        rows.append(row | {"deviation": deviation, "sound": is_sound, "reason": reason})
    return rows


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        futures = [pool.submit(trial, name, seed) for name in CASES for seed in SEEDS]
        rows = [row for future in futures for row in future.result()]
    show("Deviations are in standard errors", [row | {"reason": (row["reason"] or "")[:50]} for row in rows])
    sys.exit(not all(row["sound"] for row in rows))
