"""Start-up, ranks, merges, checkpoints and memory. About 4 minutes."""

import pickle
import re
import subprocess
import tempfile
import time
from pathlib import Path

from common import BIN, henon, show

from fmc_core.methods.escape_time.schedule import EscapeController
from fmc_core.runtime.storage.checkpoints import read_run, save_run


def command(flags, folder, ranks=1):
    return [BIN / "mpiexec", "-n", str(ranks)] * (ranks > 1) + [
        BIN / "fmc",
        "sample",
        "--map=henon",
        *flags.split(),
        f"--out={folder}",
    ]


def seconds(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def quietly(words):
    return lambda: subprocess.run(words, check=True, capture_output=True)


def start_up(scratch):
    def until_walking(folder):
        with subprocess.Popen(
            command("--t-max=45", folder), stderr=subprocess.PIPE, stdout=subprocess.DEVNULL
        ) as job:
            started = time.perf_counter()
            next(line for line in job.stderr if b"refinement 2" in line)
            return time.perf_counter() - started

    warm = [until_walking(scratch / f"start{turn}") for turn in range(4)][1:]
    helps = [seconds(quietly([BIN / "fmc", "--help"])) for _ in range(3)]
    return [{"--help, s": sorted(helps)[1], "first refinement done, s": sorted(warm)[1]}]


def ranks(scratch):
    walls = {1: 0.0, 2: 0.0}
    for turn, count in enumerate((1, 2, 2, 1)):
        walls[count] += (
            seconds(quietly(command("--t-max=237 --round-trips=800", scratch / f"ranks{turn}", count))) / 2
        )
    return [{"one rank, s": walls[1], "two ranks, s": walls[2], "speed-up": walls[1] / walls[2]}]


def root_costs(scratch, walkers):
    """What rank 0 does alone while the others wait. Pickling stands for its half of a gather."""
    folder = scratch / f"root{walkers}"
    henon(2, 45, walkers=walkers, round_trips=2 * walkers, out=folder)
    run = read_run(folder)
    run.stage = run.refinements.pop().stage
    controller, states = EscapeController(run), run.states
    parts = [replica.walker for replica in run.replicas]
    checkpoint = seconds(lambda: (pickle.loads(pickle.dumps(run.replicas)), save_run(folder, run)))
    return {
        "walkers": walkers,
        "review, ms": 1e3
        * seconds(lambda: (controller.observe(states), controller.outlook(), controller.ending())),
        "merge, ms": 1e3 * seconds(lambda: controller.merge(pickle.loads(pickle.dumps(parts)))),
        "checkpoint, ms": 1e3 * checkpoint,
        "run.h5, MB": (folder / "run.h5").stat().st_size / 1e6,
    }


def peak_megabytes(flags, folder):
    """The job reports its own peak, since the one that a parent is told starts from the parent's."""
    script = (
        "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()));"
        "from fmc_core.cli.main import main; main()"
    )
    output = quietly([BIN / "python", "-c", script, *command(flags, folder)[1:]])().stdout
    return int(re.search(rb"VmHWM:\s*(\d+)", output)[1]) / 1024


def memory(scratch):
    usual, short = "--param=N=2 --t-max=237", "--max-steps=3e6"
    rows = []
    for flags in (
        f"{usual} --round-trips=50",
        f"{usual} --round-trips=500",
        f"{usual} --round-trips=160 --walkers=80",
        f"--param=N=2 --t-max=2370 {short}",
        f"--param=N=2 --t-max=237 {short}",
        f"--param=N=20 --t-max=237 {short}",
        f"--param=N=15 --t-max=16 {short}",
    ):
        peaks = [peak_megabytes(flags, scratch / f"memory{len(rows)}") for _ in range(2)]
        rows.append({"flags": flags, "MB": peaks[0], "MB on resuming": peaks[1]})
    return rows


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        show("Start-up, warm", start_up(scratch))
        show("N = 2, t_max = 237, by the clock, start-up included", ranks(scratch))
        show("On rank 0, at N = 2, t_max = 45", [root_costs(scratch, walkers) for walkers in (8, 1000)])
        show("Peak memory of a rank", memory(scratch))
