"""Jobs die, disks fill and folders move. Nothing may be lost."""

import errno
import json
import os
import random
import shlex
import shutil
import signal
import time
from contextlib import suppress
from pathlib import Path

import pytest
from support import density, refusal, run, started, wait_until

import fmc_core as fmc
from fmc_core.runtime.storage import lock
from fmc_core.runtime.storage.checkpoints import read_run

SETTINGS = {"t_max": 34, "round_trips": 300, "moves": "isotropic"}
WALK = "fmc sample --map tent --t-max 34 --round-trips 300 --moves isotropic --quiet"
ENDLESS = "fmc sample --map tent --t-max 34 --round-trips 1e12 --moves isotropic --out run"
SMALL = {"t_max": 8, "moves": "isotropic", "out": "run"}


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    fmc.sample("tent", out=folder, **SETTINGS)
    return density(folder)


def is_walking(process, folder="run"):
    holder = lock.read_lock(Path(folder)) or {}
    assert process.poll() is None
    return "round trips" in holder.get("progress", "")


@pytest.mark.long
def test_sigkill_at_random_moments():
    walk = f"{WALK} --round-trips 1500"  # which outlasts the kills
    chance, kills = random.Random(1), 0

    def saved():
        with suppress(FileNotFoundError):
            return Path("run/run.h5").stat().st_mtime_ns

    for turn in range(6):
        before = saved()
        with started(f"{walk} --checkpoint-seconds 0.001 --out run") as job:
            wait_until(
                lambda: (lock.read_lock(Path("run")) or {}).get("pid") == job.pid or job.poll() is not None
            )
            if turn % 2:  # on a busy machine, the others may die before they save anything
                wait_until(lambda before=before: saved() not in (None, before) or job.poll() is not None)
            time.sleep(chance.uniform(0.2, 1.2))
            job.kill()
        kills += job.returncode == -signal.SIGKILL
    run(f"mpiexec -n 2 {walk} --out run")
    run(f"{walk} --out whole")
    assert kills >= 3
    assert len(fmc.load("run").provenance) >= 3
    assert density("run") == density("whole")


DIE_WHILE_SAVING = """
import os, sys
from fmc_core.cli.main import main
moment, replace, saves = sys.argv.pop(1), os.replace, []

def no_links(*paths):
    raise OSError("not on this file system")

def dying(source, target):
    saves.append(os.path.basename(target))
    if saves.count("run.h5") == 3:
        if moment == "writing":
            os.truncate(source, 5000)
        os.kill(os.getpid(), 9)
    replace(source, target)

os.replace = dying
if moment == "renaming":
    os.link = no_links
main()
"""


def test_sigkill_in_the_middle_of_a_write(uninterrupted):
    for moment in ("writing", "renaming"):
        flags = shlex.split(f"{WALK} --checkpoint-seconds 0.001 --out run")[1:]
        assert run(["python", "-c", DIE_WHILE_SAVING, moment, *flags], ok=False).returncode == -9
        assert Path("run/run.h5").exists() == (moment == "writing")
    run(f"{WALK} --out run")
    assert len(fmc.load("run").provenance) == 3
    assert density("run") == uninterrupted
    assert not list(Path("run").glob(".*"))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_saves_and_stops(number):
    with started(ENDLESS) as job:
        wait_until(lambda: is_walking(job))
        assert not Path("run/run.h5").exists()
        job.send_signal(signal.SIGUSR1)
        wait_until(Path("run/run.h5").exists)
        assert "running" in run("fmc status run").stdout
        before = fmc.load("run").total_steps
        job.send_signal(number)
        job.send_signal(number)
        assert job.wait(30) == 128 + number
    assert fmc.load("run").total_steps > before
    assert "the same command resumes it" in Path("job.log").read_text()
    assert run("fmc status run").stdout.startswith("stopped")


@pytest.mark.parametrize("map", ["tent", "henon"])
@pytest.mark.parametrize("moves", ["auto", "endpoint"])
def test_a_resumed_run_rounds_as_the_first_did(map, moves):
    settings = {"t_max": 20, "moves": moves, "walkers": 2, "learning_round_trips": 8}
    fmc.sample(map, round_trips=5, out="resumed", **settings)
    for folder in ("resumed", "whole"):
        fmc.sample(map, round_trips=30, out=folder, **settings)
    orbits = [read_run(Path(folder)).replicas[0].walker.orbit for folder in ("resumed", "whole")]
    assert orbits[0].tolist() == orbits[1].tolist()
    assert density("resumed") == density("whole")


def test_a_full_disk_loses_nothing(monkeypatch):
    fmc.sample("tent", **SMALL)
    before = {path.name: path.read_bytes() for path in Path("run").iterdir()}

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(fmc.FmcError, match="No space left"):
        patch.setattr(os, "fsync", full)
        fmc.sample("tent", round_trips=900, **SMALL)
    command = "fmc sample --map tent --t-max 8 --moves isotropic --round-trips 900 --quiet --out run"
    # Under that limit Python would store truncated bytecode, which breaks every later import.
    limited = run(["bash", "-c", f"ulimit -f 8; {command}"], ok=False, PYTHONDONTWRITEBYTECODE="1")
    assert "cannot write" in limited.stderr
    assert {path.name: path.read_bytes() for path in Path("run").iterdir()} == before


@pytest.mark.parametrize("damage", ["truncated", "flipped"])
def test_a_damaged_checkpoint_falls_back(damage, caplog):
    fmc.sample("tent", round_trips=300, **SMALL)
    fmc.sample("tent", round_trips=600, **SMALL)
    whole, content = density("run"), bytearray(Path("run/run.h5").read_bytes())
    content[len(content) * 9 // 10] ^= 1
    Path("run/run.h5").write_bytes(content[: len(content) // 2] if damage == "truncated" else content)
    fmc.sample("tent", round_trips=600, **SMALL)
    assert "is damaged" in caplog.text
    assert density("run") == whole


def test_with_no_good_checkpoint_nothing_is_overwritten():
    fmc.sample("tent", **SMALL)
    os.truncate("run/run.h5", 1000)
    with pytest.raises(fmc.FmcError, match="damaged"):
        fmc.sample("tent", **SMALL)
    assert Path("run/run.h5").stat().st_size == 1000


def test_contradicting_settings_are_refused_by_name():
    fmc.sample("tent", **SMALL)
    before = Path("run/run.h5").read_bytes()
    for change, cause in [
        ({"seed": 2}, "seed is 1 there, not 2"),
        ({"params": {"a": 5}}, "parameter a is 3"),
    ]:
        with pytest.raises(fmc.FmcError, match=cause):
            fmc.sample("tent", **SMALL | change)
    with pytest.raises(fmc.FmcError, match="other kind of run"):
        fmc.uniform("tent", t_max=8, out="run")
    assert Path("run/run.h5").read_bytes() == before


def test_a_second_job_is_refused_and_a_killed_one_blocks_nothing():
    with started(ENDLESS) as job:
        wait_until(lambda: is_walking(job))
        assert "another job is running" in refusal(ENDLESS)
        assert os.listdir("run") == ["run.lock"]
    assert os.listdir("run") == ["run.lock"]
    assert fmc.sample("tent", **SMALL).converged


def test_the_lock_of_a_job_on_another_node(monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 2.5)
    with lock.FolderLock(Path("run")):
        abandoned = Path("run/run.lock").read_text()
        monkeypatch.setattr(lock, "_machine", lambda: "another node")
        with pytest.raises(fmc.FmcError, match="another job"):
            fmc.sample("tent", **SMALL)
    Path("run/run.lock").write_text(abandoned)
    assert fmc.sample("tent", **SMALL).converged


NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
int flock(int file, int how) { errno = ENOLCK; return -1; }
int fcntl64(int file, int command, ...) {
    va_list rest;
    va_start(rest, command);
    if (command == F_SETLK || command == F_SETLKW || command == F_OFD_SETLK) return flock(0, 0);
    return ((int (*)(int, int, void *))dlsym(RTLD_NEXT, "fcntl64"))(file, command, va_arg(rest, void *));
}
"""


@pytest.mark.skipif(not shutil.which("cc") or os.uname().sysname != "Linux", reason="needs Linux and cc")
def test_a_file_system_without_locks(tmp_path, uninterrupted):
    Path("no_locks.c").write_text(NO_LOCKS)
    run("cc -shared -fPIC no_locks.c -o no_locks.so -ldl")
    environment = {"LD_PRELOAD": str(tmp_path / "no_locks.so")}
    plain_hdf5 = run(["python", "-c", "import h5py; h5py.File('x.h5', 'w')"], ok=False, **environment)
    assert "lock" in plain_hdf5.stderr
    run(f"{WALK} --round-trips 100 --out run", **environment)
    run(f"{WALK} --out run", **environment)
    assert run("fmc status run", **environment).stdout.startswith("done")
    assert density("run") == uninterrupted


@pytest.mark.long
def test_reading_during_a_run_harms_neither_side(uninterrupted):
    seen = []
    with started(f"{WALK} --checkpoint-seconds 0.001 --out run") as job:
        wait_until(Path("run/run.previous.h5").exists)
        while job.poll() is None:
            seen.append(fmc.load("run").total_steps)
    assert job.returncode == 0
    assert len(set(seen)) > 3
    assert density("run") == uninterrupted


def test_a_moved_folder_with_spaces(uninterrupted):
    run(f"{WALK} --round-trips 100 --out 'my runs/first try'")
    Path("my runs").rename("ρ $HOME {moved}")
    folder = "ρ $HOME {moved}/first try"
    for command in (f"{WALK} --out", "fmc orbits", "fmc plot"):
        run(f"{command} '{folder}'")
    assert density(folder) == uninterrupted
    assert json.loads(Path(folder, "summary.json").read_text())["converged"]
    assert {"diagnostics.png", "saddle.pdf", "saddle.tsv", "orbits.tsv"} <= set(os.listdir(folder))
    assert "1 done" in run(["fmc", "status", "ρ $HOME {moved}"]).stdout
