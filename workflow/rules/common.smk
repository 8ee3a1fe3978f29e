import shlex
import sys
from pathlib import Path

import fmc_core
from fmc_core.cluster.executor import install_executor
from fmc_core.planning.cases import COMMANDS, certificate_file
from fmc_core.planning.launch import plan_for_snakemake
from fmc_core.planning.markers import remove_false_markers
from fmc_core.planning.paper import FIGURES

PLAN = plan_for_snakemake(config, workflow.config_settings)
OUT = PLAN.out
PLAN_FILE = OUT / f"plan-{PLAN.digest}.json"
ENVIRONMENT = "../../envs/environment.yaml"
USES_CONDA = any(
    "conda" in str(method).lower()
    for method in workflow.deployment_settings.deployment_method
)

if USES_CONDA:
    # The environment holds the dependencies, and fmc comes from where the workflow is.
    FMC = f"env PYTHONPATH={shlex.quote(str(Path(fmc_core.__file__).parents[1]))} python -P -m fmc_core"
else:
    FMC = f"{shlex.quote(sys.executable)} -P -m fmc_core"

if workflow.is_main_process:
    install_executor(OUT)
    for folder in remove_false_markers(PLAN):
        logger.warning(
            f"{folder} will run again: its result is missing, damaged or of a lower goal."
        )


wildcard_constraints:
    name=r"[\w-]+",
    goal=r"[0-9a-f]+",
    orbits=r"\d+",


def done(run):
    return OUT / PLAN.runs[run.folder].marker


def certificate(walk, count):
    return certificate_file(OUT / walk.folder, count)


def figure_files(name):
    return [OUT / "figures" / f"{name}.{kind}" for kind in ("pdf", "png")]


def failed_logs():
    jobs = list(workflow.scheduler.failed)
    logs = (Path(log) for job in jobs for log in job.log)
    return [log for log in logs if log.is_relative_to(OUT / "logs")]


def weights_of(wildcards):
    cantor = PLAN.paper.cantor.values() if PLAN.paper else []
    is_given = wildcards.name in [walk.name for walk in cantor]
    return [OUT / "weights" / f"{wildcards.name}.tsv"] if is_given else []


CERTIFICATES = [certificate(case.walk, case.orbits) for case in PLAN.cases]
CASE_FILES = CERTIFICATES + [
    done(run) for case in PLAN.cases for run in (case.walk, case.baseline)
]
EFFICIENCY_FILES = (
    [OUT / "efficiency.tsv", *figure_files("efficiency")] if PLAN.cases else []
)
PAPER_FILES = (
    [*map(figure_files, FIGURES), OUT / "comparison.tsv", OUT / "engines.tsv"]
    if PLAN.paper
    else []
)
