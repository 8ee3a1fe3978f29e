"""`fmc run`, `fmc estimate` and `fmc check`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fmc_core.cli import warm
from fmc_core.errors import FmcError
from fmc_core.runtime.progress import Progress
from fmc_core.runtime.terminal import options
from fmc_core.runtime.terminal.display import showing_progress
from fmc_core.runtime.terminal.options import given, number

if TYPE_CHECKING:
    from fmc_core.pipeline.planning.plan import Plan

_CLUSTER = "Cluster"
_Out = Annotated[Path | None, number("The results folder. Default: results.", metavar="DIR")]
_Slurm = Annotated[bool, typer.Option("--slurm", help="Submit to SLURM.", rich_help_panel=_CLUSTER)]
_Account = Annotated[str | None, number("The SLURM account.", _CLUSTER, "NAME")]
_Partition = Annotated[str | None, number("The SLURM partition.", _CLUSTER, "NAME")]
_LAUNCHER_HELP = "Starts the ranks, as 'srun --mpi=pmix'. Default: chosen."
_Launcher = Annotated[str | None, number(_LAUNCHER_HELP, _CLUSTER, "COMMAND")]


def run(
    context: typer.Context,
    config: options.Config = "quick",
    out: _Out = None,
    slurm: _Slurm = False,
    account: _Account = None,
    partition: _Partition = None,
    launcher: _Launcher = None,
) -> None:
    """Run the workflow: every case, its baseline, the tables, figures and report.

    Options after -- go to Snakemake: `fmc run paper -- -n` lists the jobs and runs none.
    """
    from fmc_core.pipeline.cluster.command import snakemake_command
    from fmc_core.pipeline.cluster.ledger import DRIVER_FOLDER
    from fmc_core.runtime.storage.lock import wait_until_free

    passed_on = context.obj[context.obj.index("--") + 1 :] if "--" in context.obj else []
    if len(context.args) < len(passed_on):  # the first of them was taken for the config
        config = "quick"
    elif len(context.args) > len(passed_on):
        raise FmcError(f"unexpected argument '{context.args[0]}'; Snakemake's options go after --")
    overrides = given(out=out and str(out), account=account, partition=partition, launcher=launcher)
    plan = _plan(config, overrides)
    print(f"{len(plan.cases)} cases, about {plan.core_hours:.2g} core-hours, into {plan.out}", flush=True)
    command = snakemake_command(plan, passed_on, slurm)
    if not command.is_dry:
        wait_until_free(plan.out / DRIVER_FOLDER)  # before Snakemake looks at what is left to do
    if command.runs_jobs_here:
        warm.start()
    os.execve(sys.executable, command.words, os.environ | command.environment)


def estimate(config: options.Config = "quick") -> None:
    """List a config's cases with their ranks, run time, memory and core-hours. Runs nothing."""
    from fmc_core.pipeline.summaries.status import estimate_table

    print(estimate_table(_plan(config, {})))


def check(
    config: Annotated[str | None, typer.Argument(metavar="CONFIG", help="Take the settings from it.")] = None,
    out: _Out = None,
    slurm: _Slurm = False,
    account: _Account = None,
    partition: _Partition = None,
    launcher: _Launcher = None,
) -> None:
    """Run one tiny job of two ranks as the workflow would, and say what to change."""
    from fmc_core.pipeline.cluster.check import check
    from fmc_core.pipeline.planning.config import find_config, read_config

    overrides = given(out=out and str(out), account=account, partition=partition, launcher=launcher)
    found = check(read_config([find_config(config)] if config else [], overrides), slurm)
    lines = [*found.facts.items(), *(("note", text) for text in found.advice)]
    lines += [("to change", text) for text in found.changes or ["nothing"]]
    print("\n".join(f"{name:<15} {text}" for name, text in lines))
    if found.changes:
        raise typer.Exit(1)


def _plan(config: str, overrides: dict[str, object]) -> "Plan":
    from fmc_core.pipeline.planning.config import find_config, read_config
    from fmc_core.pipeline.planning.plan import make_plan

    with showing_progress(quiet=False) as display:
        display(Progress.uncounted("planning"))
        checked = read_config([find_config(config)], overrides)
        return make_plan(checked, lambda count: display(Progress.uncounted(f"planning: {count:,} cases")))
