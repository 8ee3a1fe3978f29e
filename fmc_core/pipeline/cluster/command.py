"""The Snakemake command behind `fmc run`."""

import json
import logging
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fmc_core.errors import FmcError
from fmc_core.pipeline.cluster.site import Site
from fmc_core.pipeline.cluster.slurm import require_sbatch
from fmc_core.pipeline.planning.cases import digest
from fmc_core.pipeline.planning.config import bundled
from fmc_core.pipeline.planning.frozen import freeze, moved_to
from fmc_core.pipeline.planning.launch import plan_variable
from fmc_core.pipeline.planning.plan import Plan
from fmc_core.runtime.storage.atomic import write_atomically

# sbatch expands these after a %, and Snakemake leaves a path that has an apostrophe open to the shell.
_UNSAFE_IN_JOBS = re.compile(r"""%\d*[%AabJjNnstux]|[\\\n]|^(?=.*')(?=.*[$`"])""")
_log = logging.getLogger("fmc")


class Command(NamedTuple):
    words: list[str]
    environment: dict[str, str]  # to add
    is_dry: bool
    runs_jobs_here: bool  # with this very Python


def snakemake_command(plan: Plan, options: Sequence[str], slurm: bool) -> Command:
    """It runs inside the results folder, so that its name, whatever it holds, never meets a shell or a
    wildcard, and the folder can be moved."""
    options, profiles = _take_profiles(options)
    executor, is_dry, has_own_environment = _read_options(options, profiles)
    is_remote = slurm or executor not in (None, "local", "dryrun", "touch")
    if not is_dry:
        _check_site(plan, slurm or executor == "slurm", has_own_environment)
    # A copy, so that editing the config does not reach jobs that are still queued.
    content = plan.config.model_dump(mode="json", exclude_none=True) | {"out": "."}
    copy = plan.out.absolute() / ".snakemake" / f"config-{digest(content)}.json"
    write_atomically(copy, json.dumps(content))
    environment = {plan_variable(content): str(freeze(moved_to(plan, Path()), plan.out))}
    workflow = bundled("workflow")
    ours = workflow / "profiles" / ("slurm" if is_remote else "local")
    command = [sys.executable, "-P", "-m", "snakemake", f"--configfile={copy}"]
    command += [f"--snakefile={workflow / 'Snakefile'}", f"--directory={plan.out.absolute()}"]
    # Later profiles win, key by key. A --workflow-profile among the options replaces this one.
    command += [*(f"--profile={profile}" for profile in [ours, *profiles]), "--workflow-profile=none"]
    words = [*command, *["--executor=slurm"] * slurm, *options]
    runs_jobs_here = not (is_remote or is_dry or has_own_environment)
    return Command(words, environment, is_dry, runs_jobs_here)


def _take_profiles(options: Sequence[str]) -> tuple[list[str], list[str]]:
    """Snakemake ignores $SNAKEMAKE_PROFILE once it is given a profile, and it will be given ours."""
    others, profiles, words = [], [], iter(options)
    for word in words:
        name, equals, value = word.partition("=")
        if name == "--profile":
            profiles.append(value if equals else next(words, ""))
        else:
            others.append(word)
    profiles = profiles or list(filter(None, [os.environ.get("SNAKEMAKE_PROFILE")]))
    return others, [profile for profile in profiles if profile != "none"]


def _read_options(options: Sequence[str], profiles: list[str]) -> tuple[str | None, bool, bool]:
    """The executor, whether it is a dry run, and whether conda or a container holds the jobs."""
    if not options and not profiles:
        return None, False, False
    from snakemake.cli import get_argument_parser, get_profile_dir

    own = get_argument_parser().parse_args(options).workflow_profile
    for profile in profiles:
        if not profile or not get_profile_dir(profile):
            raise FmcError(f"there is no Snakemake profile '{profile}': give a folder that has a config.yaml")
    given = get_argument_parser([*profiles, *[own] * bool(own and get_profile_dir(own))]).parse_args(options)
    return given.executor, given.dryrun, bool(given.software_deployment_method or given.use_conda)


def _check_site(plan: Plan, on_slurm: bool, has_own_environment: bool) -> None:
    if on_slurm:
        require_sbatch("submit")
    if on_slurm and _UNSAFE_IN_JOBS.search(path := str(plan.out.resolve())):
        raise FmcError(
            f"a SLURM job would misread the path {path}; choose one without %, backslashes and apostrophes"
        )
    if all(run.ranks == 1 for run in plan.runs.values()):
        return
    launcher = Site(plan, on_slurm, can_probe=not has_own_environment).launcher
    if on_slurm:
        one_node = ", so each job keeps to one node" * launcher.keeps_to_one_node
        _log.info("the launcher is %s%s", launcher, one_node)
