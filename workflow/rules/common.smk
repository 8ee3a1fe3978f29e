import shlex
import sys
from pathlib import Path

import fmc_core
from fmc_core.planning.launch import plan_for_snakemake
from fmc_core.planning.paper import FIGURES

PLAN = plan_for_snakemake(
    workflow.config_settings.configfiles, workflow.config_settings.config
)
OUT = PLAN.out
PLAN_FILE = OUT / f"plan-{PLAN.digest}.json"
ENVIRONMENT = "../../envs/environment.yaml"
SITE = {
    f"slurm_{name}": getattr(PLAN.config, name)
    for name in ("account", "partition")
    if getattr(PLAN.config, name)
}


def shell_text(path):
    return shlex.quote(str(path)).replace("{", "{{").replace("}", "}}")


if any(
    "conda" in str(method).lower()
    for method in workflow.deployment_settings.deployment_method
):
    # The environment holds the dependencies, and fmc comes from where the workflow is.
    FMC = "python -P -m fmc_core"
    FIND_FMC = f"PYTHONPATH={shell_text(Path(fmc_core.__file__).parents[1])}"
else:
    FMC = f"{shlex.quote(sys.executable)} -P -m fmc_core"
    FIND_FMC = f'PATH={shell_text(Path(sys.executable).parent)}:"$PATH"'

# Snakemake sets these to a job's cores, which here are ranks of one thread each.
shell.prefix(
    f"set -euo pipefail; export {FIND_FMC} OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1; "
)


wildcard_constraints:
    name=r"[\w-]+",
    goal=r"[0-9a-f]+",
    orbits=r"\d+",


def done(run):
    """Snakemake deletes a job's outputs before a retry, so a run's only output is this marker."""
    return OUT / run.folder / f".done-{PLAN.runs[run.folder].goal}"


def certificate(walk, count):
    return OUT / walk.folder / f"certified-{count}.json"


def figure_files(name):
    return [OUT / "figures" / f"{name}.{kind}" for kind in ("pdf", "png")]


def planned(wildcards):
    return PLAN.runs[f"{wildcards.kind}/{wildcards.name}"]


def ranks_of(wildcards, threads):
    """On this machine, no more than its cores."""
    on_cluster = workflow.non_local_exec or workflow.remote_exec
    return planned(wildcards).ranks if on_cluster else threads


def launcher_of(wildcards):
    """Nothing for one rank, which SLURM's plugin would refuse as an MPI job."""
    if planned(wildcards).ranks > 1:
        return shlex.join(shlex.split(PLAN.config.launcher))


def launch(wildcards, resources):
    is_mpi = int(resources.tasks) > 1
    return f"{resources.mpi} -n {resources.tasks}" if is_mpi else ""


def runtime_of(wildcards, attempt):
    """A retry gets longer, in case it was time that ran out."""
    longest = round(60 * PLAN.config.longest_job_hours)
    return max(min(PLAN.needs(planned(wildcards)).minutes * attempt, longest), 1)


def priority_of(wildcards):
    """The longest first, so that none is left to run alone at the end."""
    return 1 + round(3600 * PLAN.needs(planned(wildcards)).core_hours)


def weights_of(wildcards):
    cantor = PLAN.paper.cantor.values() if PLAN.paper else []
    is_given = wildcards.name in [walk.name for walk in cantor]
    return [OUT / "weights" / f"{wildcards.name}.tsv"] if is_given else []


CERTIFICATES = [certificate(case.walk, case.orbits) for case in PLAN.cases]
CASE_FILES = CERTIFICATES + [
    done(run) for case in PLAN.cases for run in (case.walk, case.baseline)
]
PAPER_FILES = (
    [*map(figure_files, FIGURES), OUT / "comparison.tsv", OUT / "engines.tsv"]
    if PLAN.paper
    else []
)
