"""What a run will take. The model is fitted to the coupled Hénon maps, and is good to a factor of about 3.

Any other system is taken for a Hénon map of its dimension, and a flow is dearer by its integrator's steps.
"""

import math
from typing import NamedTuple

from fmc_core.inputs.settings import SampleSettings, UniformSettings
from fmc_core.methods.tilted.settings import TiltSettings
from fmc_core.runtime.memory import memory_bytes

Settings = SampleSettings | UniformSettings | TiltSettings
_START_SECONDS = 15.0  # importing and compiling, on each rank
_SECONDS_FOR_A_RANK = 1800.0  # `ranks: auto` adds a rank for each this much work
_MOST_UNIFORM_RANKS = 64
_RUNTIME_MARGIN, _LEAST_MINUTES = 3, 15
_MOST_WINDOWED = 32  # sites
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


def _trip_cost(settings: SampleSettings, sites: float) -> tuple[float, float]:
    """Steps for a round trip, and seconds for a step."""
    t_max = settings.t_max
    steps = 1.5 * t_max**2.3 * math.exp(min(0.5 * sites, 100))
    # Above N = 2, isotropic steps miss the long orbits ever more often.
    missing = math.exp(min(0.02 * min(max(sites - 2, 0), 6) * max(t_max - 8, 0), 100))
    isotropic = (steps * missing, (170 + 4 * sites) * 1e-9)
    endpoint = (3 * steps, (400 + 50 * sites**2) * 1e-9)
    if settings.engine == "exact":
        return isotropic[0], (30 + t_max * sites * (1 + t_max / 300)) * 1e-6
    if settings.moves == "auto":  # its long jumps help most where κ < λ
        windows = (steps / 4, 400e-9) if 2 < sites <= _MOST_WINDOWED else endpoint
        return min((isotropic[0] / (4 if sites <= 2 else 2), isotropic[1]), windows, key=math.prod)
    return isotropic if settings.moves == "isotropic" else endpoint


def _tilt_seconds(settings: TiltSettings, dimension: int) -> float:
    trips = settings.round_trips + 2 * max(settings.learning_round_trips, 3 * settings.walkers)
    steps = min(trips * 3 * (settings.horizon + 2) ** 2, settings.max_steps or math.inf)
    return len(settings.betas) * steps * (200 + 30 * dimension) * 1e-9


def core_seconds(settings: Settings, size: Size) -> float:
    return _map_seconds(settings, size.dimension) * max(size.evaluations / _EVALUATIONS_IN_A_STEP, 1)


def _map_seconds(settings: Settings, dimension: int) -> float:
    if isinstance(settings, UniformSettings):
        return settings.samples * (4 + 1.5 * dimension) * 1e-9
    if isinstance(settings, TiltSettings):
        return _tilt_seconds(settings, dimension)
    steps, step_seconds = _trip_cost(settings, dimension / 2)
    learning = max(settings.learning_round_trips, 3 * settings.walkers) + 3 * settings.walkers
    return min((settings.round_trips + learning) * steps, settings.max_steps or math.inf) * step_seconds


def choose_ranks(settings: Settings, size: Size, asked: int | str | None) -> int:
    """Ranks beyond the walkers would idle, and so would some if the walkers did not divide evenly."""
    most = _MOST_UNIFORM_RANKS if isinstance(settings, UniformSettings) else settings.walkers
    if isinstance(asked, int):
        return min(asked, most)
    wanted = min(core_seconds(settings, size) / _SECONDS_FOR_A_RANK, most)
    return next(ranks for ranks in range(max(math.ceil(wanted), 1), most + 1) if most % ranks == 0)


def needs(settings: Settings, size: Size, ranks: int, longest_hours: float) -> Needs:
    seconds = core_seconds(settings, size) + _START_SECONDS * ranks
    minutes = min(_LEAST_MINUTES + _RUNTIME_MARGIN * seconds / ranks / 60, 60 * longest_hours)
    held = 0
    if isinstance(settings, SampleSettings):
        held = memory_bytes(settings.walkers, settings.t_max, size.dimension)
    if isinstance(settings, TiltSettings):
        held = len(settings.betas) * memory_bytes(settings.walkers, settings.horizon + 1, size.dimension)
    return Needs(seconds / 3600, math.ceil(minutes), _BASE_MEGABYTES + math.ceil(held / 1e6))
