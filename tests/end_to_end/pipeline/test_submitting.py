"""Launchers, profiles and requests, with stand-ins for SLURM's commands."""

import json
import re
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from snakemake.cli import parse_args
from support import ROOT, refusal, run, stand_in

from fmc_core import FmcError
from fmc_core.pipeline.cluster import slurm
from fmc_core.pipeline.cluster.command import snakemake_command
from fmc_core.pipeline.cluster.launchers import Library, choose_launcher
from fmc_core.pipeline.cluster.site import Site
from fmc_core.pipeline.planning.config import read_config
from fmc_core.pipeline.planning.plan import make_plan

WHEEL, OPEN_MPI = Library("MPICH", "5.0.2", is_wheel=True), Library("Open MPI", "5.0.3")
SITES_MPICH = Library("MPICH", "4.1.2")


@pytest.fixture
def a_site(monkeypatch):
    def install(offers="none pmi2 pmix", mpiexec="mpiexec (Open MPI) 5.0.3", sinfo=""):
        stand_in("srun", f"for each in {offers}; do echo srun: $each >&2; done")
        stand_in("scontrol", "echo 'MpiDefault = none'")
        stand_in("sinfo", f"echo '{sinfo}'")
        stand_in("sbatch", "touch queued")
        monkeypatch.setenv("PATH", stand_in("mpiexec", f"echo '{mpiexec}'"))

    return install


def plan(**keys):
    return make_plan(read_config([], {"map": "tent", "t_max": 8} | keys))


@pytest.mark.parametrize(
    ("library", "site", "launcher", "keeps_to_one_node"),
    [
        (WHEEL, {}, "^mpiexec$", True),
        (OPEN_MPI, {}, "^srun --mpi=pmix$", False),
        (OPEN_MPI, {"offers": "pmi2 pmix_v3"}, "^srun --mpi=pmix_v3$", False),
        (OPEN_MPI, {"offers": "none pmi2"}, "stand-ins/mpiexec$", False),
        (SITES_MPICH, {"mpiexec": "HYDRA build details"}, "stand-ins/mpiexec$", False),
    ],
)
def test_the_default_launcher_follows_the_library_and_srun(
    a_site, library, site, launcher, keeps_to_one_node
):
    a_site(**site)
    chosen = choose_launcher(None, library, on_slurm=True)
    assert re.search(launcher, str(chosen)) and chosen.keeps_to_one_node == keeps_to_one_node


@pytest.mark.parametrize(
    ("library", "launcher", "reason"),
    [
        (WHEEL, "srun --mpi pmix", "no PMIx"),
        (WHEEL, "srun", "a world of its own"),
        (WHEEL, "stand-ins/mpiexec", "is Open MPI's"),
        (OPEN_MPI, "mpiexec", "is MPICH's"),
        (OPEN_MPI, "srun --mpi=pmi2", "only through --mpi=pmix"),
        (SITES_MPICH, "srun --mpi=cray_shasta", "does not offer"),
    ],
)
def test_pairs_known_to_fail_are_refused(a_site, library, launcher, reason):
    a_site()
    with pytest.raises(FmcError, match=reason):
        choose_launcher(launcher, library, on_slurm=True)


def test_a_refusal_comes_before_anything_is_queued():
    stand_in("sbatch", "touch queued")
    path = stand_in("srun", "echo pmix")
    assert "cannot start the mpich wheel" in refusal(
        "fmc run --slurm --launcher 'srun --mpi=pmix'", PATH=path
    )
    assert "cannot load MPI" in refusal("fmc run --slurm", PATH=path, MPI4PY_LIBMPI="libnone.so")
    for name in ("100%j", "it's $(mine)"):
        assert "would misread" in refusal(["fmc", "run", "--slurm", "--out", name], PATH=path)
    assert not Path("queued").exists() and not Path("results").exists()


def test_a_job_fits_its_partition_and_grows_with_what_ran_out(a_site):
    a_site(
        sinfo="poor|1|8|4000|infinite\nbig|4|128|500000|infinite\nsmall*|9|12|64000|2:30:00\nsmall*|2|24|96000|2:30:00"
    )
    wide = plan(walkers=64, ranks=64)
    (walk,) = wide.sampled
    # 24 CPUs give three walkers to a rank, for which 22 ranks are enough.
    assert [Site(wide, True, name).request(walk).ranks for name in (None, "big")] == [22, 64]
    spanning = plan(walkers=256, ranks=256, launcher="srun --mpi=pmi2")
    assert Site(spanning, True).request(spanning.sampled[0]).ranks == 128
    first = Site(wide, True).request(walk)
    ledger = Path("results/logs", f"{walk.folder}.jobs.json")
    ledger.parent.mkdir(parents=True)
    ended = [
        {"marker": "", "work_before": 0, "state": state} for state in ["OUT_OF_MEMORY", *["TIMEOUT"] * 4]
    ]
    ledger.write_text(json.dumps(ended))
    assert Site(wide, True).request(walk) == (22, 150, 2 * first.megabytes)
    assert Site(wide, True, "big").request(walk).minutes == 16 * first.minutes
    ledger.write_text(json.dumps(ended[:1] * 4))
    assert Site(wide, True, "poor").request(walk)[::2] == (1, 4000)


def test_a_job_is_sized_for_where_sbatch_will_send_it(a_site, monkeypatch):
    a_site(sinfo="main*|9|64|500000|infinite|1-infinite\nfew|9|8|64000|9:00:00|1-2\nbrief|9|64|500000|5:00|1")
    wide = plan(walkers=256, ranks=256, launcher="srun --mpi=pmi2")

    def ranks(names=None):
        return Site(wide, True, names).request(wide.sampled[0]).ranks

    assert [ranks(names) for names in (None, "few", "brief", "brief,few")] == [256, 16, 64, 16]
    monkeypatch.setenv("SBATCH_PARTITION", "few")
    assert (ranks(), ranks("main")) == (16, 256)


def test_queries_go_to_the_cluster_that_sbatch_uses(monkeypatch):
    for program in ("squeue", "sacct", "sinfo"):
        monkeypatch.setenv("PATH", stand_in(program, f'echo {program} "$@" >>asked'))
    monkeypatch.setenv("SBATCH_CLUSTERS", "far")
    slurm.list_jobs("name", ["7"])
    slurm.partition(None)
    assert re.findall(r"^(\w+) .*--clusters=far", Path("asked").read_text(), re.M) == [
        "squeue",
        "sacct",
        "sinfo",
    ]


def test_an_account_that_takes_no_job_is_told_from_a_full_queue(a_site):
    a_site()
    stand_in("sbatch", "cat >/dev/null; echo 'sbatch: error: AssocMaxSubmitJobLimit' >&2; exit 1")
    stand_in("sacctmgr", "exit 1")
    # The user has a job in one account, and none in the other.
    path = stand_in("squeue", 'case "$*" in *--account=full*) echo 7; esac')
    assert "try again later" in run("fmc check --slurm --account full", ok=False, PATH=path).stdout
    assert "set --account" in run("fmc check --slurm --account shut", ok=False, PATH=path).stdout
    Path("config.yaml").write_text("map: tent\nt_max: 5\n")
    command = "fmc run config.yaml --slurm --account shut -- --seconds-between-status-checks 1"
    assert "has none queued; set --account" in run(command, ok=False, timeout=120, PATH=path).stderr


@pytest.mark.parametrize(
    "way", ["--profile site", "--profile=site", "--workflow-profile site", "environment"]
)
def test_a_sites_profile_is_laid_over_ours(a_site, monkeypatch, way):
    a_site()
    Path("site").mkdir()
    Path("site/config.yaml").write_text("executor: slurm\njobs: 7\nslurm-qos: long\n")
    if way == "environment":
        monkeypatch.setenv("SNAKEMAKE_PROFILE", "site")
    command = snakemake_command(plan(), [] if way == "environment" else way.split(), slurm=False).words
    given = parse_args(command[command.index("snakemake") + 1 :])[1]
    assert (given.executor, given.jobs, given.slurm_qos) == ("slurm", 7, "long")
    assert (given.retries, given.keep_going, given.latency_wait) == (5, True, 60)


def test_check_on_this_machine():
    assert re.search(
        "size 2\nnodes +1 .*\nresults folder +shared\nto change +nothing", run("fmc check").stdout
    )
    # The ranks look for the folder where it is not, as on a node that does not mount it.
    stand_in("elsewhere", 'for word; do set -- "$@" "${word%%/.check-*}"; shift; done; exec mpiexec "$@"')
    told = run("fmc check --launcher stand-ins/elsewhere", ok=False).stdout
    assert "NOT shared" in told and "--out" in told


@pytest.mark.parametrize("name", ["numba", "llvmlite", "snakemake-executor-plugin-slurm"])
def test_packages_whose_insides_we_use_are_bound_to_the_tested_series(name):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (allowed,) = (each.specifier for each in map(Requirement, project["dependencies"]) if each.name == name)
    tested = Version(metadata.version(name))
    assert tested in allowed and f"{tested.major}.{tested.minor + 1}" not in allowed
