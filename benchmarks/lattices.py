"""How the cost grows with the number of sites: `lattices.py sizes | every | own | deep | model`.

On two cores they take about 8, 35, 3, 15 and 4 minutes.
"""

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import henon, show, yardstick

import fmc_core as fmc
from fmc_core.methods.escape_time.cost import trip_seconds
from fmc_core.methods.escape_time.settings import SampleSettings

SHORT = {"round_trips": 32, "learning_round_trips": 16, "walkers": 4}
SEEDS = {16: 16, 24: 16, 32: 16, 48: 12}
GRID = [(sites, t_max) for sites in (1, 2, 3, 4, 6, 10, 15) for t_max in (8, 16, 32, 64)]
GRID += [(1, 237), (2, 237), (4, 128), (6, 128), (24, 16), (36, 16), (50, 16)]


@fmc.open_map(box=lambda N: [(-4, 4)] * (2 * N), escape=lambda z: np.max(np.abs(z)) > 4, N=24)
def rolled_henon(state, N):
    x, y = state[:N], state[N:]
    return np.concatenate([np.linspace(3, 5, N) - x**2 + 0.3 * y + 0.4 * (x - np.roll(x, -1)), x])


@fmc.open_map(box=lambda N: [(0, 1)] * N, N=24, coupling=0.1)
def logistic_ring(x, coupling):
    f = 5 * x * (1 - x)
    return (1 - coupling) * f + coupling / 2 * (np.roll(f, 1) + np.roll(f, -1))


@fmc.open_map(box=[(0, 1)] * 8)
def eight_logistics(state):
    return [r * x * (1 - x) for r, x in zip([4.2, 4.5, 4.8, 5, 5.5, 6, 7, 9], state, strict=True)]


def seconds_a_trip(run):
    return (run.cpu_seconds + run.witness_cpu_seconds) / run.round_trips


def described(run):
    row = {"converged": run.converged, "s a trip": seconds_a_trip(run), "ln ρ": run.ln_rho[-1]}
    row |= {"±": run.ln_rho_err[-1], "κ": run.kappa or np.nan, "κ ±": run.kappa_err or np.nan}
    row |= {"of which checks": run.witness_cpu_seconds / run.round_trips}
    return row | {"splitting to t": run.witness.get("splitting", {}).get("depth", 0)}


def in_pairs(function, *arguments):
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(function, *arguments))


def one_seed(sites, seed):
    return described(henon(sites, 16, seed=seed, **SHORT)) | {"N": sites}


def sizes():
    """The sizes take turns, since a machine's speed drifts."""
    turns = [(sites, seed) for seed in range(max(SEEDS.values())) for sites in SEEDS if seed < SEEDS[sites]]
    runs, rows = in_pairs(one_seed, *zip(*turns, strict=True)), []
    for sites in SEEDS:
        own = {name: np.array([run[name] for run in runs if run["N"] == sites]) for name in runs[0]}
        seconds, variance = own["s a trip"].mean(), SHORT["round_trips"] * own["ln ρ"].var(ddof=1)
        row = {"N": sites, "seeds": SEEDS[sites], "converged": own["converged"].sum(), "s a trip": seconds}
        row |= {"variance × trips": variance, "by error bars": SHORT["round_trips"] * np.mean(own["±"] ** 2)}
        row |= {"variance × CPU s": variance * seconds, "κ/N": np.nanmean(own["κ"]) / sites}
        rows.append(row | {"κ/N ±": np.nanstd(own["κ"], ddof=1) / sites / SEEDS[sites] ** 0.5})
    show("t_max = 16", rows)
    for name in ("s a trip", "variance × CPU s"):
        power = np.polyfit(np.log(list(SEEDS)), np.log([row[name] for row in rows]), 1)[0]
        print(f"{name} grows as N^{power:.2f}")


def fewest_trips(sites):
    return {"N": sites} | described(henon(sites, 16, round_trips=32, learning_round_trips=24))


def every():
    show("t_max = 16, and 8 walkers", in_pairs(fewest_trips, [100, *range(50, 0, -1)])[::-1])


def own():
    rows = [{"map": "henon"} | described(henon(24, 16, **SHORT))]
    for map, params, t_max in (
        (rolled_henon, {}, 16),
        (logistic_ring, {}, 16),
        (logistic_ring, {"coupling": 0.3}, 16),
        (eight_logistics, {}, 24),
    ):
        run = fmc.sample(map, params=params, t_max=t_max, **SHORT)
        rows.append({"map": run.title} | described(run))
    show("Users' lattices", rows)


def deep():
    theirs, effort = [], {"learning_round_trips": 8, "walkers": 4}
    with tempfile.TemporaryDirectory() as folder:
        for turn in range(1, 5):
            theirs.append(yardstick(2, 237, 25, seed=turn))
            run = henon(15, 237, round_trips=8 * turn, out=folder, **effort)
        certified = [orbit["t"] for orbit in fmc.orbits(folder, count=2)]
    c = sum(each["cpu_seconds"] for each in theirs) / sum(each["round_trips"] for each in theirs)
    row = {"certified t": str(certified), "yardstick's s": c, "ours over its": seconds_a_trip(run) / c}
    show("N = 15, t_max = 237", [described(run) | row])


def against_the_model(sites, t_max):
    trips = 32 if sites * t_max > 200 else 200
    start, run = time.process_time(), henon(sites, t_max, **SHORT | {"round_trips": trips})
    foretold = trip_seconds(SampleSettings(map="henon", t_max=t_max), 2 * sites)
    row = {"N": sites, "t_max": t_max, "s a trip": seconds_a_trip(run), "all s": time.process_time() - start}
    return row | {"over the model's": seconds_a_trip(run) / foretold}


def model():
    show("The cost model", in_pairs(against_the_model, *zip(*GRID[::-1], strict=True))[::-1])


if __name__ == "__main__":
    for part in (sizes, every, own, deep, model):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
