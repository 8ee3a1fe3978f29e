"""Between a plan and Snakemake: the command that starts it, and the plan's record in the results."""

import json
import os
import shlex
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fmc_core.errors import FmcError
from fmc_core.planning.cases import digest
from fmc_core.planning.config import WorkflowConfig, bundled, find_config, read_config
from fmc_core.planning.plan import Plan, make_plan
from fmc_core.storage.atomic import write_atomically

_PROFILE_OPTIONS = ("--profile", "--workflow-profile")


def search_path() -> str:
    """This environment's programs come first: the mpich wheel's library needs the wheel's `mpiexec`."""
    return os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])


def snakemake_command(plan: Plan, options: Sequence[str], slurm: bool) -> list[str]:
    """It runs inside the results folder, so that its name, whatever it holds, never meets a shell or a
    wildcard, and the folder can be moved."""
    names = {option.partition("=")[0] for option in options}
    slurm = slurm or "slurm" in options or "--executor=slurm" in options
    if not names & {"-n", "--dry-run", "--dryrun", *_PROFILE_OPTIONS}:
        _check_programs(plan, slurm)
    # A copy, so that editing the config does not reach jobs that are still queued.
    content = plan.config.model_dump(mode="json", exclude_none=True) | {"out": "."}
    frozen = plan.out.absolute() / ".snakemake" / f"config-{digest(content)}.json"
    write_atomically(frozen, json.dumps(content))
    workflow = bundled("workflow")
    command = [sys.executable, "-P", "-m", "snakemake", f"--configfile={frozen}"]
    command += [f"--snakefile={workflow / 'Snakefile'}", f"--directory={plan.out.absolute()}"]
    if not names.intersection(_PROFILE_OPTIONS):
        command.append(f"--workflow-profile={workflow / 'profiles' / ('slurm' if slurm else 'local')}")
    return [*command, *options]


def _check_programs(plan: Plan, slurm: bool) -> None:
    launcher = shlex.split(plan.config.launcher)[0]
    if slurm and not shutil.which("sbatch"):
        raise FmcError("sbatch is not on the PATH; submit from a login node, or leave out --slurm")
    if any(run.ranks > 1 for run in plan.runs.values()) and not shutil.which(launcher, path=search_path()):
        raise FmcError(f"the launcher {launcher} is not on the PATH; install fmc[mpich], or set --launcher")


def plan_for_snakemake(files: Sequence[Path], overrides: Mapping[str, Any]) -> Plan:
    """The files are read again here, since Snakemake's reading rounds decimals to doubles."""
    try:
        plan = make_plan(read_config(files or [find_config("quick")], overrides))
        if set("{}") & set(plan.config.out):
            raise FmcError("Snakemake takes braces in out for wildcards; use fmc run --out")
    except FmcError as error:
        sys.exit(f"error: {error}")
    return plan


def write_plan(file: Path, config: str) -> None:
    """Only one is kept, so that going back to an earlier config rebuilds the summaries too."""
    write_atomically(file, json.dumps(json.loads(config), indent=2) + "\n")
    for other in plan_files(file.parent):
        if other != file:
            other.unlink()


def plan_files(results: Path) -> list[Path]:
    return sorted(results.glob("plan-" + "[0-9a-f]" * 8 + ".json"))


def read_plan(file: Path) -> Plan:
    return make_plan(WorkflowConfig.checked(json.loads(file.read_text()) | {"out": str(file.parent)}))
