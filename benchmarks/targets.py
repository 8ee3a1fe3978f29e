"""Deep round trips and a map never seen before, in round trips of the C yardstick. About 5 minutes.

`targets.py new` times only the new maps.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from resource import RUSAGE_CHILDREN, getrusage

from common import BIN, henon, show, yardstick

TURNS = 3  # taken in rotation, since a machine's speed drifts
# The yardstick's case and seconds, and our round trips in each turn.
DEEP = {(4, 237): ((2, 237), 12, 16), (15, 16): ((15, 16), 12, 100)}
MAPS = """
import fmc_core as fmc

@fmc.open_map(box=[(-1, 1)])
def cubic(state):
    return [4.4 * state[0] ** 3 - 3.3 * state[0]]

@fmc.open_map(box=[(-3, 3)] * 2)
def bent(state):
    x, y = state
    return [4.1 - x * x + 0.2 * fmc.sin(y), x]

@fmc.open_map(box=[(-2, 2)] * 2)
def lozi(state):
    x, y = state
    return [1 - 2.1 * abs(x) + 0.3 * y, x]

@fmc.open_map(box=[(-4, 4)] * 6)
def chain(state):
    x, y = state[:3], state[3:]
    return [4 + i / 2 - x[i] ** 2 + 0.2 * y[i] + 0.1 * x[i - 1] for i in range(3)] + list(x)
"""


def trip_seconds(runs):
    return sum(run["cpu_seconds"] for run in runs) / sum(run["round_trips"] for run in runs)


def deep(case, theirs, seconds, round_trips):
    c_runs = []
    with tempfile.TemporaryDirectory() as folder:
        for turn in range(1, TURNS + 1):
            c_runs.append(yardstick(*theirs, seconds, seed=turn))
            run = henon(*case, round_trips=turn * round_trips, learning_round_trips=24, walkers=4, out=folder)
    ours, c = (run.cpu_seconds + run.witness_cpu_seconds) / run.round_trips, trip_seconds(c_runs)
    row = {"N, t_max": str(case), "converged": run.converged, "s a trip": ours, "yardstick": str(theirs)}
    return row | {
        "its trips": sum(each["round_trips"] for each in c_runs),
        "its s": c,
        "ours over its": ours / c,
    }


def whole_command(map, folder):
    """CPU seconds, from Python's start to its end."""
    command = [BIN / "fmc", "sample", "--map", map, "--t-max=20", "--round-trips=100", "--quiet"]
    before = getrusage(RUSAGE_CHILDREN)
    subprocess.run(
        [*command, "--out", map.rpartition(":")[2]],
        cwd=folder,
        env=os.environ | {"FMC_CACHE_DIR": f"{folder}/cache"},
        stdout=subprocess.DEVNULL,
        check=True,
    )
    after = getrusage(RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def new_maps():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "maps.py").write_text(MAPS)
        for map in ("tent", *(f"maps.py:{name}" for name in ("cubic", "bent", "lozi", "chain"))):
            seconds, c = whole_command(map, folder), trip_seconds([yardstick(2, 45, 1)])
            row = {"map": map, "cache": "holds the others" if rows else "empty", "CPU s": seconds}
            rows.append(row | {"yardstick trips of (2, 45)": seconds / c})
    return rows


if __name__ == "__main__":
    show("A new map, to t_max = 20 and 100 round trips", new_maps())
    if sys.argv[1:] != ["new"]:
        show("A round trip, with the witness", [deep(case, *effort) for case, effort in DEEP.items()])
