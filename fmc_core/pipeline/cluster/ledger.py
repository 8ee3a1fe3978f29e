"""The SLURM jobs that a run has had. It outlives the driver, and nothing is lost without it."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.runtime.storage.atomic import write_atomically

DRIVER_FOLDER = ".snakemake/driver"  # within the results; locked by the driver that keeps the ledgers
SUBMITTING = "SUBMITTING"


@dataclass
class Entry:
    marker: str  # which it makes, if it finishes
    work_before: int
    id: str = ""
    state: str = SUBMITTING
    reason: str = ""  # why it waits, or why it ended
    output: str = ""  # SLURM's log


class Ledger:
    def __init__(self, folder: Path) -> None:
        """Kept with the logs, so that it survives the deletion of the run's folder."""
        self._file = folder.parents[1] / "logs" / folder.parent.name / f"{folder.name}.jobs.json"
        self.entries: list[Entry] = []
        with suppress(OSError, ValueError, TypeError):
            self.entries = [Entry(**fields) for fields in json.loads(self._file.read_bytes())]

    @property
    def last(self) -> Entry | None:
        return self.entries[-1] if self.entries else None

    def count(self, state: str) -> int:
        return sum(entry.state == state for entry in self.entries)

    def save(self) -> None:
        with suppress(FmcError):  # a full disk must not stop the driver
            write_atomically(self._file, json.dumps(list(map(asdict, self.entries)), indent=1) + "\n")
