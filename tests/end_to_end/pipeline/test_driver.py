"""A workflow on this machine, and its jobs' ranks."""

import ctypes.util
import os
import signal
from pathlib import Path

import psutil
import pytest
from support import OPEN_MPI, started, wait_until

import fmc_core as fmc
from fmc_core.runtime.storage.lock import live_holder

ENDLESS = "map: tent\nt_max: 12\nmoves: isotropic\nround_trips: 1e12\nuniform_samples: 1e4\nranks: {}\n"
AS_ROOT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
needs_open_mpi = pytest.mark.skipif(not ctypes.util.find_library("open-rte"), reason=".ci/run installs it")


def root_in_production(driver):
    assert driver.poll() is None, Path("job.log").read_text()
    holders = (live_holder(folder) or {} for folder in Path("results").glob("cases/*"))
    return next((each["pid"] for each in holders if "production" in each.get("progress", "")), None)


@pytest.mark.parametrize(
    ("ranks", "number", "environment"),
    [
        (1, signal.SIGTERM, {}),
        (2, signal.SIGINT, {}),
        pytest.param(2, signal.SIGTERM, OPEN_MPI | AS_ROOT, marks=needs_open_mpi),
        pytest.param(min(os.cpu_count() + 1, 8), signal.SIGINT, OPEN_MPI | AS_ROOT, marks=needs_open_mpi),
    ],
    ids=["alone", "wheel", "open", "more ranks than slots"],
)
def test_ranks_are_not_bound_and_a_signal_to_the_driver_saves_and_stops_them(ranks, number, environment):
    Path("config.yaml").write_text(ENDLESS.format(ranks))
    with started(f"fmc run config.yaml -- --cores {ranks}", **environment) as driver:
        root = psutil.Process(wait_until(lambda: root_in_production(driver)))
        assert root.cpu_affinity() == psutil.Process().cpu_affinity()
        driver.send_signal(number)
        assert driver.wait(60) == 128 + number
    assert not root.is_running() or root.status() == psutil.STATUS_ZOMBIE
    (case,) = Path("results").glob("cases/*")
    assert [job["ranks"] for job in fmc.load(case).provenance] == [ranks]
