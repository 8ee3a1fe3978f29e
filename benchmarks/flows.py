"""Flows and lattices: `flows.py [accuracy | integrator | compiling]`. About 15 minutes for all three."""

import math
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from resource import RUSAGE_CHILDREN, getrusage

import numpy as np
from common import SCRATCH, show

import fmc_core as fmc

# The parameter that flows.c takes, the interval, and a short step for the brute force.
FLOWS = {"heiles": ("E", 2, 40), "lorenz": ("r", 1, 200), "oscillator": ("F", 2 * math.pi / 0.85, 150)}
CASES = [
    *(("heiles", energy) for energy in (0.25, 0.2, 0.35)),
    *(("lorenz", r) for r in (18, 15, 21)),
    *(("oscillator", force) for force in (0.12, 0.11, 0.16)),
]
T_MAX, STARTS, LEAST_COUNT = 40, 10**6, 30

MAP = """
@fmc.open_map(box=[(-4, 4)] * 2)
def system(state):
    x, y = state
    return [5 - x * x + 0.3 * {}, x]
"""
FLOW = """
@fmc.open_flow(box=[(-0.8, 1.2), (-1, 1)], interval=2 * fmc.pi / 0.85, escape=lambda s: s[0] > 3)
def system(state, time):
    x, y = state
    return [y, 0.12 * fmc.sin(0.85 * time) - 0.1 * {} - x + x * x]
"""
RING = """
@fmc.open_map(box=[(0, 1)] * {}, escape=lambda x: x[0] > 0.98)
def system(x):
    f = 4 * x * (1 - x)
    return 0.95 * f + 0.025 * (np.roll(f, 1) + np.roll(f, -1))
"""
FIRST_STEP = """
import os, time
import numpy as np
import fmc_core as fmc
{}
def stop_once_walking(progress):
    if progress.done:
        print(time.process_time(), flush=True)
        os._exit(0)
fmc.sample(system, t_max=10, progress=stop_once_walking)
"""
WHOLE_RUN = """
import fmc_core as fmc
{}
print(fmc.sample(system, t_max=10, round_trips=32).setup_cpu_seconds)
"""


@cache
def program():
    built = Path(SCRATCH.name) / "flows"
    subprocess.run(["cc", "-O2", Path(__file__).with_name("flows.c"), "-lm", "-o", built], check=True)
    return built


def brute_force(flow, value, starts, steps):
    """The counts by t, and the CPU seconds that they took."""
    before = getrusage(RUSAGE_CHILDREN).ru_utime
    printed = subprocess.check_output([program(), flow, *map(str, (value, T_MAX, starts, steps))], text=True)
    return np.loadtxt(printed.splitlines())[:, 2], getrusage(RUSAGE_CHILDREN).ru_utime - before


def accuracy(flow, value):
    name, _, steps = FLOWS[flow]
    run = fmc.sample(flow, params={name: value}, t_max=T_MAX)
    counts, _ = brute_force(flow, value, STARTS, steps)
    known = counts >= LEAST_COUNT
    errors = np.hypot(run.ln_rho_err[known], counts[known] ** -0.5)
    return {
        "flow": f"{flow}, {name} = {value}",
        "step": run.step,
        "converged": run.converged,
        "κ": run.kappa,
        "±": run.kappa_err,
        "log10 ρ(40)": run.ln_rho[-1] / math.log(10),
        "levels compared": known.sum(),
        "worst, in errors": np.abs((run.ln_rho[known] - np.log(counts[known] / STARTS)) / errors).max(),
        "CPU s": run.total_cpu_seconds,
    }


def integrator(flow, value):
    """Both follow as many starts to their escape, with the same step."""
    name, interval, steps = FLOWS[flow]
    params, starts = {name: value, "step": f"{interval / steps * (1 + 1e-6):.9f}"}, 4 * 10**7 // steps
    ours, theirs = [], []
    for seed in range(3):
        ours.append(fmc.uniform(flow, params=params, t_max=T_MAX, samples=starts, seed=seed))
        theirs.append(brute_force(flow, value, starts, steps)[1])
    seconds, taken = min(run.cpu_seconds for run in ours), steps * ours[0].map_iterations
    return {"flow": flow, "ns a step": 1e9 * seconds / taken, "over flows.c": seconds / min(theirs)}


def printed_by(script, definition, cache):
    began = time.monotonic()
    printed = subprocess.check_output(
        [sys.executable, "-c", script.format(definition)], env=os.environ | {"FMC_CACHE_DIR": cache}
    )
    return float(printed), time.monotonic() - began


def compiling():
    rows = []
    with tempfile.TemporaryDirectory() as maps, tempfile.TemporaryDirectory() as flows:
        for when, term in (("empty", "y"), ("holds another of its kind", "fmc.sin(y)")):
            for_map, _ = printed_by(WHOLE_RUN, MAP.format(term), maps)
            for_flow, _ = printed_by(WHOLE_RUN, FLOW.format(term), flows)
            rows.append({"cache": when, "map, s": for_map, "flow, s": for_flow, "ratio": for_flow / for_map})
    show("Compiling", rows)
    rows = []
    for sites in (100, 1000, 2000):
        with tempfile.TemporaryDirectory() as empty:
            cold, warm = (printed_by(FIRST_STEP, RING.format(sites), empty)[1] for _ in range(2))
        rows.append({"sites": sites, "s, empty cache": cold, "s, warm": warm})
    show("From a new process until a ring of maps is walking", rows)


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["accuracy", "integrator", "compiling"]
    if "accuracy" in wanted:
        show(f"Default runs against {STARTS:,} starts of flows.c", [accuracy(*case) for case in CASES])
    if "integrator" in wanted:
        show("The integrator", [integrator(*case) for case in CASES[::3]])
    if "compiling" in wanted:
        compiling()
