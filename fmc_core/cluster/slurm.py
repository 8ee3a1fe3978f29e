"""Asks SLURM's commands. Any of them may be missing, fail or hang, and then there is no answer."""

import os
import re
import shutil
import subprocess
from collections.abc import Collection, Sequence
from typing import NamedTuple

from fmc_core.errors import FmcError

MISSES_TO_FORGET = 3  # some sites serve squeue from a cache, which lacks the newest jobs
_PATIENCE_SECONDS = 60
# A user's defaults for these commands could hide our jobs, or change the columns.
_FILTERS = ("SQUEUE_", "SACCT_", "SINFO_", "SCANCEL_")
FORGOTTEN, REFUSED = "FORGOTTEN", "REFUSED"  # our own: SLURM no longer lists the job, or never took it
_ENDINGS = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY"}
_ENDINGS |= {"PREEMPTED", "REVOKED", "SPECIAL_EXIT", "TIMEOUT", FORGOTTEN, REFUSED}
_PASSING_TROUBLE = re.compile(
    "unable to contact slurm|timed out|temporarily|zero bytes|connection (refused|reset|failure)"
    "|standby mode|maxsubmit|grpsubmit",
    re.IGNORECASE,
)


class Listed(NamedTuple):
    state: str
    reason: str = ""  # why it waits
    comment: str = ""


class Listing(NamedTuple):
    jobs: dict[str, Listed]
    is_whole: bool  # squeue answered, so a job that is not here is neither queued nor running


class Nodes(NamedTuple):
    number: int
    cpus: int  # of each
    megabytes: int


class Partition(NamedTuple):
    kinds: list[Nodes]
    most_minutes: int | None


def ask(*command: str) -> str | None:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_FILTERS)}
    try:
        done = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if done.returncode else done.stdout + done.stderr


def require_sbatch(action: str) -> None:
    if not shutil.which("sbatch"):
        raise FmcError(f"sbatch is not on the PATH; {action} from a login node, or leave out --slurm")


def has_ended(state: str) -> bool:
    """sacct writes `CANCELLED by 1000`, and marks a shortened word with a plus."""
    return state.partition(" ")[0].rstrip("+") in _ENDINGS


def will_pass(refusal: str) -> bool:
    """Whether sbatch's complaint is of an outage or a full queue, and not of the request."""
    return bool(_PASSING_TROUBLE.search(refusal))


def is_mistyped(refusal: str) -> bool:
    return bool(re.search("invalid (account|partition|qos)", refusal, re.IGNORECASE))


def will_never_start(reason: str) -> bool:
    """Many sites queue a job that asks for more than any job may have."""
    return bool(re.match(r"PartitionTimeLimit|(QOS|Assoc)Max\w+PerJob", reason))


def list_jobs(name: str, expected: Collection[str], options: Sequence[str] = ()) -> Listing:
    """The jobs of that name. The accounts are asked only for what squeue does not tell."""
    queue = ask(
        "squeue", "--format=%i|%T|%r|%k", "--states=all", "--all", "--noheader", "--name", name, *options
    )
    jobs = _parse_jobs(queue)
    if missing := [job for job in expected if job not in jobs]:
        selection = ("--name", name, f"--jobs={','.join(missing)}", *options)
        accounts = ask("sacct", "-X", "--parsable2", "--noheader", "--format=JobIdRaw,State", *selection)
        # The accounts can show a job as running for ever, after the controller has lost it.
        jobs |= {job: listed for job, listed in _parse_jobs(accounts).items() if has_ended(listed.state)}
    return Listing(jobs, queue is not None)


def _parse_jobs(text: str | None) -> dict[str, Listed]:
    rows = ([cell.strip() for cell in line.split("|", 3)] for line in (text or "").splitlines())
    jobs = {row[0]: Listed(*row[1:]) for row in rows if len(row) > 1 and row[0].isdigit()}
    # squeue writes None where there is no reason.
    return {job: each._replace(reason="") if each.reason == "None" else each for job, each in jobs.items()}


def mpi_plugins() -> set[str] | None:
    """Every word of `srun --mpi=list`, whose layout differs between releases."""
    text = ask("srun", "--mpi=list")
    return set(re.findall(r"\w+", text)) if text else None


def default_mpi_plugin() -> str | None:
    if chosen := os.environ.get("SLURM_MPI_TYPE"):
        return chosen
    found = re.search(r"^MpiDefault\s*=\s*(\S+)", ask("scontrol", "show", "config") or "", re.MULTILINE)
    return found and found[1].replace("(null)", "none")


def partition(names: str | None) -> Partition | None:
    """Of a comma-separated list, whichever offers most. With no name, the default one."""
    text = ask("sinfo", "--noheader", "--exact", "--all", "--format=%P|%D|%c|%m|%l") or ""
    rows = [
        row
        for row in re.findall(r"^([^|*\n]+)(\*?)\|(\d+)\|(\d+)\+?\|(\d+)\+?\|(\S+)", text, re.MULTILINE)
        if (row[0] in names.split(",") if names else row[1])
    ]
    if not rows:
        return None
    limits = [_minutes(row[5]) for row in rows]
    return Partition(
        kinds=[Nodes(*map(int, row[2:5])) for row in rows],
        most_minutes=None if None in limits else max(limit or 0 for limit in limits),
    )


def _minutes(limit: str) -> int | None:
    found = re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):\d+", limit)
    if not found:
        return None
    days, hours, minutes = (int(part or 0) for part in found.groups())
    return (24 * days + hours) * 60 + minutes
