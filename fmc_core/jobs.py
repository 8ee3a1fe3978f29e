"""One job on one folder: lock it, resume or start its run, walk, and write the results."""

import logging
import platform
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from fmc_core import __version__
from fmc_core.analysis.estimates import analyse
from fmc_core.analysis.result import Result, write_result
from fmc_core.errors import FmcError
from fmc_core.maps.lookup import BUILT_IN
from fmc_core.maps.system import System
from fmc_core.sampling.control import Control, Progress
from fmc_core.sampling.records import Run
from fmc_core.sampling.world import World
from fmc_core.settings.run import RunSettings
from fmc_core.storage.checkpoints import find_run, save_run
from fmc_core.storage.lock import FolderLock

_PACKAGES = ("numpy", "numba", "gmpy2", "h5py", "mpi4py", "scipy")
_log = logging.getLogger("fmc")


class Job:
    """Rank 0 alone calls these methods, and alone touches the folder. With no folder nothing is stored."""

    def __init__(
        self, folder: Path | None, world: World, progress: Callable[[Progress], None] | None
    ) -> None:
        self.run: Any = None
        self.exits = ExitStack()
        self._folder, self._world, self._progress = folder, world, progress
        self._lock: FolderLock | None = None

    def open(self, settings: RunSettings, system: System, start: Callable[[], Run]) -> None:
        if self._folder:
            if not self._folder.exists():
                self.exits.callback(self._remove_if_empty)
            self._lock = self.exits.enter_context(FolderLock(self._folder))
            self.run = find_run(self._folder, repair=True)
        if self.run:
            _check_same(self._folder, self.run, settings, system)
            # The stored graph has its repeats merged, so it would compile to code that rounds differently.
            self.run.settings, self.run.system = settings, system
            _log.info("resuming the run in %s", self._folder)
        else:
            self.run = start()
        self.run.provenance.append(_provenance(self._world))
        if self._world.size > (walkers := getattr(settings, "walkers", self._world.size)):
            _log.warning(
                "%d of %d ranks have no walker; raise --walkers", self._world.size - walkers, self._world.size
            )

    def save(self, run: Run) -> None:
        if self._folder and self._lock:
            self._lock.confirm()
            save_run(self._folder, run)

    def report(self, progress: Progress) -> None:
        if self._lock:
            self._lock.progress = str(progress)
        if self._progress:
            self._progress(progress)

    def finish(self) -> Result:
        result = analyse(self.run)
        if self._folder:
            write_result(self._folder, result)
        return result

    def _remove_if_empty(self) -> None:
        with suppress(OSError):
            Path(self._folder or "").rmdir()


def execute(
    job: Job,
    world: World,
    settings: RunSettings,
    system: System,
    start: Callable[[], Run],
    work: Callable[[Any, Control], None],
) -> Result:
    """Every rank calls this, and every rank gets the result."""
    control = Control(job.save, job.report, settings.checkpoint_seconds)
    with world.guarded(), job.exits, control.catching_signals():
        world.decide(job.open, settings, system, start)
        work(job.run, control)
        return world.decide(job.finish)


def _check_same(folder: Path | None, stored: Run, settings: RunSettings, system: System) -> None:
    if type(stored.settings) is not type(settings):
        raise FmcError(f"{folder} holds the other kind of run (sample or uniform); choose another folder")
    then, now = stored.settings.identity(), settings.identity()
    differences = [
        f"{name} is {then.get(name)} there, not {now.get(name)}"
        for name in then | now
        if then.get(name) != now.get(name)
    ]
    if then["map"] != now["map"]:
        differences = [f"map is {then['map']} there, not {now['map']}"]
    if not differences and settings.map not in BUILT_IN and stored.system.to_json() != system.to_json():
        differences = ["the map's equations or its box have changed"]
    if differences:
        raise FmcError(
            f"{folder} holds a different run: {'; '.join(differences)}. Use its settings, or another folder"
        )


def _provenance(world: World) -> dict[str, Any]:
    return {
        "started": datetime.fromtimestamp(time.time(), UTC).isoformat(timespec="seconds"),
        "ranks": world.size,
        "nodes": world.nodes,
        "mpi": world.library,
        "platform": f"{platform.system()} {platform.machine()}",
        "versions": {"fmc": __version__, "python": platform.python_version()}
        | {name: metadata.version(name) for name in _PACKAGES},
    }
