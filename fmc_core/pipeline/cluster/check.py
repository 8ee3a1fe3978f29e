"""`fmc check`: one job of two ranks, started as the workflow would start it."""

import json
import logging
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from fmc_core.pipeline.cluster import slurm
from fmc_core.pipeline.cluster.driver import COMMAND
from fmc_core.pipeline.cluster.launchers import Launcher, choose_launcher, loaded_library, rank_environment
from fmc_core.pipeline.cluster.logs import last_words
from fmc_core.pipeline.planning.config import WorkflowConfig
from fmc_core.runtime.ranks.launched import node_name

_RANKS, _NAME = 2, "fmc-check"
_START_SECONDS, _JOB_MINUTES, _MEGABYTES = 120, 5, 800
_POLL_SECONDS, _LONGEST_POLL_SECONDS = 0.5, 15.0
_LATENCY_SECONDS = 60.0  # the workflow waits as long for a file
_TOKEN, _LOG = "token", "job.log"
_log = logging.getLogger("fmc")


class Findings(NamedTuple):
    facts: dict[str, str]
    changes: list[str]  # needed before the workflow can run
    advice: list[str]


class _Rank(NamedTuple):
    size: int
    node: str
    shares_folder: bool


def probe(folder: Path) -> None:
    """What each rank does."""
    from mpi4py import MPI

    try:
        (folder / f"{node_name()}-{os.getpid()}").write_bytes((folder / _TOKEN).read_bytes())
        shares_folder = True
    except OSError:
        shares_folder = False
    ranks = MPI.COMM_WORLD.gather(_Rank(MPI.COMM_WORLD.size, node_name(), shares_folder))
    sys.stdout.write("".join(f"rank {json.dumps(rank)}\n" for rank in ranks or []))


def check(config: WorkflowConfig, on_slurm: bool) -> Findings:
    if on_slurm:
        slurm.require_sbatch("check")
    library = loaded_library()
    launcher = choose_launcher(config.launcher, library, on_slurm)
    found = Findings({"MPI library": str(library), "launcher": str(launcher)}, [], [])
    results = Path(config.out).expanduser().absolute()
    with _scratch(results) as folder:
        nodes = _run_on_slurm(config, launcher, folder, found) if on_slurm else _run_here(launcher, folder)
        if nodes:
            _judge(folder, nodes, found)
    if on_slurm and launcher.keeps_to_one_node:
        found.advice.append("this launcher keeps each job on one node; to span nodes, load your site's MPI")
    if library.is_wheel and "pmi2" in str(launcher):
        found.advice.append("the wheel's MPI_Init sometimes fails under pmi2; its own mpiexec is safer")
    return found


@contextmanager
def _scratch(results: Path) -> Iterator[Path]:
    made = [folder for folder in (results, *results.parents) if not folder.exists()]
    results.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".check-", dir=results, ignore_cleanup_errors=True) as name:
            Path(name, _TOKEN).write_text(_NAME)
            yield Path(name)
    finally:
        for folder in made:
            with suppress(OSError):
                folder.rmdir()


def _script(launcher: Launcher, folder: Path, is_local: bool = False) -> str:
    probing = [sys.executable, *COMMAND, "rule", "probe", f"--ranks={_RANKS}", str(folder)]
    environment = rank_environment(launcher.keeps_to_one_node, is_local)
    return f"#!/bin/sh\nexec env {environment} {launcher} -n {_RANKS} {shlex.join(probing)}\n"


def _run_here(launcher: Launcher, folder: Path) -> int:
    with open(folder / _LOG, "w") as log:
        command = ["sh", "-c", _script(launcher, folder, is_local=True)]
        job = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            job.wait(_START_SECONDS)
        except subprocess.TimeoutExpired:
            job.send_signal(signal.SIGTERM)
            print(f"error: the ranks had not met after {_START_SECONDS} s", file=log)
    return 1


def _run_on_slurm(config: WorkflowConfig, launcher: Launcher, folder: Path, found: Findings) -> int:
    """Returns the nodes that it held, or 0 if it could not be run."""
    partition = slurm.partition(config.partition)
    kinds = partition.kinds if partition else []
    most_nodes = min(sum(kind.number for kind in kinds), (partition and partition.most_nodes) or _RANKS)
    nodes = 1 if launcher.keeps_to_one_node or most_nodes < _RANKS else _RANKS
    # Where a node has one CPU, the two ranks share it.
    is_tight = nodes == 1 and kinds and all(kind.cpus < _RANKS for kind in kinds)
    minutes = min(_JOB_MINUTES, (partition and partition.most_minutes) or _JOB_MINUTES)
    command = ["sbatch", "--parsable", f"--job-name={_NAME}", "--export=ALL", f"--time={minutes}"]
    command += [f"--nodes={nodes}", f"--ntasks={_RANKS}", f"--mem-per-cpu={_MEGABYTES}"]
    command += [f"--chdir={folder}", f"--output={_LOG}", *["--overcommit"] * bool(is_tight)]
    for name in ("account", "partition"):
        found.facts[name] = getattr(config, name) or "SLURM's default"
        command += [f"--{name}={getattr(config, name)}"] * bool(getattr(config, name))
    sent = subprocess.run(command, input=_script(launcher, folder), capture_output=True, text=True)
    number = re.search(r"^(?:Submitted batch job )?(\d+)", sent.stdout, re.MULTILINE)
    if sent.returncode or not number:
        complaint = " ".join((sent.stderr or sent.stdout).split())
        will_pass = slurm.will_pass(complaint)
        will_pass = will_pass and not slurm.is_refusal_of_the_account(complaint, config.account)
        remedy = "try again later" if will_pass else "set --account and --partition to yours"
        found.changes.append(f"sbatch refused the job, so {remedy}. It said: {complaint}")
        return 0
    try:
        found.facts["job"] = f"{number[1]}, {_wait_for(number[1])}"
    except BaseException:
        slurm.ask("scancel", number[1], *slurm.cluster_options(None))
        raise
    deadline = time.monotonic() + _LATENCY_SECONDS
    while _LOG not in os.listdir(folder) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    return nodes


def _wait_for(job: str) -> str:
    pause, misses, told = _POLL_SECONDS, 0, ""
    while misses < slurm.MISSES_TO_FORGET:
        time.sleep(pause)
        pause = min(1.2 * pause, _LONGEST_POLL_SECONDS)
        listing = slurm.list_jobs(_NAME, [job])
        if not (listed := listing.jobs.get(job)):
            misses += listing.is_whole
            news = "squeue does not list the job"
        elif slurm.has_ended(listed.state):
            return listed.state
        else:
            news = f"job {job} is {listed.state.lower()}" + (f" ({listed.reason})" if listed.reason else "")
            if advice := slurm.advice_on_waiting(listed.reason):
                news += f"; if that does not pass, {advice}"
        if news != told:
            _log.info("%s", news)
            told = news
    return slurm.FORGOTTEN


def _judge(folder: Path, nodes_held: int, found: Findings) -> None:
    log, unshared = folder / _LOG, "put the results on a file system that all nodes share, with --out"
    if not log.exists():
        found.facts["results folder"] = "NOT shared: the job's log never arrived"
        found.changes.append(unshared)
        return
    lines = re.findall(r"rank (\[\d+, .*\])", log.read_text(errors="replace"))
    ranks = [_Rank(*json.loads(line)) for line in lines]
    if not ranks:
        found.facts["world"] = "none"
        found.changes.append(
            "the ranks did not start. Check that the nodes see this installation and its MPI library, or try "
            f"another --launcher. From the log: {last_words(log) or 'nothing'}"
        )
        return
    nodes = sorted({rank.node for rank in ranks})
    found.facts["world"] = f"size {ranks[0].size}"
    found.facts["nodes"] = f"{len(nodes)} ({', '.join(nodes)})"
    if ranks[0].size != _RANKS:
        found.changes.append(
            f"{_RANKS} ranks were launched, but MPI sees a world of size {ranks[0].size}: the launcher "
            "does not match the library. Leave the launcher out, or name another"
        )
    elif len(nodes) < nodes_held:
        found.changes.append(f"the launcher used {len(nodes)} of {nodes_held} nodes; use one that spans them")
    blind = sorted({rank.node for rank in ranks if not rank.shares_folder})
    found.facts["results folder"] = f"NOT shared with {', '.join(blind)}" if blind else "shared"
    found.changes.extend([unshared] * bool(blind))
