"""Sees one run through one SLURM job: whether to wait, adopt or submit, and what its end means."""

from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

from fmc_core.cluster import slurm
from fmc_core.cluster.ledger import Entry, Ledger
from fmc_core.cluster.logs import last_words
from fmc_core.errors import FmcError
from fmc_core.sampling.records import SampleRun
from fmc_core.storage.checkpoints import find_run
from fmc_core.storage.lock import live_holder

_MISSES_TO_FORGET = 3  # some sites serve squeue from a cache, which lacks the newest jobs


class Verdict(Enum):
    WAIT = auto()
    ADOPTED = auto()
    SUBMIT = auto()
    DONE = auto()
    ADVANCED = auto()  # the job ended early, with progress saved
    BARREN = auto()


def work_done(folder: Path) -> int:
    """Grows with every checkpoint that holds more than the one before."""
    try:
        run = find_run(folder)
    except FmcError:
        return 0
    if not run:
        return 0
    amount = (
        run.learnt("steps") + run.states["steps"].sum() if isinstance(run, SampleRun) else run.counts.sum()
    )
    return int(amount) + bool(run.ending) + bool(run.evidence)


class Keeper:
    def __init__(self, marker: Path, log: Path) -> None:
        self.marker, self.log, self.folder = marker, log, marker.parent
        self.job: Entry | None = None
        self._ledger = Ledger(self.folder)
        self._misses = 0

    def review(self, listing: slurm.Listing) -> Verdict:
        return self._follow(self.job, listing) if self.job else self._place(listing)

    def submitting(self) -> None:
        """Noted before sbatch is called, in case the driver dies before it answers."""
        if self._ledger.last and not self._ledger.last.id:
            self._ledger.entries.pop()
        self.job = self._add(Entry(self.marker.name, work_done(self.folder)))
        with suppress(OSError):
            self.log.unlink()  # or a job that never starts would be blamed for an earlier one's error

    def submitted(self, job_id: str, output: Path) -> None:
        assert self.job
        self.job.id, self.job.output = job_id, str(output)
        self._note(self.job, "PENDING")

    def refused(self, message: str) -> Verdict:
        assert self.job
        if slurm.will_pass(message):  # sbatch may have queued it all the same, so the entry stays open
            self._note(self.job, self.job.state, message)
            self.job = None
            return Verdict.WAIT
        self._note(self.job, slurm.REFUSED, message)
        return Verdict.BARREN

    @property
    def ending(self) -> str:
        assert self.job
        what = f"SLURM job {self.job.id} ended as {self.job.state}" if self.job.id else "sbatch refused it"
        return f"{what}: {self.job.reason}" if self.job.reason else what

    def _place(self, listing: slurm.Listing) -> Verdict:
        last = self._ledger.last
        for job_id, listed in listing.jobs.items():
            is_ours = self.folder.name in listed.comment or (last and last.id == job_id)
            if is_ours and not slurm.has_ended(listed.state):
                is_known = last and last.id == job_id
                self.job = last if last and is_known else self._add(Entry("", work_done(self.folder), job_id))
                self._note(self.job, listed.state, listed.reason)
                return Verdict.ADOPTED
        if last and not slurm.has_ended(last.state):
            if not listing.is_whole and not self.marker.exists():
                return Verdict.WAIT
            self._note(last, listing.jobs.get(last.id, slurm.Listed(slurm.FORGOTTEN)).state)
        if self.marker.exists():
            return Verdict.DONE
        return Verdict.WAIT if live_holder(self.folder) else Verdict.SUBMIT

    def _follow(self, job: Entry, listing: slurm.Listing) -> Verdict:
        listed = listing.jobs.get(job.id)
        if listed and not slurm.has_ended(listed.state):
            self._misses = 0
            self._note(job, listed.state, listed.reason)
            return Verdict.WAIT
        state = listed.state if listed else slurm.FORGOTTEN
        # A shared file system can show the marker late.
        if self.marker.exists() or (state == "COMPLETED" and job.marker == self.marker.name):
            self._note(job, "COMPLETED")
            return Verdict.DONE
        if not listed:
            self._misses += listing.is_whole
            if self._misses < _MISSES_TO_FORGET or live_holder(self.folder):
                return Verdict.WAIT
        self._note(job, state, last_words(self.log) or last_words(Path(job.output)) or "")
        has_advanced = state == "COMPLETED" or work_done(self.folder) > job.work_before
        return Verdict.ADVANCED if has_advanced else Verdict.BARREN

    def _add(self, job: Entry) -> Entry:
        self._ledger.entries.append(job)
        self._ledger.save()
        return job

    def _note(self, job: Entry, state: str, reason: str = "") -> None:
        reason = "" if reason == "None" else reason
        if (job.state, job.reason) != (state, reason):
            job.state, job.reason = state, reason
            self._ledger.save()
