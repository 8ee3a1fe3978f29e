"""Takes what has been prepared to its result: alone, under a launcher, or on processes of its own."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import Checked, Count, SampleSettings
from fmc_core.methods.tilted.settings import TiltSettings
from fmc_core.runtime.memory import check_memory, check_processes
from fmc_core.runtime.progress import PREPARING, Progress
from fmc_core.runtime.ranks.launched import is_launched_itself, launched_size
from fmc_core.runtime.ranks.processes import Follower, leading
from fmc_core.runtime.ranks.world import World, launched_world
from fmc_core.runtime.result import Result
from fmc_core.runtime.task import Task, unpack
from fmc_core.systems.protocol import System

Report = Callable[[Progress], None] | None
_log = logging.getLogger("fmc")


class _Parallel(Checked):
    ranks: Count | None
    processes: Count | None


def perform(
    prepare: Callable[[], Task],
    folder: Path | None,
    progress: Report,
    ranks: object,
    processes: object = None,
) -> Result:
    """Under a launcher every rank calls this, and every rank gets the result."""
    asked = _Parallel.checked({"ranks": ranks, "processes": processes})
    if (own := asked.processes or 1) > 1:
        check_processes(own)
        if (asked.ranks or (is_launched_itself() and launched_size()) or 1) > 1:
            raise FmcError("processes starts the ranks itself, so leave out ranks and the launcher")
    world = World() if own > 1 else launched_world(asked.ranks)
    if progress and world.is_root:
        progress(PREPARING)
    task = world.agree(lambda: _within_memory(prepare()))
    with warning_of(task.system, world.is_root):
        if own == 1:
            return _execute(task, folder, world, progress)
        with leading(own, partial(_follow, task.pack())) as leader:
            return _execute(task, folder, World(leader), progress)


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


def _within_memory(task: Task) -> Task:
    settings, dimension = task.settings, task.system.dimension
    if isinstance(settings, SampleSettings):
        check_memory(settings.walkers, settings.t_max, dimension)
    if isinstance(settings, TiltSettings):
        check_memory(settings.walkers, settings.horizon + 1, dimension, walks=len(settings.betas))
    return task


def _follow(packed: bytes, follower: Follower) -> None:
    _execute(unpack(packed), None, World(follower), None)


def _execute(task: Task, folder: Path | None, world: World, progress: Report) -> Result:
    # These load Numba, for which a mistake in the request should not wait.
    from fmc_core.mcmc.wang_landau.controller import start_run
    from fmc_core.methods.escape_time.uniform import drawing
    from fmc_core.methods.tilted.betas import execute_tilt
    from fmc_core.runtime import replicas
    from fmc_core.runtime.job import Job, execute

    job, settings, system = Job(folder, world, progress, task.fingerprints), task.settings, task.system
    if isinstance(settings, TiltSettings):
        return execute_tilt(job, world, settings, system)
    if isinstance(settings, SampleSettings):
        return execute(
            job,
            world,
            settings,
            system,
            start=partial(start_run, settings, system, task.weights),
            work=lambda run, control: replicas.walk(run, task.observables, world, control),
        )
    return execute(
        job,
        world,
        settings,
        system,
        start=partial(drawing.start_baseline, settings, system),
        work=lambda run, control: drawing.draw(run, world, control),
    )
