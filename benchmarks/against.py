"""This tree's compile time and step time over another commit's: `against.py COMMIT`. About 9 minutes.

A machine's speed drifts by more than the differences of interest. So both trees run at once on one core,
and take turns every few milliseconds.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import show

ROOT = Path(__file__).parents[1]
# Those of speed.py, and three that lean on the window move or on branches. The last number is round trips.
CASES = [
    ("henon", 2, 45, "isotropic", 800),
    ("henon", 2, 45, "auto", 3000),
    ("henon", 2, 237, "isotropic", 16),
    ("henon", 2, 237, "auto", 80),
    ("henon", 15, 16, "isotropic", 4),
    ("henon", 15, 16, "auto", 100),
    ("henon", 4, 64, "auto", 200),
    ("henon", 8, 16, "auto", 600),
    ("tent", None, 100, "auto", 2000),
]
MEASURE = """
import json, sys
import fmc_core as fmc
map, sites, t_max, moves, trips = json.loads(sys.argv[1])
effort = {"round_trips": trips, "learning_round_trips": 16, "walkers": 4}
run = fmc.sample(map, params=sites and {"N": sites}, t_max=t_max, moves=moves, **effort)
print(run.setup_cpu_seconds, run.cpu_seconds / run.steps, run.cpu_seconds / run.round_trips)
"""


def at_once(trees, case, cache):
    """For each tree, the seconds to compile, for a step and for a round trip."""
    jobs = [
        subprocess.Popen(
            [sys.executable, "-P", "-c", MEASURE, json.dumps(case)],
            env=os.environ | {"PYTHONPATH": str(tree), "FMC_CACHE_DIR": f"{cache}/{place}"},
            stdout=subprocess.PIPE,
        )
        for place, tree in enumerate(trees)
    ]
    return [list(map(float, job.communicate()[0].split())) for job in jobs]


def compare(other, case):
    with tempfile.TemporaryDirectory() as cache:
        (compiling, *_), (their_compiling, *_) = at_once([ROOT, other], (*case[:4], 1), cache)
        (_, step, trip), (_, their_step, their_trip) = at_once([ROOT, other], case, cache)
    return {
        "map, N, t_max, moves": ", ".join(str(part) for part in case[:4] if part),
        "s to compile": compiling,
        "compiling over theirs": compiling / their_compiling,
        "ns a step": 1e9 * step,
        "step over theirs": step / their_step,
        "round trip over theirs": trip / their_trip,
    }


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", sys.argv[1], "fmc_core"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        show(f"Against {sys.argv[1]}", [compare(Path(folder), case) for case in CASES])
