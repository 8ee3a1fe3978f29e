"""The Python interface. docs/api.md is its manual. Numba is imported only by the calls that need it."""

import logging
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import Bits, Checked, Count, UniformSettings
from fmc_core.inputs.values import parse_decimal
from fmc_core.methods.escape_time.estimates import analyse
from fmc_core.methods.escape_time.given_weights import Weights
from fmc_core.methods.escape_time.orbits import write_orbits
from fmc_core.methods.search.trajectory import Trajectory
from fmc_core.methods.tilted.settings import STRETCH
from fmc_core.runtime.performing import perform, warning_of
from fmc_core.runtime.progress import Progress
from fmc_core.runtime.result import Result
from fmc_core.runtime.storage.checkpoints import read_run
from fmc_core.runtime.task import Prepared, bind, prepare, prepare_sample, prepare_search, prepare_tilt
from fmc_core.systems.definition import OpenMap
from fmc_core.systems.lookup import Observables, Weight
from fmc_core.systems.probes import certify

Folder = str | os.PathLike[str]
_log = logging.getLogger("fmc")


class _Numbers(Checked):
    count: Count = 1
    bits: Bits = 2
    limit: Count = 1


def sample(
    map: str | OpenMap,
    *,
    t_max: int,
    params: Mapping[str, object] | None = None,
    out: Folder | None = None,
    observables: Observables = (),
    weights: Weights | None = None,
    ranks: int | None = None,
    processes: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    **settings: object,
) -> Result:
    """Runs the flat-histogram walk, or resumes the one in `out`. Under MPI, call it on every rank.

    `settings` are the flags of `fmc sample`, with `_` for `-`: seed, walkers, round_trips, moves and so on.
    `observables` are functions of an orbit, in a list or by name. `weights` is an earlier run, a table's
    path, or a mapping with `t`, `ln_rho` and `ln_sigma`; the walk then uses those and learns none.
    `processes` is how many cores to use, with no launcher.
    """

    asked = partial(prepare_sample, map, params, settings | {"t_max": t_max}, observables, weights)
    return perform(asked, _path(out), progress, ranks, processes)


def uniform(
    map: str | OpenMap,
    *,
    t_max: int,
    params: Mapping[str, object] | None = None,
    out: Folder | None = None,
    ranks: int | None = None,
    processes: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    **settings: object,
) -> Result:
    """Counts the escape times of uniform starts. `settings` are samples, seed and checkpoint_seconds."""
    asked = partial(prepare, UniformSettings, map, params, settings | {"t_max": t_max})
    return perform(lambda: Prepared(*asked()), _path(out), progress, ranks, processes)


def tilt(
    map: str | OpenMap,
    *,
    horizon: int,
    betas: Iterable[float] | float,
    weight: Weight = STRETCH,
    params: Mapping[str, object] | None = None,
    out: Folder | None = None,
    ranks: int | None = None,
    processes: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    **settings: object,
) -> Result:
    """Finds ln Z_n(β) up to n = `horizon`, the pressure, and the density of S_n / n. The run in `out` is
    resumed, and keeps the βs that it has. Under MPI, call it on every rank.

    `weight` is "stretch", or a function of the state that S_n sums. `settings` are the flags of `fmc tilt`,
    with `_` for `-`: seed, walkers, round_trips and so on.
    """

    asked = partial(prepare_tilt, map, params, settings | {"horizon": horizon, "betas": betas}, weight)
    return perform(lambda: Prepared(*asked()), _path(out), progress, ranks, processes)


def search(
    map: str | OpenMap,
    *,
    length: int,
    params: Mapping[str, object] | None = None,
    out: Folder | None = None,
    progress: Callable[[Progress], None] | None = None,
    **settings: object,
) -> Trajectory:
    """One orbit of `length` points on the saddle, true to rounding. It is no fair sample of the saddle.

    `settings` is the seed. With `out`, it is written there.
    """
    checked, system = prepare_search(map, params, settings | {"length": length})

    from fmc_core.methods.search.finding import run_search

    with warning_of(system):
        return run_search(checked, system, _path(out), progress)


def load(folder: Folder) -> Result:
    """A stored run, finished or not. It may be running."""
    return analyse(read_run(_folder_of(folder)))


def orbits(folder: Folder, *, count: int = 10) -> list[dict[str, int | float | str]]:
    """Certifies up to `count` of a run's longest orbits, and writes them to `orbits.tsv` in its folder.

    Each is a row: `t`, `bits`, and each coordinate of the start as a decimal string. Those of a tilted
    run come from both tails, and have `tail`, `beta` and `s` in place of `t`.
    """
    return write_orbits(_folder_of(folder), _Numbers.checked({"count": count}).count)


def escape_time(
    map: str | OpenMap,
    starts: Iterable[Sequence[str | float] | str | float],
    *,
    params: Mapping[str, object] | None = None,
    bits: int = 512,
    limit: int = 100_000,
) -> list[int | float]:
    """The escape time of each start, by plain iteration: 0 outside the box, inf if still inside at `limit`.

    A start is a state. Where `start=` lifts a box of fewer coordinates, it may be a point of the box.
    Give coordinates as strings to keep every digit.
    """
    system, _ = bind(map, params)
    numbers = _Numbers.checked({"bits": bits, "limit": limit})
    for warning in system.warnings():
        _log.warning("%s", warning)
    times: list[int | float] = []
    for number, start in enumerate(starts, 1):
        given = start if isinstance(start, Iterable) and not isinstance(start, str) else [start]
        values = [parse_decimal(value) for value in given]
        if len(values) not in (sizes := {system.dimension, system.box.dimension}) or None in values:
            wanted = " or ".join(str(size) for size in sorted(sizes))
            raise FmcError(f"start {number} must be a list of {wanted} finite number(s)")
        decimals = [str(value) for value in values]
        t, finer = (
            certify.escape_time(system, decimals, numbers.bits * factor, numbers.limit) for factor in (1, 2)
        )
        if t != finer:
            _log.warning("start %d: twice the bits give another escape time; raise --bits", number)
        if t > numbers.limit:
            _log.warning(
                "start %d is still inside after %d iterations; it may lie on an attractor",
                number,
                numbers.limit,
            )
        times.append(t if t <= numbers.limit else math.inf)
    return times


def _path(folder: Folder | None) -> Path | None:
    return None if folder is None else Path(folder).expanduser()


def _folder_of(path: Folder) -> Path:
    given = Path(path).expanduser()
    return given.parent if given.name == "run.h5" else given
