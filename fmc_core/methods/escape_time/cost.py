"""What a walk will take. The model is fitted to the coupled Hénon maps, within a factor of about 3."""

import math

from fmc_core.methods.escape_time.settings import SampleSettings
from fmc_core.systems.probes.sites import MOST_WHOLE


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
    if settings.moves != "auto":
        return isotropic if settings.moves == "isotropic" else endpoint
    if sites <= 2:  # its long jumps help most where κ < λ
        return isotropic[0] / 4, isotropic[1]
    # With window moves, a round trip is a diffusion over the pairs of a level and an exit multiplicity.
    windows = (0.9 * sites**2 * t_max**2.2, 130e-9 * sites**0.4)
    return windows if 2 * sites <= MOST_WHOLE else endpoint


def trip_seconds(settings: SampleSettings, dimension: int) -> float:
    return math.prod(_trip_cost(settings, dimension / 2))


def walk_seconds(settings: SampleSettings, dimension: int) -> float:
    steps, step_seconds = _trip_cost(settings, dimension / 2)
    learning = max(settings.learning_round_trips, 3 * settings.walkers) + 3 * settings.walkers
    return min((settings.round_trips + learning) * steps, settings.max_steps or math.inf) * step_seconds
