"""`fmc extremes`: `extremes.py [cases | speed | coverage | lorenz96]`. It takes about half an hour."""

import math
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numba
import numpy as np
import rare
from common import SCRATCH, show

import fmc_core as fmc

SEEDS = 100
TABLE = rare.table_cases()
LORENZ96 = {"score": rare.energy, "burn_in": 20, "horizon": 40, "threshold": 17.6}


def _deviations(result, known):
    pairs = (("ln_p", known.p), ("ln_rate", known.rate))
    return [(result[name] - math.log(exact)) / result[f"{name}_err"] for name, exact in pairs]


def cases():
    rows, longer = [], {f"{name}, 4 × the horizon": each for name, each in rare.table_cases(4).items()}
    for name, known in (TABLE | longer | rare.other_cases()).items():
        result = fmc.extremes(**known.asked)
        row = {"case": name, "log10 P": math.log10(known.p), "error of ln P": result.ln_p_err}
        row |= dict(zip(("ln P is off by", "ln rate is off by"), _deviations(result, known), strict=True))
        row |= {"steps a trip": round(result.steps_per_round_trip), "CPU seconds": result.total_cpu_seconds}
        rows.append(row | {"converged": result.converged})
    show("Default settings", rows)


@numba.njit(fastmath=True)
def relax(paths, peaks, orbit, first, rng):
    for n in range(first, paths.shape[1] - 1):
        paths[orbit, n + 1] = 0.8 * paths[orbit, n] + 0.075 * rng.standard_normal()
    peaks[orbit] = paths[orbit, 1:].max()


@numba.njit
def splitting(count, killed, rng):
    """Adaptive multilevel splitting (Cérou and Guyader, 2007) of `relaxing`. Returns P."""
    paths, peaks, chance = np.empty((count, 51)), np.empty(count), 1.0
    for orbit in range(count):
        paths[orbit, 0] = rng.uniform(-0.1, 0.1)
        relax(paths, peaks, orbit, 0, rng)
    while True:
        level = np.partition(peaks, killed - 1)[killed - 1]
        if level >= 1:
            return chance * (peaks >= 1).mean()
        dead, alive = np.flatnonzero(peaks <= level), np.flatnonzero(peaks > level)
        if not len(alive):
            return 0.0
        chance *= len(alive) / count
        for orbit in dead:
            parent, n = alive[int(rng.random() * len(alive))], 1
            while paths[parent, n] <= level:
                n += 1
            paths[orbit, : n + 1] = paths[parent, : n + 1]
            relax(paths, peaks, orbit, n, rng)


@numba.njit(fastmath=True)
def peak_of(start, noise):
    x, peak = start, -np.inf
    for kick in noise:
        x = 0.8 * x + 0.075 * kick
        peak = max(peak, x)
    return peak


@numba.njit(fastmath=True)
def subset_simulation(count, kept, rng):
    """Splitting whose copies part by Markov chains on their noise (Au and Beck, 2001). Returns P."""
    starts, noises = rng.uniform(-0.1, 0.1, count), rng.standard_normal((count, 50))
    peaks = np.array([peak_of(starts[orbit], noises[orbit]) for orbit in range(count)])
    chance, mixing = 1.0, 0.6
    while True:
        order = np.argsort(-peaks)
        level, parents = peaks[order[kept]], order[:kept]
        if level >= 1:
            return chance * (peaks >= 1).mean()
        chance, accepted, rest = chance * kept / count, 0, math.sqrt(1 - mixing**2)
        starts[:kept], noises[:kept], peaks[:kept] = starts[parents], noises[parents], peaks[parents]
        for orbit in range(kept, count):
            old, starts[orbit] = orbit - kept, rng.uniform(-0.1, 0.1)
            for n in range(50):
                noises[orbit, n] = rest * noises[old, n] + mixing * rng.standard_normal()
            peaks[orbit] = peak_of(starts[orbit], noises[orbit])
            if peaks[orbit] > level:
                accepted += 1
            else:
                starts[orbit], noises[orbit], peaks[orbit] = starts[old], noises[old], peaks[old]
        mixing = min(mixing * math.exp(accepted / (count - kept) - 0.44), 1.0)


@numba.njit(fastmath=True)
def direct_relaxing(count, rng):
    hits = 0
    for _ in range(count):
        x, peak = rng.uniform(-0.1, 0.1), 0.0
        for _ in range(50):
            x = 0.8 * x + 0.075 * rng.standard_normal()
            peak = max(peak, x)
        hits += peak >= 1
    return hits


@numba.njit(fastmath=True)
def direct_logistics(count, rng):
    hits = 0
    for _ in range(count // 1024):
        x, y, peak = rng.random(1024), rng.random(1024), np.zeros(1024)
        for n in range(20):
            for i in range(1024):
                x[i], y[i] = 4 * x[i] * (1 - x[i]), 4 * y[i] * (1 - y[i])
                peak[i] = max(peak[i], (x[i] + y[i]) * (n >= 10))
        hits += (peak >= 2 - 1e-9).sum()
    return hits


def _timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def speed():
    """The relative variance of P times the CPU seconds. The walk's include its learning and its witness."""
    rng, rows = np.random.Generator(np.random.SFC64(1)), []
    for name, direct in (("two_logistics", direct_logistics), ("relaxing", direct_relaxing)):
        direct(1024, rng)
        walks = [fmc.extremes(**TABLE[name].asked, seed=seed) for seed in range(6)][1:]
        walked = np.mean([each.ln_p_err**2 * each.total_cpu_seconds for each in walks])
        rows.append({"case": name, "method": "the walk", "variance × seconds": walked, "ratio": 1})
        drawn = _timed(direct, 2**21, rng)[1] / 2**21 / TABLE[name].p
        rows.append({"case": name, "method": "direct", "variance × seconds": drawn, "ratio": drawn / walked})
    for method, count, part, repeats in (
        (splitting, 10_000, 1000, 400),
        (splitting, 100_000, 50_000, 40),
        (subset_simulation, 10_000, 1000, 400),
        (subset_simulation, 10_000, 2000, 400),
    ):
        method(100, 50, rng)
        found, seconds = np.array([_timed(method, count, part, rng) for _ in range(repeats)]).T
        ratios = found / TABLE["relaxing"].p
        split = np.mean((ratios - 1) ** 2) * seconds.mean()
        row = {"case": "relaxing", "method": f"{method.__name__}, {part:,} of {count:,}"}
        row |= {"variance × seconds": split, "ratio": split / walked}
        rows.append(row | {"mean over P": ratios.mean(), "median over P": np.median(ratios)})
    show("Speed", rows)


def _covered(name, seed):
    result = fmc.extremes(**TABLE[name].asked, seed=seed)
    return *_deviations(result, TABLE[name]), result.converged, result.rate_is_steady is False


def coverage():
    rows = []
    with ProcessPoolExecutor(2) as pool:
        for name in TABLE:
            *deviations, converged, unsteady = np.array([*pool.map(_covered, [name] * SEEDS, range(SEEDS))]).T
            row = {"case": name, "converged": converged.sum(), "called unsteady": unsteady.sum()}
            for key, each in zip(("ln P", "ln rate"), deviations, strict=True):
                row |= {f"{key} covered": (abs(each) < 1.96).sum(), f"{key}: mean deviation": each.mean()}
            rows.append(row)
    show(f"95% intervals over {SEEDS} seeds", rows)


def direct_lorenz96(orbits, levels):
    """How many reach each level, and the CPU seconds."""
    program, source = Path(SCRATCH.name) / "lorenz96", Path(__file__).with_name("lorenz96.c")
    subprocess.run(["cc", "-O3", "-march=native", "-ffast-math", source, "-o", program], check=True)
    *counts, seconds = subprocess.check_output([program, str(orbits), *map(str, levels)]).split()
    return np.array(counts, int), float(seconds)


def lorenz96(orbits=10**8):
    result = fmc.extremes(rare.lorenz96, **LORENZ96)
    counts, seconds = direct_lorenz96(orbits, (curve := result.exceedance)["score"])
    drawn = np.log(counts / orbits)
    rows = {"energy": curve["score"], "ln P": curve["ln_p"], "error": curve["ln_p_err"], "direct": drawn}
    rows |= {"counted": counts, "off by": (curve["ln_p"] - drawn) / np.hypot(curve["ln_p_err"], counts**-0.5)}
    show(f"Lorenz-96, converged: {result.converged}, {result.steps_per_round_trip:.0f} steps a trip", rows)
    walked = result.ln_p_err**2 * result.total_cpu_seconds
    print(f"variance × seconds: {walked:.3g} for the walk, {seconds / counts[-1]:.3g} directly")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["cases", "speed", "coverage", "lorenz96"]:
        globals()[part]()
