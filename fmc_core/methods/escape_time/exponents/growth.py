"""The saddle's Lyapunov exponents by direct sampling.

Of the orbits that are still inside at t, the mean ln growth of a frame rises in t at the rate of each
exponent. Their starts and their ways out only add a constant.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fmc_core.methods.escape_time.choice import iteration_seconds, mean_stay, start_seconds
from fmc_core.methods.escape_time.decay import has_trapped_orbits
from fmc_core.methods.escape_time.direct_sampling import sampler_of
from fmc_core.methods.escape_time.exponents.frames import followed
from fmc_core.methods.escape_time.records import Growth
from fmc_core.statistics.lifetimes import Lifetimes, bin_of
from fmc_core.statistics.tails import CUTS, Tail
from fmc_core.systems.protocol import System

_BATCHES, _LOOKS = 24, 32
_MOST_WHOLE, _FEW = 16, 5  # coordinates for which all exponents are measured, and else how many directions
_SHARE, _SECONDS = 0.08, (0.03, 5.0)  # of the run, and the least and most
_A_TURN, _A_PRODUCT = 60e-6, 4e-9  # NumPy's seconds for each direction, and for each number
_IN_CALLS = 2000  # steps of a black box, at its pace, that a turn is taken to be worth
_E_FOLDINGS, _LEAST_TURNS, _ENOUGH_TURNS = 3.0, 8, 64
_LEAST_LEFT, _MOST_NUMBERS = 96, 2**19
_SIFTING = 10  # lifetimes
_SETTLING = (0.05, 4096)  # lifetimes or iterations, which cost little, before the frame starts
_FINER = 4  # a noisy flow's step, whose check looks only at the lifetimes


class Decay(NamedTuple):
    """What a run has found, and what that took."""

    lifetimes: Lifetimes
    tail: Tail  # which is exponential
    kappa: float  # per unit of the system's time
    seconds: float


@np.errstate(all="ignore")
def measure_growth(system: System, decay: Decay, rng: np.random.Generator) -> Growth:
    system = system.with_steps(_FINER * system.steps) if system.has_noise else system
    size, tail = system.rays.own_dimension, decay.tail
    directions = 1 if not system.has_tangent else size if size <= _MOST_WHOLE else _FEW
    seconds = float(np.clip(_SHARE * decay.seconds, *_SECONDS))
    affordable = max(
        seconds / 2 / (max(_A_TURN, _IN_CALLS * system.seconds_a_step) * (directions + 1)), _ENOUGH_TURNS
    )
    turns = int(np.clip(_E_FOLDINGS / tail.exponent, _LEAST_TURNS, affordable))
    stride = -(-turns // _LOOKS)
    turns -= turns % stride
    each = directions * (3 * iteration_seconds(system) + _A_PRODUCT * size * (directions + 6))
    stay = -math.expm1(-tail.exponent * turns) / tail.exponent
    wanted = max(seconds / 2 / (each * stay), _LEAST_LEFT * math.exp(min(tail.exponent * turns, 20)))
    count = int(min(wanted, max(_MOST_NUMBERS / (size * directions), 4 * _LEAST_LEFT)))
    trapped = 0.0 if tail.is_open_ended else decay.lifetimes.still_inside[0]
    # Trapped orbits have the exponents of their attractor, so they are followed until they stand out.
    sifting = math.ceil(_SIFTING / tail.exponent) if has_trapped_orbits(decay.lifetimes, tail) else 0
    states = _past_the_transient(system, decay, count, trapped, sifting, rng)
    if len(states) < _LEAST_LEFT:
        return Growth(np.zeros(0))
    looks = list(itertools.islice(followed(system, states.T, directions, rng), stride - 1, turns, stride))
    is_counted = np.ones(len(states), bool)
    if sifting and looks:
        is_counted[looks[-1].orbits[sampler_of(system).lasting(looks[-1].states.T, sifting, rng)]] = False
    growth = np.zeros((_BATCHES, len(looks) + 1, directions + len(system.duration) + 1))
    for number, (orbits, _, ln_growth) in enumerate(looks, 1):
        batches, counted = orbits[is_counted[orbits]] % _BATCHES, ln_growth[:, is_counted[orbits]]
        weights = np.ones(len(batches))
        if system.duration:
            weights = np.exp(decay.kappa * counted[-1] - tail.exponent * number * stride)
        growth[:, number] = np.transpose(
            [np.bincount(batches, weights * each, _BATCHES) for each in (*counted, 1)]
        )
    return Growth(growth if looks else np.zeros(0), stride, system.crosses_jumps([states]))


def _past_the_transient(
    system: System,
    decay: Decay,
    count: int,
    trapped: float,
    sifting: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """States as rows: about `count` that will escape, if that is affordable, and few that are trapped."""
    lifetimes, tail, sampler = decay.lifetimes, decay.tail, sampler_of(system)
    t = math.ceil(max(CUTS[tail.settled], min(_SETTLING[0] / tail.exponent, _SETTLING[1])))
    inside = float(lifetimes.survival[min(bin_of(t), lifetimes.last_bin)])
    each = start_seconds(system) + iteration_seconds(system) * mean_stay(lifetimes, t + sifting)
    most = max(decay.seconds / 4, _SECONDS[0]) / each
    starts = math.ceil(min(count / max(inside - trapped, 1e-18), most))
    room = min(math.ceil(1.1 * starts * inside), max(4 * count, _MOST_NUMBERS // system.dimension))
    sampler.finish(draws := sampler.uniform(starts, rng, room), np.array([t]))
    states = draws.survivors
    if sifting and len(states) and 4 * trapped > 3 * inside:
        states = np.delete(states, sampler.lasting(states, sifting, rng), axis=0)
    return states[: 4 * count]
