"""The workflow on a real two-node SLURM. docs/development.md says how to start one."""

import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from support import (
    OPEN_MPI,
    PATH,
    ROOT,
    density,
    missing_on_rank_1,
    numbers,
    run,
    stand_in,
    started,
    wait_until,
)

import fmc_core as fmc
from fmc_core.pipeline.cluster.site import job_name
from fmc_core.runtime.storage.lock import read_lock

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif(not os.environ.get("FMC_TEST_SLURM"), reason="no test SLURM: .ci/run starts one"),
]

SMALL = "map: tent\nt_max: 8\nmoves: isotropic\nround_trips: 2000\nuniform_samples: 1e4\nranks: 2\n"
# It keeps a job alive, and idle, for as long as a file exists.
DAWDLE = """\
import os, time
def dawdle(orbit):
    if os.path.exists(os.environ.get("SLOW_WHILE", "")):
        time.sleep(0.02)
    return 1
"""


@pytest.fixture(autouse=True)
def _a_site_that_needs_slurm_conf(monkeypatch):
    """The test cluster's wrappers set SLURM_CONF, and a real site's commands do not."""
    wrappers = str(Path(os.environ["SLURM_CONF"]).with_name("bin"))
    path = os.pathsep.join(folder for folder in PATH.split(os.pathsep) if folder != wrappers)
    monkeypatch.setenv("PATH", path)
    monkeypatch.setattr("support.PATH", path)
    yield
    for results in Path().glob("*results"):
        run(f"scancel --name {job_name(results)}")


def jobs(results, containing="cases", states="all"):
    listing = run(
        f"squeue -h -t {states} --name {job_name(Path(results))} -S i -o '%i|%T|%D|%C|%a|%k'"
    ).stdout
    return [line.split("|")[:5] for line in listing.splitlines() if containing in line]


def dawdling():
    Path("slow").touch()
    Path("slow.py").write_text(DAWDLE)
    Path("config.yaml").write_text(SMALL + "observables: slow.py:dawdle\n")
    return {"SLOW_WHILE": str(Path("slow").absolute())}


def in_production(driver, results, count):
    """Waits for the case's job of that number to get there, and returns its id."""

    def is_there():
        assert driver.poll() is None, Path("job.log").read_text()
        locks = (read_lock(folder) or {} for folder in Path(results).glob("cases/*"))
        return any("production" in lock.get("progress", "") for lock in locks) and len(jobs(results)) == count

    wait_until(is_there, seconds=300)
    return jobs(results)[-1][0]


def test_a_run_meets_every_fault_and_ends_like_an_undisturbed_one():
    # This SLURM preempts nothing and keeps no accounts, so a stand-in renames what was cancelled.
    Path("renamed").write_text("")
    path = stand_in(
        "squeue",
        f"cd '{Path.cwd()}'; if [ -e outage ]; then echo >>outage; exit 1; fi\n"
        f'{shutil.which("squeue")} "$@" | sed -f renamed',
    )
    Path("site").mkdir()
    Path("site/config.yaml").write_text("executor: slurm\nretries: 1\nseconds-between-status-checks: 1\n")
    environment = OPEN_MPI | dawdling() | {"PATH": path}
    out = "my results"
    command = f"fmc run config.yaml --out '{out}' --account 0123 -- --profile site"

    with started(command, **environment) as driver:
        for count, state in enumerate(["PREEMPTED", "CANCELLED by 1000"], 1):
            job = in_production(driver, out, count)
            Path("renamed").write_text(f"s/CANCELLED/{state}/\n")
            if count == 2:
                Path("outage").touch()
            run(f"scancel {job}")
        wait_until(lambda: len(Path("outage").read_text()) > 5)
        Path("outage").unlink()
        in_production(driver, out, 3)
        driver.send_signal(signal.SIGHUP)
        assert driver.wait(60) == -signal.SIGHUP

    with started(command, **environment) as driver:
        shown = r"Adopted SLURM job[\s\S]* 1 running, 0 waiting; roughly .* left\n +cases/.*: production: "
        wait_until(lambda: re.search(shown, Path("job.log").read_text()))
        Path("slow").unlink()
        assert driver.wait(300) == 0, Path("job.log").read_text()
    assert [job[1:] for job in jobs(out)] == [
        [state, "2", "2", "0123"] for state in ("CANCELLED",) * 2 + ("COMPLETED",)
    ]
    assert len(jobs(out, "baselines")) == 1
    (case,), (ledger,) = Path(out).glob("cases/*"), Path(out).glob("logs/cases/*.json")
    assert [job["state"] for job in json.loads(ledger.read_text())] == [
        "PREEMPTED",
        "CANCELLED by 1000",
        "COMPLETED",
    ]
    worlds = [(job["ranks"], job["nodes"], job["mpi"][:8]) for job in fmc.load(case).provenance]
    assert worlds == [(2, 2, "Open MPI")] * 3
    disturbed, resumed = numbers(out), density(case)

    for file in case.glob("run*.h5"):
        file.unlink()
    run(command, **environment)
    assert len(jobs(out)) == 4
    run("fmc run config.yaml --out undisturbed")
    assert disturbed == numbers(out) == numbers("undisturbed")
    assert resumed == density(case) == density(Path("undisturbed/cases", case.name))
    assert disturbed[0]["converged"] == "true"


def test_a_case_that_does_not_advance_stops_with_its_reason():
    """A rank fails at import in every job. Before that, the controller is down for one submission."""
    Path("config.yaml").write_text(SMALL)
    path = stand_in(
        "sbatch",
        f"mkdir '{Path.cwd()}/once' 2>&- && echo 'Unable to contact slurm controller' >&2 && exit 1\n"
        f'exec {shutil.which("sbatch")} "$@"',
    )
    command = "fmc run config.yaml --slurm -- --retries 1 --seconds-between-status-checks 1"
    failed = run(command, ok=False, PATH=path, **OPEN_MPI, **missing_on_rank_1("numpy"))
    assert "will be submitted later" in failed.stderr
    assert [job[1] for job in jobs("results")] == ["FAILED"] * 2
    upper = Path("results/report.html").read_text(encoding="utf-8").partition('id="efficiency"')[0]
    assert re.search(r"failed</span>: no progress in 2 attempt.* FAILED: .*a bad node", upper)


def test_the_wheel_holds_one_node_and_ctrl_c_saves_and_cancels():
    environment = dawdling()
    command = ["snakemake", "--snakefile", ROOT / "Snakefile", "--configfile", "config.yaml"]
    command += ["--workflow-profile", ROOT / "workflow/profiles/slurm", "--config", "account=0123"]
    with started(command, **environment) as driver:
        in_production(driver, "results", 1)
        driver.send_signal(signal.SIGINT)
        assert driver.wait(60) != 0
    wait_until(lambda: jobs("results", states="CANCELLED"))
    ((_, _, nodes, cpus, account),), (case,) = jobs("results"), Path("results").glob("cases/*")
    (saved,) = fmc.load(case).provenance
    assert (saved["nodes"], saved["ranks"]) == (int(nodes), int(cpus))
    assert (nodes, account) == ("1", "0123")


@pytest.fixture
def partitions():
    """Two of this test's own, so that it may close them."""
    run("scontrol create PartitionName=long Nodes=ALL MaxNodes=1 Priority=2 State=DRAIN")
    run("scontrol create PartitionName=short Nodes=ALL MaxTime=1 State=DRAIN")
    yield
    run("scancel --partition long,short")
    for name in ("long", "short"):
        wait_until(
            lambda name=name: subprocess.run(["scontrol", "delete", f"PartitionName={name}"]).returncode == 0
        )


def test_maintenance_a_hold_and_two_partitions_spend_no_retry(partitions):
    Path("config.yaml").write_text(SMALL)
    command = "fmc run config.yaml --slurm -- --retries 0 --seconds-between-status-checks 1"

    def awaits(pattern):
        wait_until(lambda: re.search(pattern, Path("job.log").read_text()) or driver.poll() is not None)
        assert driver.poll() is None, Path("job.log").read_text()

    # While `long` is down its jobs wait, and show the reason of `short`, which they do not fit.
    with started(command, SBATCH_PARTITION="long,short", **OPEN_MPI) as driver:
        awaits("will be submitted later.*Required partition not available")
        run("scontrol update PartitionName=long State=DOWN")
        run("scontrol update PartitionName=short State=UP")
        awaits("may never start: PartitionTimeLimit")
        (job,) = wait_until(lambda: jobs("results"))
        run(f"scontrol hold {job[0]}")
        awaits("may never start: JobHeld")
        run(f"scontrol release {job[0]}")
        run("scontrol update PartitionName=long State=UP")
        assert driver.wait(300) == 0, Path("job.log").read_text()
    assert [each[1:3] for each in jobs("results")] == [["COMPLETED", "1"]]


@pytest.mark.parametrize(
    ("plugin", "library", "asked"),
    [("pmix", OPEN_MPI, "sample --t-max 5"), ("pmi2", {}, "tilt --horizon 5 --beta 0")],
)
def test_a_rank_that_fails_at_import_ends_a_plain_srun(plugin, library, asked):
    command = f"srun -n 2 --mpi={plugin} fmc {asked} --map tent --out run"
    assert "a bad node" in run(command, ok=False, **library, **missing_on_rank_1("mpi4py")).stderr


def test_an_interactive_shell_outlives_any_error():
    Path("typed").write_text(
        "fmc sample --typo\nMPI4PY_LIBMPI=none fmc uniform --map tent --t-max 5 --out run\n"
    )
    in_a_terminal = "import pty, sys; pty.spawn(sys.argv[1:])"
    shell = "srun -n 2 --mpi=pmix --pty bash -c 'test -t 0 || exit 0; . ./typed; sleep 2; echo alive'"
    shown = run(f"python -c '{in_a_terminal}' {shell}").stdout
    assert re.search("--typo.*cannot load MPI.*alive", shown, re.DOTALL)


@pytest.mark.parametrize(
    ("environment", "launcher", "nodes"),
    [({}, "mpiexec", 1), (OPEN_MPI, "srun --mpi=pmix", 2)],
    ids=["wheel", "open"],
)
def test_check(environment, launcher, nodes):
    told = run("fmc check --slurm --account 0123", **environment).stdout
    assert re.search(
        f"launcher +{launcher}\n.*size 2\nnodes +{nodes} .*folder +shared.*nothing", told, re.DOTALL
    )
    assert not Path("results").exists()


def test_check_says_what_to_change():
    assert "--partition" in run("fmc check --slurm --partition nowhere", ok=False).stdout
    stand_in("no-mpi", 'exec srun --mpi=none "$@"')
    told = run(
        ["fmc", "check", "--slurm", "--launcher", Path("stand-ins/no-mpi").absolute()], ok=False
    ).stdout
    assert "world of size 1" in told
