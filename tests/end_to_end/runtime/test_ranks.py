"""Real MPI jobs."""

import os
import re
from pathlib import Path

import pytest
from support import density, long, missing_on_rank_1, refusal, run, stand_in

import fmc_core as fmc

TENT = "fmc sample --map tent --t-max 12 --moves isotropic"


@pytest.mark.parametrize(
    "command",
    [
        "sample --map henon --param N=4 --t-max 34 --walkers 5 --round-trips 10 --learning-round-trips 10",
        long("sample --map tent --t-max 5 --engine exact --round-trips 40 --learning-round-trips 16"),
        "uniform --map henon --t-max 10 --samples 3.3e6",
    ],
    ids=["shadow", "exact", "uniform"],
)
def test_the_result_does_not_depend_on_the_ranks(command):
    for ranks in (1, 2, 3):
        done = run(f"mpiexec -n {ranks} fmc {command} --out {ranks}")
        assert done.stdout.count("results are in") == 1
        assert fmc.load(str(ranks)).provenance[0]["ranks"] == ranks
    assert density("1") == density("2") == density("3")
    assert fmc.load("1").witness == fmc.load("2").witness == fmc.load("3").witness != {}


def test_an_extension_on_other_ranks_equals_one_run():
    run(f"mpiexec -n 3 {TENT} --round-trips 100 --out extended")
    run(f"mpiexec -n 2 {TENT} --round-trips 400 --out extended")
    run(f"{TENT} --round-trips 400 --out whole")
    assert density("extended") == density("whole")


def test_one_rank_raising_ends_the_job():
    Path("faulty.py").write_text(
        "import os\ndef value(orbit):\n    if os.environ['PMI_RANK'] == '1':\n"
        "        raise RuntimeError('a bad node')\n    return 1\n"
    )
    command = f"mpiexec -n 2 {TENT} --round-trips 1e12 --observable faulty.py:value --out run"
    assert re.search("rank 1: .*a bad node", run(command, ok=False, timeout=90).stderr)


@pytest.mark.parametrize("module", ["typer", "numpy", "mpi4py"])
def test_one_rank_failing_before_mpi_is_up_ends_the_job(module):
    failed = run(f"mpiexec -n 2 {TENT} --out run", ok=False, timeout=60, **missing_on_rank_1(module))
    assert re.search("error: .*a bad node", failed.stderr)


@pytest.mark.parametrize("wrapper", ["{}", "bash -c '{}; exit 3'"], ids=["itself", "script"])
def test_so_it_does_for_any_command_that_takes_ranks(wrapper):
    command = wrapper.format("fmc tilt --map tent --horizon 4 --beta 0 --out run")
    failed = run(f"mpiexec -n 2 {command}", ok=False, timeout=60, **missing_on_rank_1("numpy"))
    assert re.search("error: .*a bad node", failed.stderr)


@pytest.mark.parametrize("failing", [f"{TENT} --typo", "fmc status nowhere"])
def test_a_mistake_ends_nothing_that_fmc_did_not_start(failing):
    assert run(f"mpiexec -n 2 bash -c '{failing}; sleep 1; echo alive'").stdout == "alive\n" * 2
    step = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_JOB_ID": "7", "SLURM_STEP_ID": "0"}
    refusal(failing, PATH=stand_in("scancel", "touch cancelled"), **step)
    assert not Path("cancelled").exists()


def test_a_cray_is_told_its_module():
    without_mpi = {"MPI4PY_LIBMPI": "libnone.so", "CRAYPE_VERSION": "2.7"}
    assert "cray-mpich-abi" in refusal(f"{TENT} --ranks 2 --out run", **without_mpi)


def test_bad_input_is_told_once():
    assert "N must be" in refusal("mpiexec -n 3 fmc sample --map henon --param N=0 --t-max 5 --out run")


@pytest.mark.parametrize(("flags", "environment"), [("--ranks 2", {}), ("", {"SLURM_STEP_NUM_TASKS": "2"})])
def test_worlds_of_size_one_are_caught_before_writing(flags, environment):
    assert "world of size 1" in refusal(f"{TENT} {flags} --out run", **environment)
    assert not Path("run").exists()


@pytest.mark.long
def test_many_ranks_on_a_cold_cache_and_on_an_unwritable_one(tmp_path):
    run(f"mpiexec -n 4 {TENT} --round-trips 40 --out cold", FMC_CACHE_DIR=str(tmp_path / "cache"))
    compiled = list(tmp_path.glob("cache/*/*.nbc"))
    assert compiled
    compiled[0].write_bytes(compiled[0].read_bytes()[:100])
    run(f"mpiexec -n 2 {TENT} --round-trips 40 --out damaged", FMC_CACHE_DIR=str(tmp_path / "cache"))
    # Permissions do not bind root, but nobody can make a folder inside a device.
    run(f"mpiexec -n 2 {TENT} --round-trips 40 --out unwritable", FMC_CACHE_DIR=f"{os.devnull}/cache")
    assert density("cold") == density("damaged") == density("unwritable")


def test_one_thread_unless_asked_and_no_mpi(monkeypatch):
    for name in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
        monkeypatch.delenv(name)
    script = (
        "import fmc_core, sys, os, psutil; fmc_core.sample('tent', t_max=5, moves='isotropic');"
        "print(psutil.Process().num_threads(), os.environ['OPENBLAS_NUM_THREADS'], 'mpi4py' in sys.modules)"
    )
    assert run(["python", "-c", script]).stdout.split() == ["1", "1", "False"]
    assert run(["python", "-c", script], OMP_NUM_THREADS="2").stdout.split()[1] == "2"


def test_help_imports_nothing_heavy():
    imports = run("fmc sample --help", PYTHONPROFILEIMPORTTIME="1", PMI_SIZE="2").stderr
    assert "typer" in imports
    assert not re.search("mpi4py|numba|numpy|h5py", imports)
