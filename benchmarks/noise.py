"""Noise and black boxes: `noise.py [cases | speed | coverage]`. It takes about half an hour."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor

import noisy
import numba
import numpy as np
from common import show
from noisy import IKEDA, IKEDA_KAPPA, barrier_operator, tent_operator, well_values

import fmc_core as fmc
from fmc_core.methods.escape_time.direct_sampling import sampler_of

SEEDS, REPEATS, STEPS = 100, 5, 4 * 10**7
DEEP = 70_000  # where the barrier's ρ is below 1e-30


def _pair(result, name):
    return result[name], result[f"{name}_err"]


def barrier_rate(seed, s):
    result = fmc.rate(noisy.barrier, params={"s": s}, seed=seed)
    return result, {"κ": (*_pair(result, "kappa"), barrier_operator(s).kappa)}


def _cloned(system, operator, t_max, seed, **params):
    result, exact = fmc.sample(system, params=params, t_max=t_max, seed=seed), operator.ln_rho(t_max)
    levels = {
        f"ln ρ({t})": (result.ln_rho[t - 1], result.ln_rho_err[t - 1], exact[t - 1]) for t in (20, t_max)
    }
    return result, levels | {"κ": (*_pair(result, "kappa"), operator.kappa)}


def tent_rate(seed):
    result, (kappa, exponent) = fmc.rate(noisy.noisy_tent, seed=seed), tent_operator(0.02)[-2:]
    return result, {"κ": (*_pair(result, "kappa"), kappa), "λ": (*_pair(result, "lambda"), exponent)}


def well_rate(seed, **params):
    result = fmc.rate(noisy.double_well, params=params, seed=seed)
    pairs = zip(("mean_lifetime", "kappa", "lambda"), well_values(**params), strict=True)
    return result, {name: (*_pair(result, name), exact) for name, exact in pairs if exact}


def opaque_rate(seed):
    result = fmc.rate(noisy.opaque, seed=seed)
    return result, {"κ": (*_pair(result, "kappa"), IKEDA_KAPPA[1.03][0])}


CASES = {
    "barrier, s = 0.15, rate": lambda seed: barrier_rate(seed, 0.15),
    "barrier, s = 0.2, rate": lambda seed: barrier_rate(seed, 0.2),
    "opaque, rate": opaque_rate,
    "tent, rate": tent_rate,
    "tent, sample": lambda seed: _cloned(noisy.noisy_tent, tent_operator(0.02), 120, seed),
    "double well, rate": lambda seed: well_rate(seed, s=0.45),
    "double well, multiplicative, rate": lambda seed: well_rate(seed, s=0.5, c=0.5),
    "barrier, s = 0.2, sample": lambda seed: _cloned(noisy.barrier, barrier_operator(0.2), DEEP, seed, s=0.2),
}


def _outcome(name, seed):
    result, values = CASES[name](seed)
    return result.converged, result.total_cpu_seconds, values


def cases():
    rows = []
    for name in CASES:
        converged, seconds, values = _outcome(name, 1)
        for what, (value, error, exact) in values.items():
            found = {
                "value": f"{value:.6g}",
                "error": error,
                "exact": f"{exact:.6g}",
                "off": (value - exact) / error,
            }
            rows.append({"case": name, "of": what, **found, "converged": converged, "CPU s": seconds})
    show("Default runs", rows)


def coverage():
    for name in CASES:
        with ProcessPoolExecutor(2) as pool:
            outcomes = list(pool.map(_outcome, [name] * SEEDS, range(1, SEEDS + 1)))
        rows = []
        for what in outcomes[0][2]:
            value, error, exact = np.array([values[what] for _, _, values in outcomes], float).T
            off = (value - exact) / error
            found = {
                "covered": (np.abs(off) < 1.96).sum(),
                "mean": np.nanmean(off),
                "worst": np.nanmax(np.abs(off)),
            }
            rows.append({"of": what, **found, "converged": sum(each[0] for each in outcomes)})
        show(f"{name}: {SEEDS} seeds", rows)


@numba.njit
def plain_barrier(rng, steps):
    x, escapes = 0.0, 0
    for _ in range(steps):
        x = 0.8 * x + 0.15 * rng.standard_normal()
        if x > 1:
            x, escapes = 0.0, escapes + 1
    return escapes


@numba.njit
def plain_well(rng, steps):
    """By Euler and Maruyama, with no test between the steps."""
    x, escapes = -1.0, 0
    for _ in range(steps):
        x += 0.01 * (x - x**3) + 0.03 * rng.standard_normal()
        if x > 0:
            x, escapes = -1.0, escapes + 1
    return escapes


@numba.njit
def plain_lattice(rng, steps):
    x, escapes = np.zeros(100), 0
    for _ in range(steps):
        for site in range(len(x)):
            x[site] = 0.8 * x[site] + 0.1 * rng.standard_normal()
            escapes += x[site] > 1
    return escapes


def _seconds(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def _step_seconds(system, steps):
    t_max = max(steps // 2048 // max(system.steps, 1), 1)
    counts, seconds = _seconds(sampler_of(system).count, 2048, t_max, np.random.default_rng(0))
    return seconds / (counts @ np.minimum(np.arange(t_max + 2), t_max)) / max(system.steps, 1)


def noisy_steps():
    well = {
        "box": [(-1.1, -0.9)],
        "interval": 1,
        "step": 0.01,
        "escape": lambda x: x > 0,
        "diffusion": lambda x: 0.3,
    }
    lattice = fmc.open_map(box=[(-0.1, 0.1)] * 100, noise=100, escape=lambda x: np.any(x > 1))
    systems = {
        "barrier": (noisy.barrier, plain_barrier),
        "double well": (fmc.open_flow(**well)(lambda x: x - x**3), plain_well),
        "the same, watched": (fmc.open_flow(**well, continuous_escape=True)(lambda x: x - x**3), plain_well),
        "100 barriers": (lattice(lambda x, noise: 0.8 * x + 0.1 * noise[:]), plain_lattice),
    }
    rows = []
    for name, (definition, plain) in systems.items():
        system = definition.bind({})
        steps, generators = STEPS // system.dimension, (np.random.PCG64(0), np.random.SFC64(0))
        times = [
            [
                _step_seconds(system, steps),
                *(_seconds(plain, np.random.Generator(each), steps)[1] / steps for each in generators),
            ]
            for _ in range(REPEATS)
        ]
        own, default, quickest = 1e9 * np.min(times, axis=0)
        rows.append(
            {
                "system": name,
                "fmc, ns": own,
                "Numba, default": default,
                "Numba, SFC64": quickest,
                "ratio": own / default,
            }
        )
    show("One step", rows)


def overhead():
    spent = [0.0]

    def timed(function):
        def call(states):
            began = time.perf_counter()
            returned = function(states)
            spent[0] += time.perf_counter() - began
            return returned

        return call

    def henon(states):
        return np.column_stack([1 - 1.43 * states[:, 0] ** 2 + states[:, 1], 0.3 * states[:, 0]])

    models = {
        "Ikeda": (noisy.ikeda_step, *IKEDA.values()),
        "Hénon": (henon, [(-0.1, 0.1)] * 2, lambda z: z[:, 0] < -3),
    }
    rows = []
    for name, (step, box, escape) in models.items():
        model = fmc.black_box(timed(step), box, timed(escape), version=1)
        for precision in (0.01, 0.003):
            times = []
            for _ in range(REPEATS):
                spent[0], began = 0.0, time.perf_counter()
                fmc.rate(model, precision=precision)
                times.append((time.perf_counter() - began, spent[0]))
            whole, own = min(times)
            rows.append(
                {"model": name, "precision": precision, "its own s": own, "fmc adds": whole / own - 1}
            )
    show("All of fmc.rate, over the time inside the model", rows)


def speed():
    noisy_steps()
    overhead()


if __name__ == "__main__":
    for part in sys.argv[1:] or ("cases", "speed", "coverage"):
        {"cases": cases, "speed": speed, "coverage": coverage}[part]()
