"""Commands as people type them, and as they get them wrong."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import get_args

import pytest
from support import refusal, run

from fmc_core.methods.escape_time.settings import Moves

MOVES = get_args(Moves)


@pytest.mark.parametrize("preset", ["quick", "paper", "cluster"])
def test_every_preset_can_be_estimated(preset):
    assert "core-hours in all" in run(f"fmc estimate {preset}").stdout


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--map henon --param N=0 --t-max 9", "N must be a whole number from 1 to 1000"),
        ("--map henon --param N=1001 --t-max 9", "N must be a whole number from 1 to 1000"),
        ("--map henon --t-max 100001", "t_max must be less than or equal to 100000"),
        ("--map henon --param N=1000 --t-max 100000", "GB"),
        ("--map henon --t-max 5 --t-min 5", "must be above t_min"),
        ("--map henon --param B=nan --t-max 9", "B must be a finite"),
        ("--map henon --t-max nan", "t_max must be a whole number"),
        ("--map henon --param B --t-max 9", "NAME=VALUE"),
        ("--map tent --param a=2 --param b=2 --t-max 9", "no hole"),
        ("--map henon --param N=1 --param A_N=-3 --t-max 30 --moves isotropic", "out of reach"),
        ("--map henon --param N=1000 --t-max 9", "out of reach"),
        ("--map henon --t-max 100 --engine exact --bits 64", "64 bits are too few"),
        ("--map henon --t-max 9 --moves fast", f"{str(MOVES[:-1])[1:-1]} or {MOVES[-1]!r}"),
        ("--map henon --t-max 9 --weights nowhere", "cannot read nowhere"),
        ("--map henon --tmax 9", "--t-max"),
        ("--map nothing.py:f --t-max 9", "no file nothing.py"),
    ],
)
def test_a_wrong_command_gets_one_line_and_leaves_nothing(flags, cause):
    assert cause in refusal(f"fmc sample {flags} --quiet --out run")
    assert not Path("run").exists()


@pytest.mark.parametrize("command", ["status", "orbits", "plot"])
def test_a_folder_without_a_run(command):
    assert "no run in" in refusal(f"fmc {command} .")


def test_a_bar_on_a_terminal_and_lines_in_a_log():
    flags = ["sample", "--map=tent", "--t-max=12", "--moves=isotropic", "--round-trips=20000", "--out"]
    log = run(["fmc", *flags, "logged"]).stderr
    assert "refinement 1" in log and "production" in log and "\x1b" not in log
    reader, terminal = pty.openpty()
    environment = {"FMC_CACHE_DIR": os.environ["FMC_CACHE_DIR"], "TERM": "xterm", "COLUMNS": "120"}
    job = subprocess.Popen(
        [sys.executable, "-m", "fmc_core", *flags, "shown"], stderr=terminal, env=environment
    )
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # Linux ends a terminal's output with an error
        while chunk := os.read(reader, 4096):
            shown += chunk
    assert job.wait() == 0
    assert "━" in shown.decode() and b"round trips" in shown


def test_escape_times_of_a_spreadsheets_starts():
    Path("starts").write_text("Two starts\nx_1;y_1\n0,5;0,5\n1,25;-1\n")
    # By hand: x goes 0.5, 4.9, and 1.25, 3.1375, −4.47.
    assert run("fmc escape-time --map henon --param N=1 --bits 512 starts").stdout == "1\n2\n"
    assert "has no column x_2, y_2" in refusal("fmc escape-time --map henon starts")
