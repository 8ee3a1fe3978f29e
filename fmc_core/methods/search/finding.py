"""One search, from its settings to its files."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fmc_core.compiler.kernels import compile_clock
from fmc_core.errors import FmcError
from fmc_core.inputs.settings import SearchSettings
from fmc_core.methods.search.growing import Grower
from fmc_core.methods.search.trajectory import Trajectory, check_folder, write_trajectory
from fmc_core.runtime.memory import check_search_memory
from fmc_core.runtime.progress import Progress
from fmc_core.runtime.storage.lock import FolderLock
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.probes.integration import drift_notes, integration_summary
from fmc_core.systems.probes.stretching import MOST_WHOLE
from fmc_core.systems.protocol import System

_UNFAIR = (
    "this orbit lies on the saddle but is no fair sample of it: do not take averages or exponents from it, "
    "which fmc sample gives"
)
_NUMBERS_AT_ONCE = 2**15


def run_search(
    settings: SearchSettings, system: System, folder: Path | None, progress: Callable[[Progress], None] | None
) -> Trajectory:
    if system.dimension > MOST_WHOLE:
        raise FmcError(
            f"a search takes up to {MOST_WHOLE} coordinates, since its cost grows as their cube, "
            f"and this has {system.dimension:,}; fmc sample writes points of the saddle to saddle.tsv"
        )
    check_search_memory(settings.length, system.dimension)
    if folder:
        check_folder(folder, settings, system)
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
            check_folder(folder, settings, system)
            write_trajectory(folder, found, system)
    return found


def _reporter(length: int, progress: Callable[[Progress], None] | None) -> Callable[[int], None]:
    first: list[
        tuple[float, int]
    ] = []  # the pace is timed from here, since the first report waits for compiling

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
    return max(
        (float(np.abs(shortest(image(each[:, :-1]) - each[:, 1:])).max()) for each in pieces), default=0.0
    )
