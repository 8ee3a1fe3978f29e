"""What the witness catches alone, how often it objects to a sound run, and what it costs.

`python benchmarks/witness.py [faults] [alarms] [cost]`. About 2, 13 and 1 minutes on two cores.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import henon, show
from markov import specimen

import fmc_core as fmc
from fmc_core.systems.protocol import System

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import cases

SEEDS = 200
SOUND = {
    "tent (2, 4)": ("tent", {"params": {"a": 2, "b": 4}, "t_max": 40}),
    "baker": (cases.baker, {"t_max": 70}),
    "zoo map 46, which has small cells": (specimen(46)[1].map, {"t_max": 30}),
    "standard": ("standard", {"t_max": 25}),
    "Hénon N = 2": ("henon", {"t_max": 45}),
    "Hénon N = 2, isotropic, 32 round trips": (
        "henon",
        {"t_max": 45, "moves": "isotropic", "round_trips": 32},
    ),
    "Hénon N = 4, 32 round trips": ("henon", {"params": {"N": 4}, "t_max": 24, "round_trips": 32}),
}


def objectors(run):
    return [name for name, check in run.witness.items() if not check["agrees"]]


def without_its_fix(name):
    if name == "oscillator":
        with patch.object(System, "exits", property(lambda system: system.declared_exits)):
            run = fmc.sample(cases.oscillator, t_max=15)
    else:
        map, params, t_max, _, _ = cases.BINARY[name]
        with patch.object(System, "lossy_axes", []):
            run = fmc.sample(map, params=params, t_max=t_max)
    return {"map": name, "converged": run.converged, "objections from": ", ".join(objectors(run))}


def faults():
    with ProcessPoolExecutor(2) as pool:
        show("With the fix switched off", list(pool.map(without_its_fix, ["oscillator", *cases.BINARY])))


def sound_run(name, seed):
    map, settings = SOUND[name]
    return objectors(fmc.sample(map, seed=seed, **settings))


def alarms():
    for name in SOUND:
        with ProcessPoolExecutor(2) as pool:
            raised = [found for found in pool.map(sound_run, [name] * SEEDS, range(SEEDS)) if found]
        show("False alarms", [{"case": name, "seeds": SEEDS, "alarms": len(raised), "from": raised}])


def cost():
    rows = []
    for sites, t_max, seeds in ((2, 16, 20), (2, 45, 10), (2, 237, 1)):
        henon(sites, t_max, round_trips=32)
        runs = [henon(sites, t_max, seed=seed) for seed in range(seeds)]
        total, witness = np.mean([[run.total_cpu_seconds, run.witness_cpu_seconds] for run in runs], axis=0)
        rows.append({"N, t_max": f"{sites}, {t_max}", "CPU s": total, "witness's share": witness / total})
    show("Default runs", rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["faults", "alarms", "cost"]:
        {"faults": faults, "alarms": alarms, "cost": cost}[part]()
