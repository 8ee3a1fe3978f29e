"""Reads each run once, though a summary asks for it in several places."""

from functools import cache
from pathlib import Path

from fmc_core.runtime.result import Result
from fmc_core.runtime.storage.checkpoints import CURRENT, analyse, read_run


def load(folder: Path) -> Result:
    file = folder / CURRENT
    return _load(folder.absolute(), file.stat().st_mtime_ns) if file.exists() else analyse(read_run(folder))


@cache
def _load(folder: Path, _changed_at: int) -> Result:
    return analyse(read_run(folder))
