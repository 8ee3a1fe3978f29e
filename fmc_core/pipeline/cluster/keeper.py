"""Sees one run through one SLURM job: whether to wait, adopt or submit, and what its end means."""

import time
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.pipeline.cluster import slurm
from fmc_core.pipeline.cluster.ledger import Entry, Ledger
from fmc_core.pipeline.cluster.logs import STOPPED, last_words, tail
from fmc_core.runtime.storage.checkpoints import find_run
from fmc_core.runtime.storage.lock import live_holder


class Verdict(Enum):
    WAIT = auto()
    ADOPTED = auto()
    SUBMIT = auto()
    DONE = auto()
    ADVANCED = auto()  # the job ended early, with progress saved
    BARREN = auto()
    STUCK = auto()  # queued, but beyond a limit of the site


def work_done(folder: Path) -> int:
    """Grows with every checkpoint that holds more than the one before."""
    try:
        run = find_run(folder)
    except FmcError:
        return 0
    return run.headway if run else 0


class Keeper:
    def __init__(
        self,
        marker: Path,
        log: Path,
        latency_seconds: float = 0,
        delay_seconds: float = 0,
        clusters: str | None = None,
    ) -> None:
        """A shared file system may show the marker late. No job is submitted until the delay is over."""
        self.marker, self.log, self.folder = marker, log, marker.parent
        self.job: Entry | None = None
        self.clusters = clusters
        self.doubt = ""  # why its job may never start
        self._ledger = Ledger(self.folder)
        self._misses = 0
        self._latency, self._marker_due = latency_seconds, 0.0
        self._not_before = time.monotonic() + delay_seconds

    def review(self, listing: slurm.Listing) -> Verdict:
        return self._follow(self.job, listing) if self.job else self._place(listing)

    def submitting(self) -> None:
        """Noted before sbatch is called, in case the driver dies before it answers."""
        if self._ledger.last and not self._ledger.last.id:
            self._ledger.entries.pop()
        self.job, self._misses = self._add(Entry(self.marker.name, work_done(self.folder))), 0
        with suppress(OSError):
            self.log.unlink()  # or a job that never starts would be blamed for an earlier one's error

    def submitted(self, job_id: str, output: Path) -> None:
        assert self.job
        self.job.id, self.job.output = job_id, str(output)
        self._note(self.job, "PENDING")

    def refused(self, message: str, is_final: bool = False) -> Verdict:
        assert self.job
        if slurm.will_pass(message) and not is_final:
            # sbatch may have queued it all the same, so the entry stays open.
            self._note(self.job, self.job.state, message)
            self.job, self._misses = None, 0
            return Verdict.WAIT
        self._note(self.job, slurm.REFUSED, message)
        return Verdict.BARREN

    @property
    def ending(self) -> str:
        assert self.job
        state = f"{'ended as' if slurm.has_ended(self.job.state) else 'is'} {self.job.state}"
        what = f"SLURM job {self.job.id} {state}" if self.job.id else "It could not be submitted"
        return f"{what}: {self.job.reason}" if self.job.reason else what

    def _place(self, listing: slurm.Listing) -> Verdict:
        last = self._ledger.last
        for job_id, listed in listing.jobs.items():
            known = last if last and last.id == job_id else None
            if (known or self.folder.name in listed.comment) and not slurm.has_ended(listed.state):
                self.job = known or self._add(Entry("", work_done(self.folder), job_id))
                self._note(self.job, listed.state, listed.reason)
                return Verdict.ADOPTED
        if last and not slurm.has_ended(last.state):
            if last.id not in listing.jobs and not self.marker.exists() and not self._is_forgotten(listing):
                return Verdict.WAIT
            self._note(last, listing.jobs.get(last.id, slurm.Listed(slurm.FORGOTTEN)).state)
        if self.marker.exists():
            return Verdict.DONE
        must_wait = time.monotonic() < self._not_before or live_holder(self.folder)
        return Verdict.WAIT if must_wait else Verdict.SUBMIT

    def _follow(self, job: Entry, listing: slurm.Listing) -> Verdict:
        listed = listing.jobs.get(job.id)
        if listed and not slurm.has_ended(listed.state):
            self._misses = 0
            return self._await(job, listed)
        if self.marker.exists():
            self._note(job, "COMPLETED")
            return Verdict.DONE
        if not listed and not self._is_forgotten(listing):
            return Verdict.WAIT
        listed = listed or slurm.Listed(slurm.FORGOTTEN)
        if listed.state == "COMPLETED" and job.marker != self.marker.name:  # it was asked for something else
            self._note(job, listed.state)
            return Verdict.ADVANCED
        # Snakemake can exit with 0 from a job that never began, so only the marker counts.
        self._marker_due = self._marker_due or time.monotonic() + self._latency
        if listed.state == "COMPLETED" and time.monotonic() < self._marker_due:
            return Verdict.WAIT
        reason = last_words(self.log) or last_words(Path(job.output)) or listed.reason
        logs = tail(self.log) + tail(Path(job.output))
        lacked_memory = listed.state == "FAILED" and slurm.ran_out_of_memory(job.id, logs, self.clusters)
        state = "OUT_OF_MEMORY" if lacked_memory else listed.state
        self._note(job, state, "" if reason.startswith(STOPPED) else reason)
        return Verdict.ADVANCED if work_done(self.folder) > job.work_before else Verdict.BARREN

    def _await(self, job: Entry, listed: slurm.Listed) -> Verdict:
        advice = listed.state == "PENDING" and slurm.advice_on_waiting(listed.reason)
        if advice and slurm.will_never_start(job.id, listed.reason, self.clusters):
            self._note(job, listed.state, f"{listed.reason}; {advice}")
            return Verdict.STUCK
        self.doubt = f"{listed.reason}; if that does not pass, {advice}" if advice else ""
        self._note(job, listed.state, self.doubt or listed.reason)
        return Verdict.WAIT

    def _is_forgotten(self, listing: slurm.Listing) -> bool:
        self._misses += listing.is_whole
        return self._misses >= slurm.MISSES_TO_FORGET and not live_holder(self.folder)

    def _add(self, job: Entry) -> Entry:
        self._ledger.entries.append(job)
        self._ledger.save()
        return job

    def _note(self, job: Entry, state: str, reason: str = "") -> None:
        if (job.state, job.reason) != (state, reason):
            job.state, job.reason = state, reason
            self._ledger.save()
