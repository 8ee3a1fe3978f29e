"""`fmc tilt`: its speed beside uniform draws and cloning, or its coverage. Usage: tilt.py speed|coverage"""

import math
import sys
import time

import numba
import numpy as np
from common import show

import fmc_core as fmc

P, K = 0.25, 8.0
SEEDS, CLONES, JITTERS = 24, 10_000, (1e-8, 1e-3)


def tent_ln_z(beta, n):
    return n * math.log(P ** (1 - beta) + (1 - P) ** (1 - beta))


@numba.njit(fastmath=True)
def step(is_tent, state):
    """Of (x, p) and a unit vector. Returns ln of its stretch."""
    x, p, u, v = state
    if is_tent:
        state[0] = x / P if x < P else (1 - x) / (1 - P)
        return -math.log(P) if x < P else -math.log(1 - P)
    p += K / (2 * math.pi) * math.sin(2 * math.pi * x)
    v += K * math.cos(2 * math.pi * x) * u
    length = math.sqrt((u + v) ** 2 + v**2)
    state[0], state[1], state[2], state[3] = (x + p) % 1, p % 1, (u + v) / length, v / length
    return math.log(length)


@numba.njit(fastmath=True)
def draw(state, rng):
    angle = 2 * math.pi * rng.random()
    state[0], state[1], state[2], state[3] = rng.random(), rng.random(), math.cos(angle), math.sin(angle)


@numba.njit(fastmath=True)
def uniform(is_tent, beta, n, draws, rng):
    state, total = np.zeros(4), 0.0
    for _ in range(draws):
        draw(state, rng)
        stretch = 0.0
        for _ in range(n):
            stretch += step(is_tent, state)
        total += math.exp(beta * stretch)
    return math.log(total / draws)


@numba.njit(fastmath=True)
def cloning(is_tent, beta, n, jitter, rng):
    """With systematic resampling. Clones of a deterministic orbit part only by the `jitter`."""
    states, others, weights, ln_z = np.zeros((CLONES, 4)), np.zeros((CLONES, 4)), np.zeros(CLONES), 0.0
    for state in states:
        draw(state, rng)
    for _ in range(n):
        for clone in range(CLONES):
            weights[clone] = math.exp(beta * step(is_tent, states[clone]))
        mean, offset, parent, passed = weights.mean(), rng.random(), 0, weights[0]
        ln_z += math.log(mean)
        for clone in range(CLONES):
            while passed < (clone + offset) * mean and parent < CLONES - 1:
                parent += 1
                passed += weights[parent]
            for axis in range(4):
                others[clone, axis] = states[parent, axis]
            others[clone, 0] = 1 - abs(1 - abs(others[clone, 0] + jitter * (rng.random() - 0.5)))
        states, others = others, states
    return ln_z


def over_seeds(function, *arguments):
    """The estimates, and the CPU seconds of each."""
    function(*arguments, np.random.default_rng(0))
    started = time.process_time()
    found = [function(*arguments, np.random.default_rng(seed)) for seed in range(SEEDS)]
    return np.array(found), (time.process_time() - started) / SEEDS


def speed():
    rows = []
    cases = [("closed_tent", 100, beta) for beta in (-3, 1, 3)] + [("closed_standard", 50, b) for b in (1, 3)]
    for name, n, beta in cases:
        is_tent = name == "closed_tent"
        runs = [fmc.tilt(name, horizon=n, betas=beta, seed=seed, round_trips=200) for seed in range(SEEDS)]
        found, errors = np.array([[run.partition[key][-1] for key in ("ln_z", "ln_z_err")] for run in runs]).T
        seconds = np.mean([run.cpu_seconds for run in runs])
        reference = tent_ln_z(beta, n) if is_tent else found.mean()
        row = {
            "map, n, β": f"{name}, {n}, {beta}",
            "trip / n²": np.mean([run.steps / run.round_trips for run in runs]) / n**2,
            "walk, by its errors": np.mean(errors**2) * seconds / n**2 * 1e6,
            "walk": np.mean((found - reference) ** 2) * seconds / n**2 * 1e6,
        }
        rivals = {"uniform": over_seeds(uniform, is_tent, beta, n, 10**5)}
        rivals |= {f"cloning {each:g}": over_seeds(cloning, is_tent, beta, n, each) for each in JITTERS}
        for rival, (found, seconds) in rivals.items():
            row[rival] = np.mean((found - reference) ** 2) * seconds / n**2 * 1e6
            row[f"{rival} bias"] = f"{found.mean() - reference:.3f} ± {found.std() / SEEDS**0.5:.3f}"
        rows.append(row)
    show("The mean square error of ln Z_n times CPU time, in µs × n²", rows)


def left(state):
    return fmc.where(state[0] < 0.5, 1, 0)


def coverage(seeds=100, n=100):
    rows = []
    for name, settings, exact in (
        *(("closed_tent", {"betas": beta}, tent_ln_z(beta, n)) for beta in (-3, 1, 3)),
        ("tent", {"betas": -1}, n * math.log(3**-2 + 4**-2)),
        ("closed_tent", {"betas": 1, "params": {"p": 0.5}, "weight": left}, n * math.log((1 + math.e) / 2)),
    ):
        runs = [fmc.tilt(name, horizon=n, seed=seed, round_trips=100, **settings) for seed in range(seeds)]
        found, errors = np.array([[run.partition[key][-1] for key in ("ln_z", "ln_z_err")] for run in runs]).T
        rows.append(
            {
                "case": f"{name}, β = {settings['betas']}, {runs[0].settings['weight']}",
                "covered %": 100 * np.mean(np.abs(found - exact) < 1.96 * errors),
                "mean deviation": np.mean((found - exact) / errors),
                "converged %": 100 * np.mean([run.converged for run in runs]),
            }
        )
    show(f"95% intervals of ln Z_{n} over {seeds} seeds", rows)


if __name__ == "__main__":
    {"speed": speed, "coverage": coverage}[sys.argv[1]]()
