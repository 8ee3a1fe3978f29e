"""The saddle's Lyapunov exponents by direct sampling.

Of the orbits that are still inside at t, the mean ln growth of a frame rises in t at the rate of each
exponent. Their starts and their ways out only add a constant.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.audit import Carried, audit_of
from fmc_core.compiler.lanes import LaneFunction, lanes_for, random_state
from fmc_core.methods.escape_time.choice import iteration_seconds, mean_stay, start_seconds
from fmc_core.methods.escape_time.direct_sampling import sampler_of
from fmc_core.methods.escape_time.rate.lifetimes import has_trapped_orbits
from fmc_core.methods.escape_time.rate.reading import Reading
from fmc_core.methods.escape_time.rate.records import RateEvidence, RateRun
from fmc_core.statistics.lifetimes import bin_of
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.statistics.tails import CUTS, EXPONENTIAL, Tail
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import symbols, with_inputs
from fmc_core.systems.protocol import System

_BATCHES, _LOOKS = 24, 32
_MOST_WHOLE, _FEW = 16, 5  # coordinates for which all exponents are measured, and else how many directions
_SHARE, _SECONDS = 0.08, (0.03, 5.0)  # of the run, and the least and most
_A_TURN, _A_PRODUCT = 60e-6, 4e-9  # NumPy's seconds for each direction, and for each number
_E_FOLDINGS, _LEAST_TURNS, _ENOUGH_TURNS = 3.0, 8, 64
_LEAST_LEFT, _MOST_NUMBERS = 96, 2**19
_SIFTING = 10  # lifetimes
_SETTLING = (0.05, 4096)  # lifetimes or iterations, which cost little, before the frame starts
_UNRESOLVED = 1e-28  # a vector whose square falls to this share by projection is rounding error


class _Look(NamedTuple):
    """At the orbits that are inside, which are the last axis."""

    orbits: np.ndarray  # their numbers
    states: np.ndarray
    ln_growth: np.ndarray  # by direction, and then the time if steps have durations


@np.errstate(all="ignore")
def gather_evidence(run: RateRun) -> RateEvidence:
    reading, system = Reading(run), run.system
    tail = reading.tail
    rate = reading.kappa_of(tail) if tail and tail.law == EXPONENTIAL else None
    if run.method == "walk" or not (tail and rate) or system.misses_stretching:
        return RateEvidence(growth=np.zeros(0))
    system = system.with_steps(run.steps) if run.steps > system.steps else system
    size, rng = system.rays.own_dimension, stream(run.settings, Purpose.SPECTRUM)
    directions = size if size <= _MOST_WHOLE else _FEW
    seconds = float(np.clip(_SHARE * run.main.sampling_seconds, *_SECONDS))
    affordable = max(seconds / 2 / (_A_TURN * (directions + 1)), _ENOUGH_TURNS)
    turns = int(np.clip(_E_FOLDINGS / tail.exponent, _LEAST_TURNS, affordable))
    stride = -(-turns // _LOOKS)
    turns -= turns % stride
    each = directions * (3 * iteration_seconds(system) + _A_PRODUCT * size * (directions + 6))
    stay = -math.expm1(-tail.exponent * turns) / tail.exponent
    wanted = max(seconds / 2 / (each * stay), _LEAST_LEFT * math.exp(min(tail.exponent * turns, 20)))
    count = int(min(wanted, max(_MOST_NUMBERS / (size * directions), 4 * _LEAST_LEFT)))
    trapped = 0.0 if tail.is_open_ended else reading.lifetimes.still_inside[0]
    # Trapped orbits have the exponents of their attractor, so they are followed until they stand out.
    sifting = math.ceil(_SIFTING / tail.exponent) if has_trapped_orbits(reading.lifetimes, tail) else 0
    states = _past_the_transient(system, reading, tail, count, trapped, sifting, rng)
    if len(states) < _LEAST_LEFT:
        return RateEvidence(growth=np.zeros(0))
    looks = list(itertools.islice(_followed(system, states.T, directions, rng), stride - 1, turns, stride))
    is_counted = np.ones(len(states), bool)
    if sifting and looks:
        is_counted[looks[-1].orbits[sampler_of(system).lasting(looks[-1].states.T, sifting, rng)]] = False
    growth = np.zeros((_BATCHES, len(looks) + 1, directions + len(system.duration) + 1))
    for number, (orbits, _, ln_growth) in enumerate(looks, 1):
        batches, counted = orbits[is_counted[orbits]] % _BATCHES, ln_growth[:, is_counted[orbits]]
        weights = np.ones(len(batches))
        if system.duration:
            weights = np.exp(rate.kappa * counted[-1] - tail.exponent * number * stride)
        growth[:, number] = np.transpose(
            [np.bincount(batches, weights * each, _BATCHES) for each in (*counted, 1)]
        )
    return RateEvidence(growth=growth, stride=stride, crosses_a_jump=system.crosses_jumps([states]))


def _past_the_transient(
    system: System,
    reading: Reading,
    tail: Tail,
    count: int,
    trapped: float,
    sifting: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """States as rows: about `count` that will escape, if that is affordable, and few that are trapped."""
    lifetimes, sampler = reading.lifetimes, sampler_of(system)
    t = math.ceil(max(CUTS[tail.settled], min(_SETTLING[0] / tail.exponent, _SETTLING[1])))
    inside = float(lifetimes.survival[bin_of(t)])
    each = start_seconds(system) + iteration_seconds(system) * mean_stay(lifetimes, t + sifting)
    most = max(reading.run.main.sampling_seconds / 4, _SECONDS[0]) / each
    starts = math.ceil(min(count / max(inside - trapped, 1e-18), most))
    room = min(math.ceil(1.1 * starts * inside), max(4 * count, _MOST_NUMBERS // system.dimension))
    sampler.finish(draws := sampler.uniform(starts, rng, room), np.array([t]))
    states = draws.survivors
    if sifting and len(states) and 4 * trapped > 3 * inside:
        states = np.delete(states, sampler.lasting(states, sifting, rng), axis=0)
    return states[: 4 * count]


def _followed(
    system: System, states: np.ndarray, directions: int, rng: np.random.Generator
) -> Iterator[_Look]:
    """After each iteration. Lengths are in the units of the coordinates."""
    rays, count = system.rays, states.shape[1]
    size, own = rays.dimension, rays.own_dimension
    step, both = sampler_of(system).step, symbols(0, 2 * size)
    graph = with_inputs(rays.tangent, both[:size], both[size:])
    tangent = LaneFunction(graph, 2 * size, lanes_for([*graph, *graph]))
    random = random_state(max(step.lanes, tangent.lanes), rng)
    units, frame = np.array(rays.units.state, float)[:, None, None], np.zeros((size, directions, count))
    frame[:own] = np.linalg.qr(rng.standard_normal((own, directions))).Q[..., None]
    orbits, ln_growth = np.arange(count), np.zeros((directions + len(system.duration), count))
    durations = array_function(system.duration)
    for t in itertools.count():
        points = np.r_[np.broadcast_to(states[:size, None], frame.shape), units * frame].reshape(2 * size, -1)
        carried = tangent(points, random)[0]
        if t == 0:
            first_vectors = Carried(orbits, points[size:, :count].T, carried[:, :count].T)
            audit_of(rays).tangents(states[:size].T, first_vectors)
        frame = carried.reshape(frame.shape) / units
        ln_growth = ln_growth + np.r_[_orthonormalised(frame), durations(states).reshape(-1, len(orbits))]
        states, has_escaped = step(states, random)
        if has_escaped.all():
            return
        if has_escaped.any():
            inside = (each.compress(~has_escaped, axis=-1) for each in (states, frame, ln_growth, orbits))
            states, frame, ln_growth, orbits = inside
        yield _Look(orbits, states, ln_growth)


def _orthonormalised(frame: np.ndarray) -> np.ndarray:
    """By Gram and Schmidt, in place. Returns the ln of the lengths, which is −inf for a lost direction."""
    lengths, wholes = np.empty(frame.shape[1:]), np.einsum("cdo,cdo->do", frame, frame)
    for direction in range(frame.shape[1]):
        vector, later = frame[:, direction], frame[:, direction + 1 :]
        square = np.einsum("co,co->o", vector, vector)
        is_lost = square <= _UNRESOLVED * wholes[direction]
        lengths[direction] = np.sqrt(np.where(is_lost, 0, square))
        vector /= np.where(is_lost, np.inf, lengths[direction])
        later -= vector[:, None] * np.einsum("co,cdo->do", vector, later)
    return np.log(lengths)
