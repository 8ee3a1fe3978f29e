"""One job on one folder: lock it, resume or start its run, walk, and write the results."""

import logging
import platform
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import TypeVar, cast

from fmc_core import __version__
from fmc_core.errors import FmcError
from fmc_core.inputs.settings import RunSettings, SystemSettings
from fmc_core.inputs.values import abbreviated
from fmc_core.mcmc.wang_landau.records import (
    FORMAT_VERSION,
    Provenance,
    Run,
    SampleRun,
    StoredRun,
    TiltRun,
    UniformRun,
)
from fmc_core.methods.escape_time.estimates import analyse
from fmc_core.methods.escape_time.witness.outdated import faults
from fmc_core.methods.escape_time.witness.validation import examine
from fmc_core.runtime.control import Control
from fmc_core.runtime.fingerprint import is_edited
from fmc_core.runtime.progress import Progress
from fmc_core.runtime.ranks.world import World
from fmc_core.runtime.result import Result, write_result
from fmc_core.runtime.signals import Signals
from fmc_core.runtime.step_size import check_step
from fmc_core.runtime.storage.checkpoints import find_run, holds_a_search, save_run
from fmc_core.runtime.storage.lock import FolderLock
from fmc_core.systems.lookup import BUILT_IN
from fmc_core.systems.protocol import System

Kind = TypeVar("Kind", SampleRun, UniformRun)
_PACKAGES = ("numpy", "numba", "gmpy2", "h5py", "mpi4py", "scipy")
_log = logging.getLogger("fmc")


class Job:
    """Rank 0 alone calls these methods, and alone touches the folder. With no folder nothing is stored."""

    def __init__(
        self,
        folder: Path | None,
        world: World,
        progress: Callable[[Progress], None] | None,
        fingerprints: Mapping[str, str] | None = None,
    ) -> None:
        self._fingerprints = dict(fingerprints or {})
        self.run: StoredRun | None = None  # on rank 0
        self.exits = ExitStack()
        self.folder, self._world, self._progress = folder, world, progress
        self._lock: FolderLock | None = None

    def open(self, settings: SystemSettings, system: System, start: Callable[[], StoredRun]) -> None:
        if self.folder:
            if holds_a_search(self.folder):
                raise FmcError(f"{self.folder} holds a search; choose another folder")
            if not self.folder.exists():
                self.exits.callback(self._remove_if_empty)
            self._lock = self.exits.enter_context(FolderLock(self.folder))
            self.run = find_run(self.folder, repair=True)
        if self.run:
            system = system.continuing(self.run.system)
            settings = settings.model_copy(update={"params": system.params})
            _check_same(self.folder, self.run, settings, system)
            if not isinstance(self.run, TiltRun) and (found := faults(self.run)):
                raise FmcError(
                    f"{self.folder} is not extended: {found[0]}. Move it away, or use another folder"
                )
            if isinstance(self.run, SampleRun):
                _check_observables(self.folder, self.run, self._fingerprints)
            # The stored graph has its repeats merged, so it would compile to code that rounds differently.
            self.run.system, self.run.format = system, FORMAT_VERSION
            self.run.settings = settings  # type: ignore[assignment]  # of the same kind, as just checked
            _log.info("resuming the run in %s", self.folder)
        else:
            self.run = start()
        if isinstance(self.run, SampleRun):
            self.run.fingerprints = self._fingerprints
        self.run.provenance.append(_provenance(self._world))
        if self._world.size > (walkers := getattr(settings, "walkers", self._world.size)):
            _log.warning(
                "%d of %d ranks have no walker; raise --walkers", self._world.size - walkers, self._world.size
            )

    def save(self, run: StoredRun) -> None:
        if self.folder and self._lock:
            self._lock.confirm()
            save_run(self.folder, run)

    def report(self, progress: Progress) -> None:
        if self._lock:
            self._lock.news = {
                "progress": str(progress),
                "seconds_left": progress.seconds_left,
                "ranks": self._world.size,
            }
        if self._progress:
            self._progress(progress)

    def finish(self) -> Result:
        assert self.run
        self.save(self.run)
        result = analyse(self.run)
        if self.folder:
            write_result(self.folder, result)
        return result

    def _remove_if_empty(self) -> None:
        with suppress(OSError):
            Path(self.folder or "").rmdir()


def execute(
    job: Job,
    world: World,
    settings: RunSettings,
    system: System,
    start: Callable[[], Kind],
    work: Callable[[Kind | None, Control], None],
) -> Result:
    """Every rank calls this, and every rank gets the result."""
    control = Control(job.save, job.report, settings.checkpoint_seconds, Signals(world.pass_on))
    with world.guarded(), job.exits, control.signals.catching():
        world.decide(job.open, settings, system, partial(control.phase, "pilot run", None, start))
        # A stored run of the other kind has been refused.
        advance = cast("Callable[[Run | None, Control], None]", work)
        run = cast("Run | None", job.run)
        advance(run, control)
        examine(run, world, control)
        check_step(run, job.folder, world, control, advance)
        return world.decide(job.finish)


def _check_same(folder: Path | None, stored: StoredRun, settings: SystemSettings, system: System) -> None:
    if type(stored.settings) is not type(settings):
        raise FmcError(f"{folder} holds another kind of run (sample, uniform or tilt); choose another folder")
    then, now = stored.settings.identity(), settings.identity()
    differences = [
        f"{name} is {abbreviated(str(then.get(name)))} there, not {abbreviated(str(now.get(name)))}"
        for name in then | now
        if then.get(name) != now.get(name)
    ]
    if then["map"] != now["map"]:
        differences = [f"map is {then['map']} there, not {now['map']}"]
    is_users = settings.map not in BUILT_IN or system.weight
    if not differences and is_users and stored.system.to_json() != system.to_json():
        has_same_map = stored.system.with_weight(()).to_json() == system.with_weight(()).to_json()
        differences = [
            "the weight has changed" if has_same_map else "the map's equations or its box have changed"
        ]
    if differences:
        raise FmcError(
            f"{folder} holds a different run: {'; '.join(differences)}. Use its settings, or another folder"
        )


def _check_observables(folder: Path | None, stored: SampleRun, fingerprints: Mapping[str, str]) -> None:
    for name, now in fingerprints.items():
        edited = is_edited(stored.fingerprints.get(name), now)
        if edited:
            raise FmcError(
                f"{folder} holds a different run: observable {name} has been edited, or something that it "
                "uses. Undo the edit, or use another folder"
            )
        if edited is None:
            _log.warning("cannot tell whether observable %s has been edited since %s was made", name, folder)
            stored.unverified = sorted({*stored.unverified, name})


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
