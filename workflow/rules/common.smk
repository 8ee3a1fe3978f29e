import shlex
import sys
from pathlib import Path

import fmc_core
from fmc_core.pipeline.cluster import driver
from fmc_core.pipeline.cluster.submission import install_executor
from fmc_core.pipeline.planning.cases import certificate_file
from fmc_core.pipeline.planning.launch import Planning
from fmc_core.pipeline.planning.markers import remove_false_markers
from fmc_core.pipeline.paper.runs import FIGURES
from fmc_core.pipeline.planning.scans import scanned_maps

if workflow.is_main_process:
    driver.keep_saying(
        "Listing the jobs...", logger.info, until=lambda: workflow.scheduler
    )

PLANNING = Planning(config, workflow.config_settings)
PLAN = PLANNING.plan
OUT = PLAN.out
PLAN_FILE = OUT / f"plan-{PLAN.digest}.json"
ENVIRONMENT = "../../envs/environment.yaml"
USES_CONDA = any(
    "conda" in str(method).lower()
    for method in workflow.deployment_settings.deployment_method
)

if USES_CONDA:
    # The environment holds the dependencies, and fmc comes from where the workflow is.
    FMC = f"env PYTHONPATH={shlex.quote(str(Path(fmc_core.__file__).parents[1]))} python {shlex.join(driver.COMMAND)}"
else:
    FMC = shlex.join([sys.executable, *driver.COMMAND])

if workflow.is_main_process:
    install_executor(OUT)
    for folder in remove_false_markers(PLAN):
        logger.warning(
            f"{folder} will run again: its result is missing, damaged or not the one planned."
        )


wildcard_constraints:
    kind="|".join({run.method.folder for run in PLAN.runs.values()}),
    name=r"[\w-]+",
    goal=r"[0-9a-f]+",
    orbits=r"\d+",


def done(run):
    return OUT / PLAN.runs[run.folder].marker


def certificate(run, count):
    return certificate_file(OUT / run.folder, count)


def figure_files(name):
    return [OUT / "figures" / f"{name}.{kind}" for kind in ("pdf", "png")]


def failed_logs():
    jobs = list(workflow.scheduler.failed)
    logs = (Path(log) for job in jobs for log in job.log)
    return [log for log in logs if log.is_relative_to(OUT / "logs")]


def frozen_plan(wildcards, output):
    """It takes `output` so that Snakemake does not run a job again when only this has changed."""
    return PLANNING.file() if is_executing() else "PLAN"


def is_executing():
    """The executor is not known until this file has been read."""
    return workflow.executor_plugin and not (workflow.dryrun or workflow.touch)


def for_the_driver(files):
    """A cluster's job reads this file too, but makes no summary, and listing 30,000 files takes seconds."""
    return list(files) if workflow.is_main_process else []


CERTIFICATES = for_the_driver(
    certificate(case.run, case.orbits) for case in PLAN.cases if case.orbits
)
CASE_FILES = CERTIFICATES + for_the_driver(
    done(run) for case in PLAN.cases for run in case.runs
)
SCAN_FILES = [OUT / "scan.tsv"] + for_the_driver(
    figure_files(name)
    for each in scanned_maps(PLAN)
    for name in (*each.figures.values(), *each.fits.values())
)
SCAN_FILES += [OUT / "fit.tsv", OUT / "fit.txt"] if PLAN.config.fit else []
OVERVIEWS = {run.method.overview for run in PLAN.sampled} - {None}
EFFICIENCY_FILES = (
    [OUT / "efficiency.tsv", OUT / "efficiency.md", *figure_files("efficiency")]
    if PLAN.compared
    else []
)
PAPER_FILES = (
    [
        *map(figure_files, FIGURES),
        OUT / "comparison.tsv",
        OUT / "comparison.md",
        OUT / "engines.tsv",
        *(OUT / f"weights/{walk.name}.tsv" for walk in PLAN.paper.cantor.values()),
    ]
    if PLAN.paper
    else []
)
