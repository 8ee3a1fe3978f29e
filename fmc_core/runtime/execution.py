"""Takes what has been prepared to its result: alone, under a launcher, or on processes of its own."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import psutil

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import Checked, Count, RunSettings
from fmc_core.runtime.job import execute
from fmc_core.runtime.progress import PREPARING, Report
from fmc_core.runtime.ranks.launched import is_launched_itself, launched_size
from fmc_core.runtime.ranks.processes import Follower, leading
from fmc_core.runtime.ranks.world import World, launched_world
from fmc_core.runtime.registry import find_method
from fmc_core.runtime.result import Result
from fmc_core.runtime.task import Task, unpack
from fmc_core.systems.protocol import System

_MOST_COLUMNS = 256  # larger systems keep no whole Jacobian for each row
PROCESS_BYTES = 200e6  # of one that has imported Numba
Prepare = Callable[[], Task]
Folder = str | os.PathLike[str]
_log = logging.getLogger("fmc")


class _Parallel(Checked):
    ranks: Count | None
    processes: Count | None


def perform(
    prepare: Prepare, out: Folder | None, progress: Report, ranks: object, processes: object
) -> Result:
    """Under a launcher every rank calls this, and every rank gets the result."""
    asked = _Parallel.checked({"ranks": ranks, "processes": processes})
    if (own := asked.processes or 1) > 1:
        check_memory(own * PROCESS_BYTES, f"{own:,} processes")
        if (asked.ranks or (is_launched_itself() and launched_size()) or 1) > 1:
            raise FmcError("processes starts the ranks itself, so leave out ranks and the launcher")
    world = World() if own > 1 else launched_world(asked.ranks)
    if progress and world.is_root:
        progress(PREPARING)
    task = world.agree(lambda: _within_memory(prepare()))
    with warning_of(task.system, world.is_root):
        if own == 1:
            return execute(task, as_path(out), world, progress)
        with leading(own, partial(_follow, task.pack())) as leader:
            return execute(task, as_path(out), World(leader), progress)


@contextmanager
def warning_of(system: System, is_root: bool = True) -> Iterator[None]:
    """What may be a mistake in the system is told at the start, and with any error, which it may explain."""
    for warning in system.warnings() if is_root else ():
        _log.warning("%s", warning)
    try:
        yield
    except FmcError as error:
        error.args = (". Note that ".join([str(error), *system.warnings()]),)
        raise


def as_path(folder: Folder | None) -> Path | None:
    return None if folder is None else Path(folder).expanduser()


def _within_memory(task: Task[RunSettings]) -> Task[RunSettings]:
    settings, dimension = task.settings, task.system.dimension
    what = f"{settings.most_ranks} walkers with {settings.extent} in {dimension} dimensions"
    check_memory(find_method(settings.KIND).memory_bytes(settings, dimension), what)
    return task


def _follow(packed: bytes, follower: Follower) -> None:
    execute(unpack(packed), None, World(follower), None)


def walk_bytes(walkers: int, longest: int, dimension: int) -> int:
    """A generous estimate for rank 0, which holds every walker several times over at a checkpoint."""
    jacobians = 3 * min(dimension, _MOST_COLUMNS) * dimension
    per_row = jacobians + 8 * (dimension + 4) * (96 + 3 * walkers) + 200 * walkers
    return 8 * (longest + 1) * per_row


def check_memory(needed: float, what: str) -> None:
    if needed > (present := psutil.virtual_memory().total):
        raise FmcError(
            f"{what} need about {needed / 1e9:,.0f} GB, and this machine has {present / 1e9:,.0f} GB"
        )
