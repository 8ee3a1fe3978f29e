"""One job on one folder: lock it, resume or start its run, let the method work, and write the results."""

import logging
import platform
import time
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from fmc_core import __version__
from fmc_core.errors import FmcError
from fmc_core.inputs.settings import SystemSettings
from fmc_core.inputs.values import abbreviated
from fmc_core.runtime.control import Control
from fmc_core.runtime.progress import Progress, Report
from fmc_core.runtime.ranks.world import World
from fmc_core.runtime.records import FORMAT_VERSION, Provenance, Run, Unseen
from fmc_core.runtime.registry import CHOSEN_BY, find_method, one_shot_in
from fmc_core.runtime.result import Result, write_result
from fmc_core.runtime.signals import Signals
from fmc_core.runtime.storage.checkpoints import find_run, save_run
from fmc_core.runtime.storage.lock import FolderLock
from fmc_core.runtime.task import Task
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.lookup import BUILT_IN
from fmc_core.systems.protocol import System

_PACKAGES = ("numpy", "numba", "gmpy2", "h5py", "mpi4py", "scipy")
_log = logging.getLogger("fmc")


class Job(NamedTuple):
    """What a method works with, on every rank."""

    task: Task
    world: World
    control: Control
    folder: Path | None


def execute(task: Task, folder: Path | None, world: World, progress: Report) -> Result:
    """Every rank calls this, and every rank gets the result."""
    root = _Root(task, folder, world, progress)
    control = Control(root.save, root.report, task.settings.checkpoint_seconds, Signals(world.pass_on))
    with world.guarded(), root.exits, control.signals.catching():
        world.decide(root.open, control)
        root.method.work(root.run, Job(task, world, control, folder))
        return world.decide(root.finish)


class _Root:
    """Rank 0 alone calls these methods, and alone touches the folder. With no folder nothing is stored."""

    def __init__(self, task: Task, folder: Path | None, world: World, progress: Report) -> None:
        self.method, self.exits = find_method(task.settings.KIND), ExitStack()
        self.run: Run | None = None
        self._task, self.folder, self._world, self._progress = task, folder, world, progress
        self._lock: FolderLock | None = None

    def open(self, control: Control) -> None:
        task, ranks = self._task, self._world.size
        if self.folder:
            if other := one_shot_in(self.folder):
                raise FmcError(f"{self.folder} holds a {other[0]}; choose another folder")
            if not self.folder.exists():
                self.exits.callback(self._remove_if_empty)
            self._lock = self.exits.enter_context(FolderLock(self.folder))
            self.run = find_run(self.folder, repair=True)
        if run := self.run:
            system = task.system.continuing(run.system)
            settings = task.settings.model_copy(update={"params": system.params})
            _check_same(self.folder, run, settings, system)
            self.method.resume(run, task._replace(settings=settings, system=system), self.folder)
            # The stored graph has its repeats merged, so it would compile to code that rounds differently.
            run.settings, run.system, run.format = settings, system, FORMAT_VERSION
            _log.info("resuming the run in %s", self.folder)
        else:
            self.run = run = control.phase("pilot run", None, partial(self.method.start, task))
        if run.system.has_escape and run.system.watched is not run.system and not run.unseen:
            run.unseen = control.phase("pilot run", run, partial(_count_unseen, run))
        run.provenance.append(_provenance(self._world))
        if (idle := ranks - (task.settings.most_ranks or ranks)) > 0:
            _log.warning("%d of %d ranks have no walker; raise --walkers", idle, ranks)

    def save(self, run: Run) -> None:
        if self.folder and self._lock:
            self._lock.confirm()
            save_run(self.folder, run)

    def report(self, progress: Progress) -> None:
        if self._lock:
            left = progress.seconds_left
            self._lock.news = {"progress": str(progress), "seconds_left": left, "ranks": self._world.size}
        if self._progress:
            self._progress(progress)

    def finish(self) -> Result:
        assert self.run
        self.save(self.run)
        result = self.method.analyse(self.run)
        if self.folder:
            write_result(self.folder, result)
        return result

    def _remove_if_empty(self) -> None:
        with suppress(OSError):
            Path(self.folder or "").rmdir()


def _count_unseen(run: Run) -> Unseen | None:
    from fmc_core.runtime.unseen import count_unseen

    return count_unseen(run.system, stream(run.settings, Purpose.UNSEEN))


def _check_same(folder: Path | None, stored: Run, settings: SystemSettings, system: System) -> None:
    if type(stored.settings) is not type(settings):
        command = CHOSEN_BY.get(stored.settings.KIND, stored.settings.KIND)
        raise FmcError(f"{folder} holds another kind of run, by fmc {command}; choose another folder")
    then, now = stored.settings.identity(), settings.identity()
    changed = {
        name: (then.get(name), now.get(name)) for name in then | now if then.get(name) != now.get(name)
    }
    shown = {name: [abbreviated(str(value)) for value in pair] for name, pair in changed.items()}
    differences = [f"{name} is {there} there, not {here}" for name, (there, here) in shown.items()]
    if then["map"] != now["map"]:
        differences = [f"map is {then['map']} there, not {now['map']}"]
    is_users = settings.map not in BUILT_IN or system.weight
    if not differences and is_users and not system.is_same_as(stored.system):
        has_same_map = stored.system.with_weight(()).to_json() == system.with_weight(()).to_json()
        what = f"the {settings.WEIGHT} has" if has_same_map else "the map's equations or its box have"
        differences = [f"{what} changed"]
    if differences:
        raise FmcError(
            f"{folder} holds a different run: {'; '.join(differences)}. Use its settings, or another folder"
        )


def _provenance(world: World) -> Provenance:
    return {
        "started": datetime.fromtimestamp(time.time(), UTC).isoformat(timespec="seconds"),
        "ranks": world.size,
        "nodes": world.nodes,
        "mpi": world.library,
        "platform": f"{platform.system()} {platform.machine()}",
        "versions": {"fmc": __version__, "python": platform.python_version()}
        | {name: metadata.version(name) for name in _PACKAGES},
    }
