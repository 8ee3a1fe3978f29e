"""This tree's compile time and step time over another commit's: `against.py COMMIT`. About 15 minutes."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import show

ROOT = Path(__file__).parents[1]
TURNS = 5  # each tree goes first in turn, since a machine's speed drifts
# Each list is one process with an empty cache. Its first run compiles every kernel that the others need.
CASES = [
    [("henon", 2, 45, "isotropic", 300), ("henon", 2, 237, "isotropic", 8)],
    [("henon", 2, 237, "auto", 40), ("henon", 2, 45, "auto", 1000)],
    [("henon", 4, 64, "auto", 16)],
    [("henon", 15, 16, "auto", 12)],
    [("tent", None, 100, "auto", 600)],
]
MEASURE = """
import json, sys
import fmc_core as fmc
for map, sites, t_max, moves, trips in json.loads(sys.argv[1]):
    effort = {"round_trips": trips, "learning_round_trips": min(trips, 32), "walkers": 4}
    run = fmc.sample(map, params=sites and {"N": sites}, t_max=t_max, moves=moves, **effort)
    print(run.setup_cpu_seconds, run.cpu_seconds / run.steps)
"""


def measure(tree, cases):
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPATH": str(tree), "FMC_CACHE_DIR": cache}
        command = [sys.executable, "-P", "-c", MEASURE, json.dumps(cases)]
        return np.loadtxt(subprocess.check_output(command, env=environment, text=True).splitlines(), ndmin=2)


def compare(other, cases):
    found = {ROOT: [], other: []}
    for turn in range(TURNS):
        for tree in list(found)[:: 1 if turn % 2 else -1]:
            found[tree].append(measure(tree, cases))
    ours, theirs = (np.median(each, axis=0) for each in found.values())
    return [
        {
            "map, N, t_max, moves": ", ".join(str(part) for part in case[:4] if part),
            "s to compile": None if place else ours[place, 0],
            "compiling over theirs": None if place else ours[place, 0] / theirs[place, 0],
            "ns a step": 1e9 * ours[place, 1],
            "step over theirs": ours[place, 1] / theirs[place, 1],
        }
        for place, case in enumerate(cases)
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", sys.argv[1], "fmc_core"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        show(f"Against {sys.argv[1]}", [row for cases in CASES for row in compare(Path(folder), cases)])
