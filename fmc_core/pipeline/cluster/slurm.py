"""Asks SLURM's commands. Any of them may be missing, fail or hang, and then there is no answer."""

import getpass
import math
import os
import re
import shutil
import subprocess
from collections.abc import Collection
from typing import NamedTuple

from fmc_core.errors import FmcError

MISSES_TO_FORGET = 3  # some sites serve squeue from a cache, which lacks the newest jobs
_PATIENCE_SECONDS = 60
# A user's defaults for these commands could hide our jobs, or change the columns.
_FILTERS = ("SQUEUE_", "SACCT_", "SINFO_", "SCANCEL_")
FORGOTTEN, REFUSED = "FORGOTTEN", "REFUSED"  # our own: SLURM no longer lists the job, or never took it
_ENDINGS = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY"}
_ENDINGS |= {"PREEMPTED", "SPECIAL_EXIT", "TIMEOUT", FORGOTTEN, REFUSED}
_ELSEWHERE = "REVOKED"  # a job's state at its origin, while another cluster of the federation has it
SHUT_ACCOUNT = "SLURM takes no job of this account, though it has none queued; set --account to yours"
_PASSING_TROUBLE = re.compile(
    "unable to contact slurm|timed out|temporarily|zero bytes|connection (refused|reset|failure)"
    "|standby mode|rate limit|maxsubmit|grpsubmit|maxjobcount"
    "|required (partition|node) not available|partition in down state|submissions disabled",
    re.IGNORECASE,
)
_BEYOND_A_LIMIT = r"PartitionTimeLimit|(QOS|Assoc)Max\w+PerJob"
# Why a job may wait for ever, and what to do. Each can also pass, as when a partition's nodes come back.
_DOUBTFUL_REASONS = {
    _BEYOND_A_LIMIT: "lower longest_job_hours or ranks",
    r"PartitionNodeLimit|PartitionConfig|BadConstraints|MaxMemPerLimit|QOSMin|\w+PerNode": (
        "choose another partition, or other ranks"
    ),
    "QOSNotAllowed|AccountNotAllowed|InvalidQOS|InvalidAccount": "choose another account, QOS or partition",
    r"(?i:.*held)|JobHold": "release it with scontrol, or ask the site",
}
# As srun, SLURM's daemon, and fmc itself say it.
_OUT_OF_MEMORY = re.compile("out of memory|oom[-_]kill", re.IGNORECASE)
# The last column is the nodes of a job: 1-infinite, 1-4, or 1.
_PARTITION_ROW = re.compile(
    r"^([^|*\n]+)(\*?)\|(\d+)\|(\d+)\+?\|(\d+)\+?\|([^|\s]+)(?:\|(?:\d+-)?(\d+)$)?", re.MULTILINE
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
    most_nodes: int | None  # for one job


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
    """Whether sbatch's complaint is of an outage, maintenance or a full queue, and not of the request."""
    return bool(_PASSING_TROUBLE.search(refusal))


def is_mistyped(refusal: str) -> bool:
    is_invalid = re.search("invalid (account|partition|qos)", refusal, re.IGNORECASE)
    return bool(is_invalid) or SHUT_ACCOUNT in refusal


def is_refusal_of_the_account(refusal: str, account: str | None, clusters: str | None = None) -> bool:
    """Sites shut an account by allowing it no jobs, and then answer as they do when its queue is full."""
    if "AssocMaxSubmitJobLimit" not in refusal:
        return False
    user = getpass.getuser()
    default = ("sacctmgr", "--noheader", "--parsable2", "show", "user", user, "format=DefaultAccount")
    account = account or os.environ.get("SBATCH_ACCOUNT") or (ask(*default) or "").strip()
    whose = [f"--user={user}", *[f"--account={account}"] * bool(account)]
    queue = ask("squeue", "--format=%i", "--all", "--noheader", *whose, *cluster_options(clusters))
    return queue is not None and not re.search(r"^\d", queue, re.MULTILINE)


def advice_on_waiting(reason: str) -> str | None:
    """None for a job that only awaits its turn."""
    return next((advice for pattern, advice in _DOUBTFUL_REASONS.items() if re.match(pattern, reason)), None)


def will_never_start(job: str, reason: str, clusters: str | None = None) -> bool:
    """Many sites queue a job that asks for more than any job may have. But in several partitions, its reason
    is only that of the last one tried."""
    if not re.match(_BEYOND_A_LIMIT, reason):
        return False
    which = (f"--jobs={job}", *cluster_options(clusters))
    partitions = ask("squeue", "--format=%P", "--all", "--noheader", *which)
    return bool(partitions and partitions.strip() and "," not in partitions)


def ran_out_of_memory(job: str, logs: str, clusters: str | None = None) -> bool:
    """Under srun only the step is OUT_OF_MEMORY, and its job has merely FAILED."""
    which = (f"--jobs={job}", *cluster_options(clusters))
    steps = ("sacct", "--parsable2", "--noheader", "--format=State", *which)
    return bool(_OUT_OF_MEMORY.search(logs)) or "OUT_OF_ME" in (ask(*steps) or "")


def cluster_options(clusters: str | None) -> list[str]:
    """So that a command looks where sbatch sends our jobs."""
    clusters = clusters or os.environ.get("SLURM_CLUSTERS") or os.environ.get("SBATCH_CLUSTERS")
    return [f"--clusters={clusters}"] if clusters else []


def list_jobs(name: str, expected: Collection[str], clusters: str | None = None) -> Listing:
    """The jobs of that name. The accounts are asked only for what squeue does not tell."""
    selection = ["--name", name, *(cluster_options(clusters) or ["--federation"])]
    queue = ask("squeue", "--format=%i|%T|%r|%k", "--states=all", "--all", "--noheader", *selection)
    jobs = _parse_jobs(queue)
    if missing := [job for job in expected if job not in jobs or jobs[job].state == _ELSEWHERE]:
        selection.append(f"--jobs={','.join(missing)}")
        accounts = ask("sacct", "-X", "--parsable2", "--noheader", "--format=JobIdRaw,State", *selection)
        # The accounts can show a job as running for ever, after the controller has lost it.
        jobs |= {job: listed for job, listed in _parse_jobs(accounts).items() if has_ended(listed.state)}
    return Listing(jobs, queue is not None)


def _parse_jobs(text: str | None) -> dict[str, Listed]:
    rows = ([cell.strip() for cell in line.split("|", 3)] for line in (text or "").splitlines())
    # A job that a sibling cluster runs is listed twice, and the sibling's row counts.
    in_order = sorted((row for row in rows if len(row) > 1), key=lambda row: row[1] != _ELSEWHERE)
    jobs = {row[0]: Listed(*row[1:]) for row in in_order if row[0].isdigit()}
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


def partition(names: str | None, clusters: str | None = None) -> Partition | None:
    """With no name, the one that sbatch takes. Of a comma-separated list, that which allows the most time:
    a job that took the best of each might fit none."""
    names = names or os.environ.get("SBATCH_PARTITION")
    columns = "--format=%P|%D|%c|%m|%l|%s"
    text = ask("sinfo", "--noheader", "--exact", "--all", columns, *cluster_options(clusters))
    found: dict[str, Partition] = {}
    for name, is_default, *nodes, limit, most_nodes in _PARTITION_ROW.findall(text or ""):
        if name in names.split(",") if names else is_default:
            empty = Partition([], _minutes(limit), int(most_nodes) if most_nodes else None)
            found.setdefault(name, empty).kinds.append(Nodes(*map(int, nodes)))

    def offer(each: Partition) -> tuple[float, int]:
        minutes = math.inf if each.most_minutes is None else each.most_minutes
        return minutes, sum(kind.number * kind.cpus for kind in each.kinds)

    return max(found.values(), key=offer, default=None)


def _minutes(limit: str) -> int | None:
    found = re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):\d+", limit)
    if not found:
        return None
    days, hours, minutes = (int(part or 0) for part in found.groups())
    return (24 * days + hours) * 60 + minutes
