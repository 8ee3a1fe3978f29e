"""A job that a warm process runs must behave as if it were the `fmc` that asked for it."""

import signal
from functools import partial
from pathlib import Path

import psutil
import pytest
from support import refusal, run, started, wait_until

from fmc_core.runtime.storage.lock import live_holder

DRIVER = """\
import os, pathlib, time
from fmc_core.cli import warm
warm.start()
pathlib.Path("socket.txt").write_text(os.environ["FMC_WARM_PROCESS"] + "\\n")
time.sleep(600)
"""
ENDLESS = "fmc uniform --map tent --t-max 5 --samples 1e15 --out {}"


@pytest.fixture
def warm():
    with started(["python", "-c", DRIVER], "driver.log") as driver:
        file = Path("socket.txt")
        path = wait_until(lambda: file.exists() and file.read_text()).strip()
        yield driver, {"FMC_WARM_PROCESS": path}


def working_pid(folder):
    holder = live_holder(folder) or {}
    return holder.get("progress") and holder["pid"]


def test_output_errors_and_signals_reach_their_ends(warm):
    driver, environment = warm
    assert "missing" in refusal("fmc sample", **environment).lower()
    for number, code in [(signal.SIGTERM, 143), (signal.SIGKILL, -9)]:
        folder = Path(number.name)
        with started(ENDLESS.format(folder), **environment) as job:
            fork = psutil.Process(wait_until(partial(working_pid, folder)))
            assert driver.pid in [each.pid for each in fork.parents()]
            job.send_signal(number)
            assert job.wait(60) == code
            fork.wait(60)
        assert (folder / "run.h5").exists() == (number == signal.SIGTERM)


def test_it_ends_with_its_driver_and_jobs_then_do_without(warm):
    driver, environment = warm
    driver.kill()
    wait_until(lambda: not Path(environment["FMC_WARM_PROCESS"]).parent.exists())
    assert run("fmc --version", **environment).stdout.startswith("fmc ")
