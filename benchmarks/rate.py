"""`fmc rate` and its engine: `rate.py [cases | engine | loops | walk | coverage | zoo | heyoka]`.

It takes about 20 minutes. `heyoka` is left out unless it is named, and needs the package of that name.
"""

import json
import math
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import smooth
import zoo
from common import SCRATCH, henon, show
from long_lived import CASES, ikeda

import fmc_core as fmc

FINE, SEEDS, REPEATS = 0.003, 200, 3
LOOPS = {
    "Ikeda, a = 1.01": ("-DIKEDA", 1.01),
    "Shear flow, Re = 200": ("-DSHEAR", 200),
    "Shear flow, Re = 300": ("-DSHEAR", 300),
    "Food chain": ("-DFOOD_CHAIN", 1.02),
}
COVERED = {
    "Tent, slopes 2.002": ("tent", {"a": 2.002, "b": 2.002}, math.log(1.001)),
    "Ikeda, a = 1.03": (ikeda, {"a": 1.03}, 0.004633),
    "Hénon, N = 1": ("henon", {"N": 1}, 0.72885654),
}
ZOO, ZOO_SECONDS = {"linear": 200, "smooth": 120}, 40
RANGES = {2: (16, 24, 32, 48), 8: (12, 16, 20)}  # of fmc sample, by N


@fmc.open_flow(box=[(-15, 15), (-15, 15), (10, 40)], interval=1, escape=lambda z: z[2] > 40)
def lorenz(state):
    x, y, z = state
    return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]


@cache
def compiled(source, flag="-O3"):
    program, file = Path(SCRATCH.name, source + flag), Path(__file__).with_name(source)
    subprocess.run(["cc", "-O3", "-march=native", flag, file, "-lm", "-o", program], check=True)
    return program


def printed_by(*command):
    return json.loads(subprocess.check_output(list(map(str, command))))


def timed(function, *arguments, **settings):
    """With everything that the call does, the witness and the loading of compiled code included."""
    began = time.process_time()
    return function(*arguments, **settings), time.process_time() - began


def case(name):
    system, params, key, value, error = CASES[name]
    fmc.rate(system, params=params, seed=2)
    run, seconds = timed(fmc.rate, system, params=params)
    row = {"case": name, "method": run.method, "converged": run.converged, "found": run[key]}
    deviation = (run[key] - value) / math.hypot(run[f"{key}_err"], error)
    return row | {"±": run[f"{key}_err"], "known": value, "errors off": deviation, "CPU s": seconds}


def iteration_ns(system, params, t_max, samples):
    runs = [fmc.uniform(system, params=params, t_max=t_max, samples=samples) for _ in range(REPEATS)]
    return min(1e9 * run.cpu_seconds / run.map_iterations for run in runs)


def engine():
    limit = min(printed_by(compiled("lanes.c"))["ns"] for _ in range(REPEATS))
    loops = [printed_by(compiled("plain.c", "-DIKEDA"), 1.01, 0, 0, 10**5, 10**4) for _ in range(REPEATS)]
    plain = min(1e9 * each["seconds"] / each["iterations"] for each in loops)
    pairs = {
        "Lorenz step, lanes.c": (iteration_ns("lorenz", {"step": 0.01}, 40, 2 * 10**6) / 100, limit),
        "Ikeda iteration, plain.c": (iteration_ns(ikeda, {}, 5000, 4 * 10**5), plain),
    }
    return [{"what": what, "ns": a, "C, ns": b, "ratio": a / b} for what, (a, b) in pairs.items()]


def against_a_loop(name):
    """The loop is given the step and the cut-off that fmc had to find, and runs to the same error."""
    system, params, *_ = CASES[name]
    fmc.rate(system, params=params, seed=2)
    run, seconds = timed(fmc.rate, system, params=params, precision=FINE)
    interval, cut_off = run.summary.get("interval", 1), run.fitted_range[0]
    steps = round(interval / run.step) if "step" in run.summary else 0
    horizon, escapes = cut_off + round(12 / (run.kappa * interval)), round((run.kappa / run.kappa_err) ** 2)
    flag, parameter = LOOPS[name]
    loop = printed_by(compiled("plain.c", flag), parameter, steps, cut_off, horizon, escapes)
    row = {"case": name, "converged": run.converged, "steps": steps, "κ": run.kappa, "±": run.kappa_err}
    row |= {"loop's κ": loop["rate"] / interval, "CPU s": seconds, "loop's": loop["seconds"]}
    return row | {"gain": loop["seconds"] / seconds}


def sampled_to_precision(sites, t_max, seed, hopeless):
    """The time of one run whose round trips are just enough, as only hindsight can choose them."""
    trips = 200
    for _ in range(4):
        run, seconds = timed(henon, sites, t_max, round_trips=trips, seed=seed)
        shortfall = run.kappa_err / run.kappa / FINE if run.kappa and run.converged else math.inf
        if 0.85 < shortfall <= 1 or run.cpu_seconds * shortfall**2 > hopeless:
            break
        trips = max(math.ceil(1.1 * trips * shortfall**2), 32)
    return seconds + run.cpu_seconds * (max(shortfall, 1) ** 2 - 1)


def against_the_walk(sites):
    seeds, asked = range(1, 8), {"params": {"N": sites}, "precision": FINE}
    fmc.rate("henon", **asked)
    ours = np.median([timed(fmc.rate, "henon", seed=seed, **asked)[1] for seed in seeds])
    theirs = {
        t_max: np.median([sampled_to_precision(sites, t_max, seed, 3 * ours) for seed in seeds])
        for t_max in RANGES[sites]
    }
    best = min(theirs, key=theirs.get)
    row = {"N": sites, "fmc rate, s": ours, "best t_max": best, "fmc sample, s": theirs[best]}
    return row | {"ratio": ours / theirs[best]}


def outcome(name, seed):
    system, params, kappa = COVERED[name]
    run = fmc.rate(system, params=params, seed=seed)
    return run.decay, run.converged, (run.kappa - kappa) / run.kappa_err if run.kappa else math.inf


def coverage(name, mapped=map):
    decays, converged, deviations = zip(*mapped(outcome, [name] * SEEDS, range(1, SEEDS + 1)), strict=True)
    row = {"case": name, "covered": np.mean(np.abs(deviations) < 1.96), "mean deviation": np.mean(deviations)}
    return row | {"power laws": decays.count("power law"), "unconverged": converged.count(False)}


def zoo_trial(kind, number):
    """The limits are those of the slowest saddle."""
    family, known, saddles, _ = zoo.specimen(kind, number)
    if isinstance(known, smooth.Weighed) or known.kappa is None:
        return None
    run = fmc.rate(known.system, seed=number, max_seconds=ZOO_SECONDS)
    row = {"system": f"{kind} {number}, {family}", "saddles": saddles, "method": run.method}
    row["κ"] = zoo.deviation(run.kappa, run.kappa_err, known.kappa)
    row["exponents"] = zoo.deviation(run.lyapunov_spectrum, run.lyapunov_spectrum_err, known.exponents)
    return row | {"decay": run.decay, "converged": run.converged, "why not": str(run.why_not_converged)[:90]}


def show_zoo(mapped):
    rows = [row for kind, size in ZOO.items() for row in mapped(zoo_trial, [kind] * size, range(size)) if row]
    notable = (row for row in rows if not row["converged"] or max(row["κ"], row["exponents"]) > 4)
    show("Unconverged, or over 4 errors off", list(notable))
    tallies = []
    for is_single in (True, False):
        group = [row for row in rows if (row["saddles"] == 1) == is_single]
        sound = [row for row in group if row["converged"]]
        tally = {"one saddle": is_single, "systems": len(group), "converged": len(sound)}
        tally["power laws"] = sum(row["decay"] == "power law" for row in sound)
        tallies.append(tally | {name: max(row[name] for row in sound) for name in ("κ", "exponents")})
    show("The zoo, with the worst deviations of converged runs", tallies)


def runge_kutta(states, steps):
    def rates(x, y, z):
        return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    for _ in range(steps):
        a = rates(*states)
        b = rates(*states + a / (2 * steps))
        c = rates(*states + b / (2 * steps))
        states = states + (a + 2 * b + 2 * c + rates(*states + c / steps)) / (6 * steps)
    return states


def by_heyoka(starts, tolerance):
    """The states after a unit of time, and the ns for one in the best size of batch."""
    import heyoka

    x, y, z = heyoka.make_vars("x", "y", "z")
    equations, times = [(x, 10 * (y - x)), (y, x * (28 - z) - y), (z, x * y - 8 / 3 * z)], []
    for size in (4, 8, 16, 32):
        batch = heyoka.taylor_adaptive_batch(
            equations, starts[:, :size].copy(), tol=tolerance, fast_math=True
        )
        times.append(min(1e9 * timed(batch.propagate_for, 5e3)[1] / (5e3 * size) for _ in range(REPEATS)))
    ends = []
    for part in np.split(starts, starts.shape[1] // size, axis=1):
        batch.state[:] = part
        batch.set_time(0.0)
        batch.propagate_for(1.0)
        ends.append(batch.state.copy())
    return np.hstack(ends), min(times)


def beside_heyoka():
    """The error is the median distance from the true state, after a unit of time on the Lorenz attractor."""
    starts = np.random.default_rng(1).uniform(1, 10, (3, 256))
    for _ in range(10):
        starts = runge_kutta(starts, 100)
    truth = by_heyoka(starts, 1e-16)[0]

    def error(ends):
        return np.median(np.linalg.norm(ends - truth, axis=0))

    found = (by_heyoka(starts, 10.0**-digits) for digits in range(12, 0, -1))
    ln_errors, ln_times = np.log(sorted((error(ends), ns) for ends, ns in found)).T
    for steps in (50, 100, 400, 800):
        ours = iteration_ns(lorenz, {"step": 1 / steps}, 200, 3 * 10**5)
        missed = error(runge_kutta(starts, steps))
        theirs = math.exp(np.interp(math.log(missed), ln_errors, ln_times, left=math.nan, right=math.nan))
        yield {"step": 1 / steps, "error": missed, "ns": ours, "heyoka, ns": theirs, "gain": theirs / ours}


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["cases", "engine", "loops", "walk", "coverage", "zoo"]
    if "cases" in wanted:
        show("Default runs", list(map(case, CASES)))
    if "engine" in wanted:
        show("Direct sampling, for one orbit", engine())
    if "loops" in wanted:
        show(f"κ to {FINE:.1%}, against a plain loop", list(map(against_a_loop, LOOPS)))
    if "walk" in wanted:
        show(
            f"κ of Hénon maps to {FINE:.1%}, in the median of seven seeds",
            list(map(against_the_walk, RANGES)),
        )
    if "coverage" in wanted:
        with ProcessPoolExecutor(2) as pool:
            show(f"95% intervals over {SEEDS} seeds", [coverage(name, pool.map) for name in COVERED])
    if "zoo" in wanted:
        with ProcessPoolExecutor(2) as pool:
            show_zoo(pool.map)
    if "heyoka" in wanted:
        show("A unit of time of the Lorenz system, at equal error", list(beside_heyoka()))
