"""The saddle's Lyapunov exponents by direct sampling.

Of the orbits that are still inside at t, the mean ln growth of a frame rises in t at the rate of each
exponent. Their starts and their ways out only add a constant.
"""

import math

import numpy as np

from fmc_core.compiler.audit import Carried, audit_of
from fmc_core.compiler.lanes import LaneFunction, lanes_for, random_state
from fmc_core.methods.escape_time.choice import iteration_seconds, mean_stay, start_seconds
from fmc_core.methods.escape_time.direct_sampling import sampler_of
from fmc_core.methods.escape_time.rate.reading import Reading
from fmc_core.methods.escape_time.rate.records import RateEvidence, RateRun
from fmc_core.statistics.lifetimes import bin_of
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.statistics.tails import CUTS, EXPONENTIAL, Tail
from fmc_core.symbolic.expression import symbols, with_inputs
from fmc_core.systems.protocol import System

BATCHES, _LOOKS = 24, 32
MOST_WHOLE, _FEW = 16, 5  # coordinates for which all exponents are measured, and else how many directions
_SHARE, _SECONDS = 0.08, (0.03, 5.0)  # of the run, and the least and most
_A_TURN, _A_PRODUCT = 60e-6, 4e-9  # NumPy's seconds for each direction, and for each number
_E_FOLDINGS, _LEAST_TURNS, _ENOUGH_TURNS = 3.0, 8, 64
_LEAST_LEFT, _MOST_NUMBERS = 96, 2**21
_SETTLING = (0.05, 4096)  # lifetimes or iterations, which cost little, before the frame starts
_UNRESOLVED = 1e-28  # a vector whose square falls to this share by projection is rounding error


def gather_evidence(run: RateRun) -> RateEvidence:
    reading, system = Reading(run), run.system
    tail = reading.tail
    if run.method == "walk" or not tail or tail.law != EXPONENTIAL or system.misses_stretching:
        return RateEvidence(growth=np.zeros(0))
    system = system.with_steps(run.steps) if run.steps > system.steps else system
    size, rng = system.own_dimension, stream(run.settings, Purpose.SPECTRUM)
    directions = size if size <= MOST_WHOLE else _FEW
    seconds = float(np.clip(_SHARE * run.main.seconds, *_SECONDS))
    affordable = max(seconds / 2 / (_A_TURN * (directions + 1)), _ENOUGH_TURNS)
    turns = int(np.clip(_E_FOLDINGS / tail.exponent, _LEAST_TURNS, affordable))
    stride = -(-turns // _LOOKS)
    turns -= turns % stride
    each = directions * (3 * iteration_seconds(system) + _A_PRODUCT * size * (directions + 6))
    stay = -math.expm1(-tail.exponent * turns) / tail.exponent
    wanted = max(seconds / 2 / (each * stay), _LEAST_LEFT * math.exp(min(tail.exponent * turns, 20)))
    count = int(min(wanted, _MOST_NUMBERS / (size * directions)))
    states = _on_the_saddle(system, reading, tail, count, rng)
    if len(states) < _LEAST_LEFT:
        return RateEvidence(growth=np.zeros(0))
    growth = _growth(system, states.T, directions, turns // stride, stride, rng)
    return RateEvidence(growth=growth, stride=stride, crosses_a_jump=system.crosses_jumps([states]))


def _on_the_saddle(
    system: System, reading: Reading, tail: Tail, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Up to so many states, as rows, that have outlived the transient and are not trapped."""
    lifetimes, sampler = reading.lifetimes, sampler_of(system)
    t = math.ceil(max(CUTS[tail.settled], min(_SETTLING[0] / tail.exponent, _SETTLING[1])))
    inside, horizon = float(lifetimes.survival[bin_of(t)]), math.ceil(10 / tail.exponent)
    trapped = 0.0 if tail.is_open_ended else lifetimes.still_inside[0]
    sifts = trapped > 0.01 * inside * math.exp(-_E_FOLDINGS)
    stay = mean_stay(lifetimes, t + horizon * sifts)
    each = start_seconds(system) + iteration_seconds(system) * stay
    most = max(reading.run.main.seconds / 4, _SECONDS[0]) / each
    starts = math.ceil(min(count / max(inside - trapped, 1e-18), most))
    draws = sampler.uniform(
        starts, rng, min(math.ceil(1.1 * starts * inside), _MOST_NUMBERS // system.dimension)
    )
    sampler.finish(draws, np.array([t]))
    states = draws.survivors
    return (
        np.delete(states, sampler.lasting(states, horizon, rng), axis=0) if sifts and len(states) else states
    )


@np.errstate(all="ignore")
def _growth(
    system: System, states: np.ndarray, directions: int, looks: int, stride: int, rng: np.random.Generator
) -> np.ndarray:
    """Orbits are the last axis of every array here. Lengths are in the units of the coordinates."""
    size, count = states.shape
    step, both = sampler_of(system).step, symbols(0, 2 * size)
    graph = with_inputs(system.tangent, both[:size], both[size:])
    tangent = LaneFunction(graph, 2 * size, lanes_for([*graph, *graph]))
    random = random_state(max(step.lanes, tangent.lanes), rng)
    units = np.array(system.units.state, float)[:, None, None]
    frame = np.zeros((size, directions, count))
    frame[: system.own_dimension] = np.linalg.qr(rng.standard_normal((system.own_dimension, directions))).Q[
        ..., None
    ]
    ln_growth, batches = np.zeros((directions, count)), np.arange(count) % BATCHES
    sums = np.zeros((BATCHES, looks + 1, directions + 1))
    for t in range(1, looks * stride + 1):
        points = np.r_[np.broadcast_to(states[:, None], frame.shape), units * frame].reshape(2 * size, -1)
        carried = tangent(points, random)[0]
        if t == 1:
            rows = np.arange(count)
            audit_of(system).tangents(states.T, Carried(rows, points[size:, :count].T, carried[:, :count].T))
        frame = carried.reshape(frame.shape) / units
        ln_growth += _orthonormalised(frame)
        states, has_escaped = step(states, random)
        if has_escaped.all():
            break
        if has_escaped.any():
            kept = (each.compress(~has_escaped, axis=-1) for each in (states, frame, ln_growth, batches))
            states, frame, ln_growth, batches = kept
        if t % stride == 0:
            sums[:, t // stride] = np.transpose(
                [np.bincount(batches, each, BATCHES) for each in (*ln_growth, None)]
            )
    return sums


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
