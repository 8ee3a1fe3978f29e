"""The Python interface. Each method's own function is found through the registry."""

import importlib
import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import Bits, Checked, Count
from fmc_core.inputs.values import parse_decimal
from fmc_core.runtime.execution import Folder
from fmc_core.runtime.registry import PUBLIC
from fmc_core.runtime.result import Result
from fmc_core.runtime.storage.checkpoints import analyse, read_run, write_orbits
from fmc_core.runtime.task import check_needs
from fmc_core.systems.definitions.decorators import OpenMap
from fmc_core.systems.lookup import bind
from fmc_core.systems.probes import certify

__all__ = sorted([*PUBLIC, "FmcError", "Result", "escape_time", "load", "orbits"])
TO_ITERATE_EXACTLY = ("is_deterministic", "has_exact_arithmetic")
_log = logging.getLogger("fmc")


class _Numbers(Checked):
    count: Count = 1
    bits: Bits = 2
    limit: Count = 1


def load(folder: Folder) -> Result:
    """Reads the run in `folder` as a `Result`. The run may be unfinished, or still running."""
    return analyse(read_run(_folder_of(folder)))


def orbits(folder: Folder, *, count: int = 10) -> list[dict[str, int | float | str]]:
    """Certifies up to `count` long orbits of the run in `folder`, and writes them to its `orbits.tsv`.

    Each orbit is returned as a dict, with its escape time `t`, its precision in `bits`, and each coordinate
    of its initial condition as a decimal string. A method whose orbits all have one length gives other
    columns in place of `t`.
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
    """Returns the escape time of each initial condition, by iterating it in multiple precision.

    The time is 0 for a point outside the box. `map` and `params` are as for `sample`.

    Args:
        starts: The initial conditions. Give their coordinates as strings to keep every digit. If `start=`
            parametrises the state by fewer coordinates, each may be a point of the box instead.
        bits: The precision. There is a warning if twice as many bits give another escape time.
        limit: An orbit that is still inside after this many iterations gets the time `inf`.
    """
    system = bind(map, params)[0].rays
    check_needs(system, TO_ITERATE_EXACTLY)
    numbers = _Numbers.checked({"bits": bits, "limit": limit})
    bits, limit = numbers.bits, numbers.limit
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
        t, finer = (certify.escape_time(system, decimals, each * bits, limit) for each in (1, 2))
        if t != finer:
            _log.warning("start %d: twice the bits give another escape time; raise --bits", number)
        if t > limit:
            inside = f"start {number} is still inside after {limit} iterations"
            _log.warning("%s; it may lie on an attractor", inside)
        times.append(t if t <= limit else math.inf)
    return times


def _folder_of(path: Folder) -> Path:
    given = Path(path).expanduser()
    return given.parent if given.name == "run.h5" else given


def __getattr__(name: str) -> object:
    if name not in PUBLIC:
        raise AttributeError(f"module 'fmc_core.api' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fmc_core.{PUBLIC[name]}"), name)
