"""What a run's job asks of the place where it runs."""

import math
import os
import shlex
import time
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from fmc_core.pipeline.cluster import slurm
from fmc_core.pipeline.cluster.launchers import Launcher, choose_launcher, loaded_library
from fmc_core.pipeline.cluster.ledger import Ledger
from fmc_core.pipeline.planning.cases import Planned, digest
from fmc_core.pipeline.planning.plan import Plan

# By these the driver tells a job what it was given.
LAUNCHER_VARIABLE, RANKS_VARIABLE = "FMC_JOB_LAUNCHER", "FMC_JOB_RANKS"
CLUSTER_RESOURCES = ("cluster", "clusters", "slurm_cluster")  # which the plugin passes as --clusters
_MOST_DOUBLINGS = 4  # of the memory
_ASK_AGAIN_SECONDS = 60


class Request(NamedTuple):
    ranks: int
    minutes: int
    megabytes: int  # for each rank


def job_name(results: Path) -> str:
    return f"fmc-{digest(str(results.resolve()))}"


@dataclass
class Site:
    plan: Plan
    on_slurm: bool
    partition_name: str | None = None
    can_probe: bool = True  # not in a dry run, nor when the jobs have an environment of their own
    clusters: str | None = None
    _partition: slurm.Partition | None = None
    _ask_at: float = 0

    @cached_property
    def launcher(self) -> Launcher:
        asked = os.environ.get(LAUNCHER_VARIABLE) or self.plan.config.launcher
        if self.can_probe and LAUNCHER_VARIABLE not in os.environ:
            return choose_launcher(asked, loaded_library(), self.on_slurm)
        words = tuple(shlex.split(asked or "mpiexec"))
        return Launcher(words, words[0] == "mpiexec")

    @property
    def partition(self) -> slurm.Partition | None:
        """If sinfo is down, it is asked again after a while."""
        if self.on_slurm and not self._partition and time.monotonic() >= self._ask_at:
            self._partition = slurm.partition(self.partition_name, self.clusters)
            self._ask_at = time.monotonic() + _ASK_AGAIN_SECONDS
        return self._partition

    def request(self, run: Planned, attempt: int = 1) -> Request:
        """Time and memory double each time that they run out, up to what the site allows."""
        ledger = Ledger(self.plan.out / run.folder)
        megabytes = self.plan.needs(run).megabytes * 2 ** min(ledger.count("OUT_OF_MEMORY"), _MOST_DOUBLINGS)
        if self.partition:
            most = max(self.plan.needs(run).megabytes, *(kind.megabytes for kind in self.partition.kinds))
            megabytes = min(megabytes, most)
        ranks = int(os.environ.get(RANKS_VARIABLE) or self._ranks(run, megabytes))
        times = max(attempt, 2 ** ledger.count("TIMEOUT"))
        minutes = self.plan.needs(replace(run, ranks=ranks)).minutes * times
        minutes = min(minutes, round(60 * self.plan.config.longest_job_hours))
        if self.partition and self.partition.most_minutes is not None:
            minutes = min(minutes, self.partition.most_minutes)
        return Request(ranks, max(minutes, 1), megabytes)

    def _ranks(self, run: Planned, megabytes: int) -> int:
        """No more than the partition gives a job, or one node if the launcher keeps to one."""
        if run.ranks == 1 or not self.partition:
            return run.ranks
        nodes = (kind for kind in self.partition.kinds for _ in range(min(kind.number, run.ranks)))
        by_node = (max(min(node.cpus, node.megabytes // megabytes), 1) for node in nodes)
        most_nodes = 1 if self.launcher.keeps_to_one_node else self.partition.most_nodes
        room = max(sum(sorted(by_node, reverse=True)[:most_nodes]), 1)
        if run.ranks <= room or not (walkers := run.settings.most_ranks):
            return min(run.ranks, room)
        return math.ceil(walkers / math.ceil(walkers / room))
