"""Every phase shows a sign of life, and gives way to a signal. Here each is made to last for ever."""

import signal
from pathlib import Path

import numpy as np
import pytest
from support import density, run, started, wait_until

from fmc_core.methods.escape_time import direct_sampling
from fmc_core.systems.lookup import find_map

STUCK = """
import importlib, pathlib, sys, time
from fmc_core.cli.main import main
module, _, name = sys.argv.pop(1).rpartition(".")

def for_ever(*_):
    pathlib.Path("stuck").touch()
    while True:
        time.sleep(0.01)

setattr(importlib.import_module(f"fmc_core.{module}"), name, for_ever)
main()
"""
# It hangs in the process that fmc starts: from that call of production on, which HANG gives.
HANGING = """\
import os, time, traceback
calls = []
def hanging(orbit):
    if os.getsid(0) == os.getpid() and "add" in [each.name for each in traceback.extract_stack()]:
        calls.append(1)
    while len(calls) >= float(os.environ.get("HANG", "inf")):
        open("stuck", "w").close()
        time.sleep(0.01)
    return 1
"""
WALK = "sample --map tent --t-max 8 --moves isotropic --round-trips 100"
TILT = "tilt --map tent --horizon 6 --beta 0 --round-trips 50"
FLOW = "uniform --map oscillator --t-max 3 --samples 1e3"


@pytest.mark.parametrize(
    ("command", "function", "phase", "is_saved"),
    [
        (FLOW, "systems.definitions.building.choose_step", "choosing its step", False),
        (WALK, "methods.escape_time.schedule.pilot_run", "pilot run", False),
        (WALK, "methods.escape_time.validation.evidence.draw_exactly", "witness", True),
        (TILT, "methods.tilted.betas.start_beta", "pilot run", False),
        (TILT, "methods.tilted.betas.weigh", "witness", True),
        (FLOW, "methods.escape_time.uniform.drawing.drawn_again", "checking the step", True),
        (FLOW, "methods.escape_time.uniform.drawing.stream", "uniform: 0/", True),
    ],
)
def test_a_phase_shows_itself_and_stops(command, function, phase, is_saved):
    with started(["python", "-c", STUCK, function, *command.split(), "--out", "run"]) as job:
        wait_until(lambda: Path("stuck").exists() and phase in Path("job.log").read_text())
        job.send_signal(signal.SIGINT)
        assert job.wait(60) == 130
    assert Path("run/run.h5").exists() == is_saved and not Path("run/run.lock").exists()


@pytest.mark.parametrize("call", [1, 20], ids=["first", "later"])
def test_a_block_that_one_process_gives_up_is_undone_in_all(call):
    Path("hanging.py").write_text(HANGING)
    command = f"fmc {WALK} --observable hanging.py:hanging"
    with started(f"{command} --processes 2 --out run", HANG=str(call)) as job:
        wait_until(Path("stuck").exists)
        job.terminate()
        assert job.wait(60) == 143
    assert Path("run/run.h5").exists()
    for folder in ("run", "whole"):
        run(f"{command} --out {folder}")
    assert density("run") == density("whole")


def test_uniform_draws_do_not_depend_on_how_often_the_kernel_returns(monkeypatch):
    def counts():
        engine = direct_sampling.DirectSampler(find_map("henon").bind({}))
        return engine.count(50_001, 4, np.random.default_rng(1))

    at_once = counts()
    monkeypatch.setattr(direct_sampling, "_OPERATIONS_A_CALL", 0)
    assert at_once.sum() == 50_001 and counts().tolist() == at_once.tolist()
