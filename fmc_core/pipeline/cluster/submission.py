"""Snakemake's SLURM executor, with fmc's jobs followed by a `Keeper`. Other rules' jobs are left to it.

The plugin still writes each sbatch command, so its settings and a site's resources all apply. Its own
polling drops jobs in an outage, misses some endings, and knows nothing of an earlier driver's jobs.
"""

from __future__ import annotations

import asyncio
import os
import re
import shlex
import threading
import time
from collections.abc import AsyncIterator, Iterator
from logging import Logger
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import snakemake_executor_plugin_slurm as plugin
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from fmc_core.pipeline.cluster import slurm
from fmc_core.pipeline.cluster.driver import take_charge
from fmc_core.pipeline.cluster.keeper import Keeper, Verdict
from fmc_core.pipeline.cluster.logs import add_error, own_error
from fmc_core.pipeline.cluster.site import CLUSTER_RESOURCES, LAUNCHER_VARIABLE, RANKS_VARIABLE, job_name

if TYPE_CHECKING:  # Snakemake's modules import each other in a circle, and fail if these come first
    from snakemake.jobs import Job
    from snakemake.workflow import Workflow

_BACK_OFF, _MOST_BACK_OFF, _LONGEST_PAUSE = 1.2, 6, 60.0
_MOST_DOUBLINGS = 6
_TICK_SECONDS = 0.1


def _is_ours(job: Job) -> bool:
    return not job.is_group() and {"fmc", "folder"} <= set(job.params.keys())


def _account_of(job: Job) -> str:
    return re.split(r"[,\s]", str(job.resources.get("slurm_account", "")).strip())[0]


def _clusters_of(job: Job) -> str | None:
    return next((str(names) for key in CLUSTER_RESOURCES if (names := job.resources.get(key))), None)


class Executor(plugin.Executor):
    results: ClassVar[Path]

    def __init__(self, workflow: Workflow, logger: Logger) -> None:
        self._keepers: dict[Job, Keeper] = {}
        self._failed_silently: set[Job] = set()  # with no error of fmc's
        self._woken, self._submitting = threading.Event(), threading.Lock()
        self._is_cancelled = self._is_in_outage = False
        self._back_off = 1.0
        self._doubts_told: set[tuple[str, str]] = set()  # by job
        self._refusals_of_the_account = 0  # in a row
        take_charge(self.results)  # as a module, the workflow may have no hook that does
        # Inside a job, the plugin clears every variable of SLURM's.
        kept = {name: os.environ[name] for name in os.environ if name.startswith("SLURM_CONF")}
        super().__init__(workflow, logger)
        os.environ.update(kept)

    def __post_init__(self) -> None:
        super().__post_init__()
        # The plugin names jobs by this. A name that follows the folder lets the next driver find them.
        prefix = self.executor_settings.jobname_prefix
        self.run_uuid = "_".join(filter(None, [prefix, job_name(self.results)]))
        self.logger.info(f"SLURM jobs are named {self.run_uuid}")

    # What is submitted

    def format_job_exec(self, job: Job) -> str:
        command = super().format_job_exec(job)
        if not _is_ours(job):
            return command
        # The plugin's inner executor hides SLURM_CONF and the node list from the launcher.
        command = command.replace(self.additional_general_args(), "")
        launcher, ranks = job.resources.get("mpi"), job.resources.get("tasks")
        launch = {LAUNCHER_VARIABLE: launcher or "", RANKS_VARIABLE: ranks or 1}
        exports = " ".join(f"{name}={shlex.quote(str(value))}" for name, value in launch.items())
        # SLURM kills what is left once the script has ended, so the script must outlast the checkpoint.
        return f"trap : TERM; export {exports}; {command}"

    def get_account_arg(self, job: Job) -> Iterator[str]:
        """As typed. The plugin's guess is often wrong, and its check fails without accounting."""
        if not _is_ours(job):
            yield from super().get_account_arg(job)
        else:
            yield f" -A {shlex.quote(account)}" if (account := _account_of(job)) else ""

    def get_partition_arg(self, job: Job) -> str:
        """With no choice made, SLURM's default needs no sinfo, which may be down."""
        is_chosen = job.resources.get("slurm_partition") or self._partitions
        return super().get_partition_arg(job) if is_chosen or not _is_ours(job) else ""

    # What the scheduler and the plugin call

    def run_jobs(self, jobs: list[Job]) -> None:
        super().run_jobs([job for job in jobs if not _is_ours(job)])
        ours = sorted(filter(_is_ours, jobs), key=lambda job: -job.priority)
        for job in ours:
            self.run_job_pre(job)
        self._keepers.update({job: self._new_keeper(job) for job in ours})
        if any(job.attempt == 1 for job in ours):  # a retry waits for the next poll
            self._woken.set()

    def report_job_submission(self, info: SubmittedJobInfo, register_job: bool = True) -> None:
        if keeper := self._keepers.get(info.job):
            self._refusals_of_the_account = 0
            keeper.submitted(info.external_jobid, info.aux["slurm_logfile"])
        else:
            super().report_job_submission(info, register_job)

    def report_job_error(self, info: SubmittedJobInfo, msg: str | None = None, **details: object) -> None:
        if not (keeper := self._keepers.get(info.job)):
            return super().report_job_error(info, msg, **details)
        quoted = re.search(r"message was '(.*?)'\.\n +sbatch call", msg or "", re.DOTALL)
        complaint = " ".join((quoted[1] if quoted else msg or "").split())
        if is_final := self._is_account_shut(info.job, complaint):
            complaint = f"{slurm.SHUT_ACCOUNT} ({complaint})"
        if keeper.refused(complaint, is_final) is Verdict.BARREN:
            self._fail(info.job)
        else:
            self.logger.warning(f"{keeper.folder} will be submitted later: {complaint}")
        return None

    async def check_active_jobs(self, others: list[SubmittedJobInfo]) -> AsyncIterator[SubmittedJobInfo]:
        async for info in super().check_active_jobs(others):
            yield info
        if self._keepers:
            await asyncio.to_thread(self._poll)  # Snakemake's jobs start event loops of their own

    async def sleep(self) -> None:
        """Polls grow rarer while nothing happens."""
        least = self.workflow.remote_execution_settings.seconds_between_status_checks
        deadline = time.monotonic() + max(least, min(least * self._back_off, _LONGEST_PAUSE))
        self._back_off = min(self._back_off * _BACK_OFF, _MOST_BACK_OFF)
        while self.wait and not self._woken.is_set() and time.monotonic() < deadline:
            await asyncio.sleep(_TICK_SECONDS)
        self._woken.clear()

    def cancel_jobs(self, others: list[SubmittedJobInfo]) -> None:
        with self._submitting:
            self._is_cancelled = True
        if slurm.ask("scancel", "--name", self.run_uuid, *slurm.cluster_options(self._clusters())) is None:
            self.logger.warning(f"Could not cancel the jobs; try scancel --name {self.run_uuid}")
        super().cancel_jobs(others)

    # Following fmc's jobs

    def _new_keeper(self, job: Job) -> Keeper:
        """Retries grow rarer, so that a passing fault of the site does not use them all up."""
        pause = self.workflow.remote_execution_settings.seconds_between_status_checks
        delay = pause * 2 ** min(job.attempt - 2, _MOST_DOUBLINGS) if job in self._failed_silently else 0
        self._failed_silently.discard(job)
        latency = self.workflow.execution_settings.latency_wait
        return Keeper(Path(job.output[0]), Path(job.log[0]), latency, delay, _clusters_of(job))

    def _clusters(self) -> str:
        return ",".join(sorted({keeper.clusters or "" for keeper in list(self._keepers.values())} - {""}))

    def _is_account_shut(self, job: Job, complaint: str) -> bool:
        """Once proves nothing, since the last job of a full queue may have ended just then."""
        is_queued = any(keeper.job and keeper.job.id for keeper in list(self._keepers.values()))
        whose = (_account_of(job), _clusters_of(job))
        seems_so = not is_queued and slurm.is_refusal_of_the_account(complaint, *whose)
        self._refusals_of_the_account = self._refusals_of_the_account + 1 if seems_so else 0
        return self._refusals_of_the_account > 1

    def _poll(self) -> None:
        keepers = dict(self._keepers)
        expected = [keeper.job.id for keeper in keepers.values() if keeper.job]
        listing = slurm.list_jobs(self.run_uuid, expected, self._clusters())
        if self._is_in_outage == listing.is_whole:
            self._is_in_outage = not listing.is_whole
            news = "squeue answers again" if listing.is_whole else "squeue fails; waiting for it"
            self.logger.warning(news)
        is_taking_jobs = True
        for job, keeper in keepers.items():
            with self._submitting:
                if self._is_cancelled:
                    return
                verdict = keeper.review(listing)
                if verdict is not Verdict.SUBMIT:
                    self._act(job, keeper, verdict)
                elif is_taking_jobs:
                    keeper.submitting()
                    self.run_job(job)
                    is_taking_jobs = keeper.job is not None
                    self._back_off = 1

    def _act(self, job: Job, keeper: Keeper, verdict: Verdict) -> None:
        if verdict is Verdict.ADOPTED and keeper.job:
            self.logger.info(f"Adopted SLURM job {keeper.job.id} for {keeper.folder}")
        elif verdict is Verdict.WAIT and keeper.job and keeper.doubt:
            if (told := (keeper.job.id, keeper.doubt)) not in self._doubts_told:
                self._doubts_told.add(told)
                named = f"SLURM job {keeper.job.id} for {keeper.folder}"
                self.logger.warning(f"{named} may never start: {keeper.doubt}")
        elif verdict is Verdict.DONE:
            del self._keepers[job]
            self.report_job_success(SubmittedJobInfo(job))
        elif verdict is Verdict.ADVANCED:
            self.logger.info(f"{keeper.folder} has advanced, and will go on. {keeper.ending}")
            del self._keepers[job]
            job.attempt = 0  # so only jobs in a row that save nothing use up the retries
            self.workflow.scheduler.error_callback(job)
        elif verdict is Verdict.STUCK and keeper.job:
            slurm.ask("scancel", keeper.job.id, *slurm.cluster_options(keeper.clusters))
            self._fail(job)
        elif verdict is Verdict.BARREN:
            self._fail(job)

    def _fail(self, job: Job) -> None:
        keeper = self._keepers.pop(job)
        assert keeper.job
        reason = f"no progress in {job.attempt} attempt(s) in a row. {keeper.ending}"
        if not keeper.job.id and slurm.is_mistyped(keeper.job.reason):
            reason, job.attempt = keeper.ending, job.restart_times + 1
        elif not own_error(keeper.log):
            self._failed_silently.add(job)
        add_error(keeper.log, reason)
        info = SubmittedJobInfo(job, external_jobid=keeper.job.id or None)
        super().report_job_error(info, f"{reason}. ", aux_logs=list(filter(None, [keeper.job.output])))


def install_executor(results: Path) -> None:
    """In place of the plugin's, so that `--executor slurm` means it in any profile."""
    registered = ExecutorPluginRegistry().get_plugin("slurm")
    if registered.executor is not Executor:  # a workflow may import this one twice
        Executor.results = results.absolute()
        registered.executor = Executor
