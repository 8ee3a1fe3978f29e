"""`run.h5`, and the checkpoint before it."""

import logging
import os
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.runtime.records import Run
from fmc_core.runtime.registry import find_method, one_shot_in
from fmc_core.runtime.result import Result
from fmc_core.runtime.storage.atomic import PARTIAL, write_atomically
from fmc_core.runtime.storage.hdf5_formats import decode, encode
from fmc_core.runtime.storage.tables import Row, write_rows

CURRENT, PREVIOUS, DAMAGED = "run.h5", "run.previous.h5", "run.damaged.h5"
ORBITS = "orbits.tsv"

_log = logging.getLogger("fmc")


def save_run(folder: Path, run: Run) -> None:
    write_atomically(folder / CURRENT, encode(run), previous=folder / PREVIOUS)


def read_checkpoint(path: Path, record: type[Run] | None = None) -> Run | None:
    """None if it is missing or damaged."""
    content = _content(path)
    return None if content is None else _decoded(path, content, record)


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise FmcError(f"cannot read {path}: {error.strerror}") from None


def _decoded(path: Path, content: bytes, record: type[Run] | None = None) -> Run | None:
    try:
        return decode(content, record)
    except FmcError as error:
        raise FmcError(f"cannot open {path}: {error}") from None
    except Exception:
        return None


def is_beyond_repair(folder: Path) -> bool:
    paths = [path for path in (folder / CURRENT, folder / PREVIOUS) if path.exists()]
    try:
        return bool(paths) and not any(map(read_checkpoint, paths))
    except FmcError:
        return False


def set_aside(folder: Path) -> None:
    """Lets a run that is beyond repair start again. It needs the folder's lock."""
    if is_beyond_repair(folder):
        _log.warning("no checkpoint in %s is readable, so the run starts again", folder)
        for name, aside in ((CURRENT, DAMAGED), (PREVIOUS, "run.previous.damaged.h5")):
            if (folder / name).exists():
                os.replace(folder / name, folder / aside)


def find_run(folder: Path, repair: bool = False) -> Run | None:
    """The newest readable checkpoint. With `repair`, which needs the folder's lock, a damaged one is moved
    aside, so that it can never replace the good one."""
    damaged = []
    # Without links a writer renames twice, so a reader can miss both names once.
    for path in (folder / CURRENT, folder / PREVIOUS, folder / CURRENT):
        if (content := _content(path)) is None:
            continue
        if not (run := _decoded(path, content)):
            damaged.append(path)
            continue
        if damaged:
            _log.warning("%s is damaged; using the checkpoint before it", damaged[0])
        if repair:
            _tidy(folder, damaged)
        return run
    if damaged:
        raise FmcError(
            f"{damaged[0]} is damaged and no earlier checkpoint is readable; move it away to start again"
        )
    return None


def read_run(folder: Path) -> Run:
    if run := find_run(folder):
        return run
    if other := one_shot_in(folder):
        raise FmcError(f"{folder} holds a {other[0]}, which has no run to load: its result is in {other[1]}")
    raise FmcError(f"there is no run in {folder}: it has no {CURRENT}")


def _tidy(folder: Path, damaged: list[Path]) -> None:
    if folder / CURRENT in damaged:
        os.replace(folder / CURRENT, folder / DAMAGED)
    for leftover in folder.glob(f".run.h5.*{PARTIAL}"):
        leftover.unlink()


def analyse(run: Run) -> Result:
    return find_method(run.settings.KIND).analyse(run)


def write_orbits(folder: Path, count: int) -> list[Row]:
    run = read_run(folder)
    rows = find_method(run.settings.KIND).certified_orbits(run, folder, count)
    write_rows(folder / ORBITS, rows)
    return rows
