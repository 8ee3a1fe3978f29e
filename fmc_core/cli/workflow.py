"""`fmc run` and `fmc estimate`."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from fmc_core.cli import options
from fmc_core.cli.options import given, number
from fmc_core.errors import FmcError

_CLUSTER = "Cluster"


def run(
    context: typer.Context,
    config: options.Config = "quick",
    out: Annotated[Path | None, number("The results folder. Default: results.", metavar="DIR")] = None,
    slurm: Annotated[
        bool, typer.Option("--slurm", help="Submit each job to SLURM.", rich_help_panel=_CLUSTER)
    ] = False,
    account: Annotated[str | None, number("The SLURM account.", _CLUSTER, "NAME")] = None,
    partition: Annotated[str | None, number("The SLURM partition.", _CLUSTER, "NAME")] = None,
    launcher: Annotated[
        str | None, number("Starts the ranks, as 'srun --mpi=pmix'. Default: mpiexec.", _CLUSTER, "COMMAND")
    ] = None,
) -> None:
    """Run the workflow: every case, its baseline, the tables, figures and report.

    Options after -- go to Snakemake: `fmc run paper -- -n` lists the jobs and runs none.
    """
    from fmc_core.planning.launch import snakemake_command

    passed_on = context.obj[context.obj.index("--") + 1 :] if "--" in context.obj else []
    if len(context.args) < len(passed_on):  # the first of them was taken for the config
        config = "quick"
    elif len(context.args) > len(passed_on):
        raise FmcError(f"unexpected argument '{context.args[0]}'; Snakemake's options go after --")
    overrides = given(out=out and str(out), account=account, partition=partition, launcher=launcher)
    plan = _plan(config, overrides)
    print(f"{len(plan.cases)} cases, about {plan.core_hours:.2g} core-hours, into {plan.out}", flush=True)
    command = snakemake_command(plan, passed_on, slurm)
    os.execv(sys.executable, command)


def estimate(config: options.Config = "quick") -> None:
    """List a config's cases with their ranks, run time, memory and core-hours. Runs nothing."""
    from fmc_core.summaries.readable import estimate_table

    print(estimate_table(_plan(config, {})))


def _plan(config: str, overrides: dict[str, Any]) -> Any:
    from fmc_core.planning.config import find_config, read_config
    from fmc_core.planning.plan import make_plan

    return make_plan(read_config([find_config(config)], overrides))
