"""What a run will take, from its method's model for maps. A flow is dearer by its integrator's steps."""

import math
from typing import NamedTuple

from fmc_core.inputs.settings import RunSettings
from fmc_core.runtime.registry import find_method

_START_SECONDS = 15.0  # importing and compiling, on each rank
_SECONDS_FOR_A_RANK = 1800.0  # `ranks: auto` adds a rank for each this much work
_MOST_RANKS = 64  # for work that divides freely
_RUNTIME_MARGIN, _LEAST_MINUTES = 3, 15
_BASE_MEGABYTES = 800
_EVALUATIONS_IN_A_STEP = 3  # of a flow's rates, that cost as much as a map's step


class Size(NamedTuple):
    """Of a system."""

    dimension: int
    evaluations: int  # of its function, in one unit of t


class Needs(NamedTuple):
    core_hours: float
    minutes: int  # to ask the scheduler for
    megabytes: int  # for each rank


def core_seconds(settings: RunSettings, size: Size) -> float:
    seconds = find_method(settings.KIND).core_seconds(settings, size.dimension)
    return seconds * max(size.evaluations / _EVALUATIONS_IN_A_STEP, 1)


def choose_ranks(settings: RunSettings, size: Size, asked: int | str | None) -> int:
    """Ranks beyond the walkers would idle, and so would some if the walkers did not divide evenly."""
    most = settings.most_ranks or _MOST_RANKS
    if isinstance(asked, int):
        return min(asked, most)
    wanted = min(core_seconds(settings, size) / _SECONDS_FOR_A_RANK, most)
    return next(ranks for ranks in range(max(math.ceil(wanted), 1), most + 1) if most % ranks == 0)


def needs(settings: RunSettings, size: Size, ranks: int, longest_hours: float) -> Needs:
    seconds = core_seconds(settings, size) + _START_SECONDS * ranks
    minutes = min(_LEAST_MINUTES + _RUNTIME_MARGIN * seconds / ranks / 60, 60 * longest_hours)
    held = find_method(settings.KIND).memory_bytes(settings, size.dimension)
    return Needs(seconds / 3600, math.ceil(minutes), _BASE_MEGABYTES + math.ceil(held / 1e6))
