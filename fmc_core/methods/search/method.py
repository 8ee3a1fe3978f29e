"""The search for one long orbit, as the rest of fmc sees it. It keeps no checkpoint."""

import time
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path

import numpy as np

from fmc_core.compiler.clock import compile_clock
from fmc_core.errors import FmcError
from fmc_core.methods.search import trajectory
from fmc_core.methods.search.growing import Grower
from fmc_core.methods.search.trajectory import SearchSettings, Trajectory
from fmc_core.runtime.execution import Folder, as_path, check_memory, warning_of
from fmc_core.runtime.progress import Progress, Report
from fmc_core.runtime.storage.lock import FolderLock
from fmc_core.runtime.task import Options, Task, checked_task
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.definitions.decorators import STEP, OpenMap
from fmc_core.systems.lookup import find_map
from fmc_core.systems.probes.integration import drift_notes, integration_summary
from fmc_core.systems.probes.stretching import MOST_WHOLE, keeps_volume
from fmc_core.systems.protocol import System

_UNFAIR = (
    "this orbit lies on the saddle but is no fair sample of it: do not take averages or exponents from it, "
    "which fmc sample gives"
)
_NUMBERS_AT_ONCE = 2**15
_NEEDS = ("has_escape", "is_deterministic", "has_tangent")
_SHORTER = 4  # which cuts the drift by a factor of a thousand


def search(
    map: str | OpenMap,
    *,
    length: int,
    params: Mapping[str, object] | None = None,
    out: Folder | None = None,
    progress: Report = None,
    **settings: object,
) -> Trajectory:
    """Finds a pseudo-orbit of `length` points on the chaotic saddle, as `fmc search` does.

    The orbit is not a fair sample of the saddle. It is written to the folder `out`, if that is given. The
    only setting is `seed`, and the other arguments are those of `sample`.
    """
    checked, system, *_ = prepare_search(map, params, settings | {"length": length})
    with warning_of(system):
        return _run_search(checked, system, as_path(out), progress)


def prepare_search(map: str | OpenMap, params: Options | None, settings: Options) -> Task[SearchSettings]:
    """A conservative flow's energy drifts all along the orbit, so a shorter step is chosen for it."""
    task = checked_task(SearchSettings, _NEEDS, map, params, settings)
    if not (system := task.system.rays).has_escape or not system.declared_exits:
        raise FmcError(f"{system.name} only absorbs, so all its orbits stay")
    if system.has_clock:
        raise FmcError(
            f"{system.name} has a running clock, so it has no lasting saddle to search; use fmc sample"
        )
    given = {**find_map(map).defaults, **(params or {})}
    is_chosen = system.has_integrator and given[STEP] in (None, "auto")
    if not (is_chosen and (system.energy or keeps_volume(system))):
        return task._replace(system=system)
    shorter = given | {STEP: Decimal(system.params[STEP]) / _SHORTER}
    return checked_task(SearchSettings, _NEEDS, map, shorter, settings)


def _run_search(
    settings: SearchSettings, system: System, folder: Path | None, progress: Report
) -> Trajectory:
    if system.dimension > MOST_WHOLE:
        raise FmcError(
            f"a search takes up to {MOST_WHOLE} coordinates, since its cost grows as their cube, "
            f"and this has {system.dimension:,}; fmc sample writes points of the saddle to saddle.tsv"
        )
    table_bytes = settings.length * (100 + 80 * system.dimension)
    check_memory(table_bytes, f"{settings.length:,} points in {system.dimension} dimensions")
    if folder:
        trajectory.check_folder(folder, settings, system)
    compiling, cpu = compile_clock.seconds, time.process_time()
    grower = Grower(system, stream(settings, Purpose.SEARCH))
    points = grower.grow(settings.length, _reporter(settings.length, progress))
    compiling = compile_clock.seconds - compiling
    summary = {
        "length": settings.length,
        "largest_jump": _largest_jump(system, points),
        **integration_summary(system, [points]),
        "cpu_seconds": time.process_time() - cpu - compiling,
        "setup_cpu_seconds": compiling,
        "notes": [_UNFAIR, *system.notes(), *drift_notes(system, [points])],
    }
    found = Trajectory(settings.model_dump(), summary, system.coordinates, points)
    if folder:
        with FolderLock(folder):
            trajectory.check_folder(folder, settings, system)
            trajectory.write_trajectory(folder, found, system)
    return found


def _reporter(length: int, progress: Report) -> Callable[[int], None]:
    first: list[tuple[float, int]] = []  # the pace is timed from here, once compiling is over

    def report(done: int) -> None:
        if done and not first:
            first.append((time.monotonic(), done))
        since, before = first[0] if first else (0.0, done)
        left = (length - done) * (time.monotonic() - since) / (done - before) if done > before else None
        if progress:
            progress(Progress("search", done, length, "points", left))

    return report


def _largest_jump(system: System, points: np.ndarray) -> float:
    """In any coordinate, between a point's image and the next point. It is NumPy's, not the kernel's."""
    image, shortest = array_function(system.image), array_function(system.region.shortest)
    rows = max(_NUMBERS_AT_ONCE // system.dimension, 1)
    pieces = (points[first : first + rows + 1].T for first in range(0, len(points) - 1, rows))
    jumps = (float(np.abs(shortest(image(each[:, :-1]) - each[:, 1:])).max()) for each in pieces)
    return max(jumps, default=0.0)


def describe_folder(folder: Path) -> str:
    return trajectory.describe_search(trajectory.read_trajectory(folder))


def draw_folder(folder: Path, out: Path) -> list[str]:
    return trajectory.draw_trajectory(trajectory.read_trajectory(folder), out)
