"""Follows orbits together with a frame of directions: by the tangent, or in a black box by a nearby orbit."""

import itertools
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.audit import Carried, audit_of
from fmc_core.compiler.lanes import LaneFunction, lanes_for, random_state
from fmc_core.methods.escape_time.direct_sampling import compiled_sampler_of
from fmc_core.methods.escape_time.thresholds import PAIRS_AGREE
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import symbols, with_inputs
from fmc_core.systems.protocol import System

_UNRESOLVED = 1e-28  # a vector whose square falls to this share by projection is rounding error
_DISTANCES, _PAIRS_TRIED = 10.0 ** -np.arange(3, 11), 32  # of the region
# From states as columns and a frame by (coordinate, direction, orbit): both a step later, and the escapes.
_Carry = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


class Look(NamedTuple):
    """At the orbits that are inside, which are the last axis."""

    orbits: np.ndarray  # their numbers
    states: np.ndarray
    ln_growth: np.ndarray  # by direction, and then the time if steps have durations


def followed(system: System, states: np.ndarray, directions: int, rng: np.random.Generator) -> Iterator[Look]:
    """After each iteration. Lengths are in the units of the coordinates."""
    rays, count = system.rays, states.shape[1]
    carry = _by_the_tangent(system, rng) if system.has_tangent else _by_pairs(system, states, rng)
    frame = np.zeros((rays.dimension, directions, count))
    frame[: rays.own_dimension] = np.linalg.qr(rng.standard_normal((rays.own_dimension, directions))).Q[
        ..., None
    ]
    orbits, ln_growth = np.arange(count), np.zeros((directions + len(system.duration), count))
    durations = array_function(system.duration)
    while carry:
        times = durations(states).reshape(-1, len(orbits))
        states, frame, has_escaped = carry(states, frame)
        ln_growth = ln_growth + np.r_[_orthonormalised(frame), times]
        if has_escaped.all():
            return
        if has_escaped.any():
            inside = (each.compress(~has_escaped, axis=-1) for each in (states, frame, ln_growth, orbits))
            states, frame, ln_growth, orbits = inside
        yield Look(orbits, states, ln_growth)


def _by_the_tangent(system: System, rng: np.random.Generator) -> _Carry:
    rays, noises, calls = system.rays, system.noises, itertools.count()
    size, both = rays.dimension, symbols(0, 2 * rays.dimension + noises)
    graph = with_inputs(rays.tangent, both[:size], both[size:])
    step, tangent = _step_given_its_noise(system), LaneFunction(graph, len(both), lanes_for([*graph, *graph]))
    random = random_state(max(step.lanes, tangent.lanes), rng)
    units = np.array(rays.units.state, float)[:, None, None]

    def carry(states: np.ndarray, frame: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count = states.shape[1]
        draws = rng.random((noises, count)) - 0.5
        own, noise = (each[:, None].repeat(frame.shape[1], axis=1) for each in (states[:size], draws))
        points = np.r_[own, units * frame, noise].reshape(len(both), -1)
        carried = tangent(points, random)[0]
        if not next(calls):
            first_vectors = Carried(np.arange(count), points[size : 2 * size, :count].T, carried[:, :count].T)
            audit_of(rays).tangents(states[:size].T, first_vectors, draws)
        following, has_escaped = step(np.r_[states, draws], random)
        return following, carried.reshape(frame.shape) / units, has_escaped

    return carry


def _step_given_its_noise(system: System) -> LaneFunction:
    if not system.has_noise:
        return compiled_sampler_of(system).function
    image = system.with_noise_as_coordinates(system.dithered, system.dimension)
    exits = with_inputs(list(system.exits.values()), image)
    return LaneFunction(image, system.dimension + system.noises, lanes_for(image), exits)


def _by_pairs(system: System, tried: np.ndarray, rng: np.random.Generator) -> _Carry | None:
    """Too near a partner is lost in the model's rounding, and too far a one feels its curvature. The distance
    is that at which a tenth of it changes least. None if there is no such range."""
    model, widths = system.model, system.region.widths[:, None]
    assert model

    def partners(states: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        same_noise = deepcopy(rng) if system.has_noise else rng
        return model.images((states + widths * offsets).T, same_noise).T.copy()

    tried = tried[:, :_PAIRS_TRIED]
    offsets = rng.standard_normal(tried.shape) / len(tried) ** 0.5
    images = partners(tried, 0 * tried)
    gaps = [(partners(tried, distance * offsets) - images) / widths / distance for distance in _DISTANCES]
    changes = np.linalg.norm(np.diff(gaps, axis=0), axis=1) / np.linalg.norm(gaps[:-1], axis=1)
    changes = np.median(np.nan_to_num(changes, nan=np.inf, posinf=np.inf), axis=1)
    distance = _DISTANCES[changes.argmin()]

    def carry(states: np.ndarray, frame: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nearby = partners(states, distance * frame[:, 0])
        following, has_escaped = model.advance(states.T, rng)
        return following.T, ((nearby - following.T) / widths / distance)[:, None], has_escaped

    return carry if changes.min() < PAIRS_AGREE else None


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
