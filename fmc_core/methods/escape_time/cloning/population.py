"""Takes one population to t_max. Whenever a quarter has escaped, copies of the survivors fill it up again.

Every orbit stands for the same share of the box, and filling up keeps the sum of those shares. Each survivor
has equally many copies on average, so the shares that escape are unbiased estimates of ρ(t).
"""

import math

import numpy as np

from fmc_core.methods.escape_time.cloning.records import Passage
from fmc_core.methods.escape_time.recording import recorder_of
from fmc_core.methods.escape_time.sampler import Escapes
from fmc_core.statistics.lifetimes import LOG_ENDS, bin_of
from fmc_core.systems.exit_names import way_names
from fmc_core.systems.protocol import System

_FEWEST = 3 / 4
_EARLY, _EARLY_COORDINATES = 1 / 32, 2**17


def _size_until(t: int, size: int, t_max: int, system: System) -> int:
    """Early levels cannot be pooled with many neighbours, so they get more orbits, which costs little."""
    return max(size, min(int(size * _EARLY * t_max / t), _EARLY_COORDINATES // system.dimension))


def _refilled(system: System, survivors: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    each, rest = divmod(size, len(survivors))
    states = np.concatenate([*[survivors] * each, survivors[rng.choice(len(survivors), rest, replace=False)]])
    if system.absorbed:  # no noise parts these, but among survivors they are uniform
        states[:, system.dimension - 1] = rng.uniform(-1, 1, size)
    return states


def follow_population(system: System, size: int, t_max: int, rng: np.random.Generator) -> Passage:
    recorder = recorder_of(system)
    sampler, times = recorder.sampler, np.arange(t_max + 1)
    escapes, at_risk = np.zeros((2, t_max + 2), np.int64)
    ways, ln_shares = np.zeros((bin_of(t_max) + 1, len(way_names(system))), np.int64), np.zeros(t_max + 2)

    def listen(heard: Escapes) -> None:
        codes = recorder.read(heard).codes.astype(int)
        if system.named_exits:
            np.add.at(ways, (LOG_ENDS.searchsorted(heard.t), codes % ways.shape[1]), 1)

    listener = listen if system.named_exits or system.reflectivity else None
    count = _size_until(1, size, t_max, system)
    draws, t, ln_share = sampler.uniform(count, rng, cohort=count), 0, -math.log(count)
    while True:
        ends, fewest = times[: min(1 << t.bit_length(), t_max) + 1], math.ceil(_FEWEST * count)
        is_finished = False
        while not (is_finished or (draws.place.t > t and draws.place.inside < fewest)):
            is_finished = sampler.advance(
                draws, ends, escapes, sampler.iterations_a_call, listener=listener, fewest=fewest
            )
        passed, t, inside = slice(t + 1, draws.place.t + 1), draws.place.t, draws.place.inside
        ln_shares[passed], at_risk[passed] = ln_share, count - escapes[passed].cumsum() + escapes[passed]
        if t == t_max or not inside:
            break
        count = _size_until(1 << t.bit_length(), size, t_max, system)
        draws = sampler.given(_refilled(system, draws.inside, count, rng), rng, t, t)
        ln_share += math.log(inside / count)
    escapes[-1], ln_shares[-1] = inside, ln_share
    with np.errstate(divide="ignore"):
        return Passage(ln_shares + np.log(escapes), escapes, at_risk, ways)
