"""The C yardstick, and what the benchmarks share. docs/performance.md says what each one measures."""

import json
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from tabulate import tabulate

import fmc_core as fmc

BIN = Path(sys.executable).parent
SCRATCH = tempfile.TemporaryDirectory(prefix="fmc-benchmark-")
KAPPA_GUESSES = {2: 1.06, 15: 7.6}


@cache
def yardstick_program(sites):
    program = Path(SCRATCH.name) / f"walk{sites}"
    source = Path(__file__).with_name("walk.c")
    flags = ["-O3", "-march=native", "-ffast-math", f"-DN={sites}"]
    subprocess.run(["cc", *flags, source, "-o", program, "-lm"], check=True)
    return program


def yardstick(sites, t_max, seconds, seed=1):
    """It learns for `seconds`, and then walks for as long."""
    arguments = map(str, (t_max, KAPPA_GUESSES[sites], seconds, seed))
    return json.loads(subprocess.check_output([yardstick_program(sites), *arguments]))


def henon(sites, t_max, **settings):
    return fmc.sample("henon", params={"N": sites}, t_max=t_max, **settings)


def show(title, rows):
    print(f"\n{title}\n{tabulate(rows, headers='keys', floatfmt='.4g', tablefmt='github')}", flush=True)
