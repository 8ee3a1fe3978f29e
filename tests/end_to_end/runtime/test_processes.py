"""Ranks that fmc starts itself."""

import os
import signal
import threading
from pathlib import Path

import psutil
import pytest
from support import density, refusal, run, started, wait_until

import fmc_core as fmc
from fmc_core.runtime.storage.lock import live_holder

SMALL = {"t_max": 8, "moves": "isotropic", "round_trips": 100}
ENDLESS = "fmc sample --map tent --t-max 12 --moves isotropic --round-trips 1e12 --processes 2 --out run"


@pytest.mark.parametrize(
    ("command", "table"),
    [
        ("uniform --map henon --t-max 10 --samples 3.3e6", "density.tsv"),
        ("tilt --map tent --horizon 6 --beta 0 --beta 1 --round-trips 50", "partition.tsv"),
    ],
    ids=["uniform", "tilt"],
)
def test_the_result_is_that_of_one_process_and_needs_no_mpi(command, table):
    run(f"fmc {command} --out 1")
    assert run(f"fmc {command} --processes 3 --out 3", MPI4PY_LIBMPI="none").stdout.count("results are") == 1
    assert fmc.load("3").provenance[0]["ranks"] == 3
    assert Path("1", table).read_bytes() == Path("3", table).read_bytes()


def test_a_notebooks_own_map_and_observable_go_to_the_other_processes():
    @fmc.open_map(box=[(0, 1)])
    def tent(x):
        return min(3 * x, 4 * (1 - x))

    def mean(orbit):
        Path(f"{os.getpid()}.pid").touch()
        return orbit.mean()

    before, seen = psutil.Process().children(), []
    shared = fmc.sample(tent, observables=mean, processes=2, progress=seen.append, out="shared", **SMALL)
    assert len(list(Path().glob("*.pid"))) == 2 and "production" in str(seen)
    assert psutil.Process().children() == before
    alone = fmc.sample(tent, observables=mean, out="alone", **SMALL)
    assert density("shared") == density("alone")
    assert shared.observables["mean"].tolist() == alone.observables["mean"].tolist()


def test_a_file_edited_since_it_was_imported_does_not_mix_two_observables():
    Path("mine.py").write_text("def level(orbit):\n    return 1.0\n")
    Path("uses.py").write_text("from mine import level\ndef value(orbit):\n    return level(orbit)\n")
    Path("script.py").write_text(
        "import pathlib, fmc_core, mine\n"
        "pathlib.Path('mine.py').write_text('def level(orbit): return 1000.0')\n"
        "for each in (mine.level, 'uses.py:value'):\n"
        f"    found = fmc_core.sample('tent', observables=each, processes=2, **{SMALL})\n"
        "    print(round(found.summary['observables']['level']['mean'], 6))\n"
    )
    done = run("python -B script.py", ok=False)
    assert done.stdout == "1.0\n" and "observable value, or something that it uses, has been" in done.stderr


def test_an_error_in_another_process_is_raised_in_the_callers():
    caller = os.getpid()

    def faulty(orbit):
        return 1 / (os.getpid() == caller)

    with pytest.raises(fmc.FmcError, match=r"process 2 of 2: observable faulty.*division by zero"):
        fmc.sample("tent", observables=faulty, processes=2, **SMALL)
    lock = threading.Lock()
    with pytest.raises(fmc.FmcError, match=r"give it as FILE\.py:NAME"):
        fmc.sample("tent", observables={"locked": lambda _: lock.locked()}, processes=2, **SMALL)


@pytest.mark.parametrize(
    ("victim", "number", "code"), [(0, signal.SIGINT, 130), (0, signal.SIGKILL, -9), (1, signal.SIGKILL, 1)]
)
def test_no_process_outlives_another(victim, number, code):
    with started(ENDLESS) as job:
        wait_until(lambda: "production" in (live_holder(Path("run")) or {}).get("progress", ""))
        ranks = [psutil.Process(job.pid), *psutil.Process(job.pid).children()]
        ranks[victim].send_signal(number)
        assert job.wait(60) == code
        wait_until(lambda: not ranks[1].is_running() or ranks[1].status() == psutil.STATUS_ZOMBIE)
    assert Path("run/run.h5").exists() == (number == signal.SIGINT)
    assert "Traceback" not in Path("job.log").read_text()


def test_mistakes():
    with pytest.raises(fmc.FmcError, match="processes must be"):
        fmc.sample("tent", processes=0, **SMALL)
    with pytest.raises(fmc.FmcError, match=r"1,000,000 processes need about .* GB"):
        fmc.sample("tent", processes=10**6, **SMALL)
    assert "processes=2" in refusal("fmc uniform --map tent --t-max 5 --ranks 2 --out run")
    assert "leave out" in run(f"mpiexec -n 2 {ENDLESS}", ok=False).stderr
