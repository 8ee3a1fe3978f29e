"""Independent reference values, and ways to run the product."""

import csv
import math
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest

from fmc_core.cli import warm

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
# Open MPI's library, in place of the wheel's, and no other transport than loopback.
OPEN_MPI = {"MPI4PY_LIBMPI": "libmpi.so.40", "OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"}
SIGMAS = 4.0  # one comparison in 16,000 fails by chance
TENT_KAPPA, TENT_LAMBDA = math.log(12 / 7), (3 * math.log(4) + 4 * math.log(3)) / 7


def long(*values, id=None):
    """Parameters of a test that are left to `make validate`."""
    return pytest.param(*values, marks=pytest.mark.long, id=id)


def tent_ln_rho(t):
    return math.log(5 / 12) - (np.asarray(t) - 1) * TENT_KAPPA


def table(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def henon_ln_rho(sites):
    """ln ρ and its error from t = 1, as far as 6e9 brute-force draws found 100 orbits."""
    rows = [row for row in table(DATA / "henon_uniform.tsv") if int(row["N"]) == sites]
    counts, draws = np.array([[float(row["count"]), float(row["draws"])] for row in rows]).T
    return np.log(counts / draws)[counts >= 100], counts[counts >= 100] ** -0.5


def flow_ln_rho(flow):
    """Likewise for a built-in flow. Where no orbit was found, ln ρ is −inf."""
    rows = [row for row in table(DATA / "flows.tsv") if row["flow"] == flow]
    counts, starts = np.array([[float(row["count"]), float(row["starts"])] for row in rows]).T
    counts = counts[: np.flatnonzero(counts >= 100)[-1] + 1]
    with np.errstate(divide="ignore"):
        return np.log(counts / starts[0]), counts**-0.5


def worst_deviation(result, ln_rho, errors=0.0):
    """In standard errors, over the levels that both have. One that no orbit has must have no visit."""
    levels = min(len(result.t), len(ln_rho))
    spread = np.hypot(result.ln_rho_err[:levels], np.broadcast_to(errors, len(ln_rho))[:levels])
    is_empty = np.isneginf(ln_rho[:levels])
    assert not result.visits[:levels][is_empty].any()
    return np.abs((result.ln_rho[:levels] - ln_rho[:levels]) / spread)[~is_empty].max()


def assert_near(value, error, expected, largest_error, expected_error=0.0):
    """`largest_error` keeps a huge error bar from passing."""
    assert error < largest_error
    assert abs(value - expected) < SIGMAS * math.hypot(error, expected_error)


def _popen_arguments(command, environment):
    words = shlex.split(command) if isinstance(command, str) else list(map(str, command))
    return {"args": words, "env": os.environ | {"PATH": PATH} | environment, "text": True}


def _heed_signals():
    """Under nohup, or in the background of a script, a process inherits these as ignored."""
    for number in (signal.SIGHUP, signal.SIGINT):
        signal.signal(number, signal.SIG_DFL)


@contextmanager
def started(command, output="job.log", **environment):
    """A process in the background, which does not outlive the block."""
    with open(output, "w") as log:
        process = subprocess.Popen(
            **_popen_arguments(command, environment), stdout=log, stderr=log, preexec_fn=_heed_signals
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                each.kill()
        process.wait()


@cache
def _warm_process(environment):
    """One for each environment, since imports read it."""
    warm.start()
    return os.environ.pop("FMC_WARM_PROCESS", "")


def run(command, ok=True, timeout=300, **environment):
    """A plain `fmc` command is forked from a warm process, as a workflow's jobs are, which saves a second.
    `fmc run`, one with variables of its own, and all that a shell, MPI or `started` starts import afresh."""
    arguments = _popen_arguments(command, environment)
    if arguments["args"][0] == "fmc" and "run" not in arguments["args"][:2] and not environment:
        lasting = frozenset(each for each in os.environ.items() if each[0] != "PYTEST_CURRENT_TEST")
        arguments["env"]["FMC_WARM_PROCESS"] = _warm_process(lasting)
    done = subprocess.run(**arguments, capture_output=True, timeout=timeout)
    assert (done.returncode == 0) == ok, done.stdout + done.stderr
    return done


def refusal(command, **environment):
    """The one line that a failing command prints, after any signs of life."""
    (line,) = re.sub(
        r"\A(\d\d:\d\d:\d\d .*\n)+", "", run(command, ok=False, **environment).stderr
    ).splitlines()
    assert line.startswith("error: ")
    return line


def stand_in(program, script):
    """A shell script in place of a program. Returns the PATH on which it comes first."""
    file = Path("stand-ins", program).absolute()
    file.parent.mkdir(exist_ok=True)
    file.write_text(f"#!/bin/sh\n{script}\n")
    file.chmod(0o755)
    return os.pathsep.join([str(file.parent), PATH])


def numbers(results):
    """The efficiency table, timings aside."""
    rows = table(Path(results, "efficiency.tsv"))
    return [{name: cell for name, cell in row.items() if "cpu_seconds" not in name} for row in rows]


def missing_on_rank_1(module):
    """The environment in which that rank alone cannot import a module."""
    Path("bad_node").mkdir()
    Path("bad_node/sitecustomize.py").write_text(
        "import os, sys\n"
        "class Finder:\n"
        "    def find_spec(name, *_):\n"
        f"        if name == {module!r} and os.getenv('PMI_RANK', os.getenv('PMIX_RANK')) == '1':\n"
        "            raise ImportError('a bad node')\n"
        "sys.meta_path.insert(0, Finder)\n"
    )
    return {
        "PYTHONPATH": os.pathsep.join(filter(None, [os.path.abspath("bad_node"), os.getenv("PYTHONPATH")]))
    }


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def density(folder):
    return (Path(folder) / "density.tsv").read_bytes()
