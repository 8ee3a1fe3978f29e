"""The Python interface. docs/api.md is its manual."""

import hashlib
import logging
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fmc_core.analysis import certify
from fmc_core.analysis.estimates import analyse
from fmc_core.analysis.result import Result
from fmc_core.errors import FmcError
from fmc_core.jobs import Job, execute
from fmc_core.maps.definition import OpenMap
from fmc_core.maps.lookup import BUILT_IN, find_map, find_observables
from fmc_core.maps.system import System
from fmc_core.sampling import baseline, flat
from fmc_core.sampling.director import start_run
from fmc_core.sampling.records import SampleRun
from fmc_core.sampling.world import World
from fmc_core.settings.limits import check_memory
from fmc_core.settings.run import Bits, Checked, Count, SampleSettings, UniformSettings
from fmc_core.settings.values import parse_decimal
from fmc_core.storage.checkpoints import read_run
from fmc_core.storage.given import read_weights
from fmc_core.storage.tables import write_rows

Folder = str | os.PathLike[str]
_log = logging.getLogger("fmc")


class _Numbers(Checked):
    ranks: Count | None = None
    count: Count = 1
    bits: Bits = 2
    limit: Count = 1


def sample(
    map: str | OpenMap,
    *,
    t_max: int,
    params: Mapping[str, Any] | None = None,
    out: Folder | None = None,
    observables: Any = (),
    weights: Any = None,
    ranks: int | None = None,
    progress: Callable[[Any], None] | None = None,
    **settings: Any,
) -> Result:
    """Runs the flat-histogram walk, or resumes the one in `out`. Under MPI, call it on every rank.

    `settings` are the flags of `fmc sample`, with `_` for `-`: seed, walkers, round_trips, moves and so on.
    `observables` are functions of an orbit, in a list or by name. `weights` is an earlier run, a table's
    path, or a mapping with `t`, `ln_rho` and `ln_sigma`; the walk then uses those and learns none.
    """
    system, named = _bind(map, params)
    measured = find_observables(observables)
    settings |= named | {"t_max": t_max, "observables": sorted(measured)}
    checked, given = SampleSettings.checked(settings), None
    if weights is not None:
        given = read_weights(weights, checked.t_max, needs_sigma=checked.moves != "endpoint")
        checked = SampleSettings.checked(
            settings | {"weights": hashlib.sha256(given[:, 1:].tobytes()).hexdigest()[:16]}
        )
    check_memory(checked.walkers, checked.t_max, system.dimension)
    world = World(_Numbers.checked({"ranks": ranks}).ranks)
    return execute(
        Job(_path(out), world, progress),
        world,
        checked,
        system,
        start=lambda: start_run(checked, system, given),
        work=lambda run, control: flat.walk(run, measured, world, control),
    )


def uniform(
    map: str | OpenMap,
    *,
    t_max: int,
    params: Mapping[str, Any] | None = None,
    out: Folder | None = None,
    ranks: int | None = None,
    progress: Callable[[Any], None] | None = None,
    **settings: Any,
) -> Result:
    """Counts the escape times of uniformly drawn starts. `settings` are samples, seed and checkpoint_seconds."""
    system, named = _bind(map, params)
    checked = UniformSettings.checked(settings | named | {"t_max": t_max})
    world = World(_Numbers.checked({"ranks": ranks}).ranks)
    return execute(
        Job(_path(out), world, progress),
        world,
        checked,
        system,
        start=lambda: baseline.start_baseline(checked, system),
        work=lambda run, control: baseline.draw(run, world, control),
    )


def load(folder: Folder) -> Result:
    """A stored run, finished or not. It may be running."""
    return analyse(read_run(_folder_of(folder)))


def orbits(folder: Folder, *, count: int = 10) -> list[dict[str, Any]]:
    """Certifies up to `count` of a run's longest orbits, and writes them to `orbits.tsv` in its folder.

    Each is a row: `t`, `bits`, and each coordinate of the start as a decimal string.
    """
    count, folder = _Numbers.checked({"count": count}).count, _folder_of(folder)
    run = read_run(folder)
    if not isinstance(run, SampleRun):
        raise FmcError(f"{folder} holds a uniform run, which keeps no orbits")
    certified, failures = certify.certified_orbits(run, count)
    advice = "raise --bits" if run.bits else "the map may not be hyperbolic there; sample with --engine exact"
    if not certified:
        raise FmcError(f"none of the {failures} kept orbits could be certified: {advice}")
    if failures:
        _log.warning("%d orbit(s) could not be certified and are left out: %s", failures, advice)
    elif len(certified) < count:
        _log.warning("the run kept only %d orbit(s) of that length", len(certified))
    rows = [
        {"t": t, "bits": bits} | dict(zip(run.system.coordinates, start, strict=True))
        for t, bits, start in certified
    ]
    write_rows(folder / "orbits.tsv", rows)
    return rows


def escape_time(
    map: str | OpenMap,
    starts: Iterable[Sequence[Any]],
    *,
    params: Mapping[str, Any] | None = None,
    bits: int = 512,
    limit: int = 100_000,
) -> list[int | float]:
    """The escape time of each start, by plain iteration: 0 outside the box, inf if still inside at `limit`.

    Give coordinates as strings to keep every digit.
    """
    system, _ = _bind(map, params)
    numbers = _Numbers.checked({"bits": bits, "limit": limit})
    times: list[int | float] = []
    for number, start in enumerate(starts, 1):
        values = [parse_decimal(value) for value in start] if isinstance(start, Iterable) else []
        if isinstance(start, str) or len(values) != system.dimension or None in values:
            raise FmcError(f"start {number} must be a list of {system.dimension} finite number(s)")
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


def _bind(map: str | OpenMap, params: Mapping[str, Any] | None) -> tuple[System, dict[str, Any]]:
    """The map, and the settings that name it. A user's map is known by its equations, not by its path."""
    definition = find_map(map)
    system = definition.bind(params or {})
    is_built_in = system.name in BUILT_IN and definition is find_map(system.name)
    return system, {"map": system.name if is_built_in else f"user:{system.name}", "params": system.params}


def _path(folder: Folder | None) -> Path | None:
    return None if folder is None else Path(folder).expanduser()


def _folder_of(path: Folder) -> Path:
    given = Path(path).expanduser()
    return given.parent if given.name == "run.h5" else given
