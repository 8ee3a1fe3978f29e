"""Tries a black box on a few fixed orbits: whether it keeps the rules, what it gives, and how slow it is."""

import time
from typing import NamedTuple

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.systems.black_boxes.model import Model
from fmc_core.systems.box import Box
from fmc_core.systems.definitions.own_randomness import generator_states, generators_of

_ORBITS, _STEPS, _ALONE = 16, 4, 5
# Of a range: what a second call may differ by; and what other rows may change without a remark, and at all. A
# solver that steps many states together lets them do so within its tolerance.
_REPEATED, _ROUNDED, _COUPLED = 1e-9, 1e-6, 1e-3
# Seconds for one state's step. A run plans by these alone, so that its numbers do not depend on the clock.
PACES = (1e-6, 1e-3, 1.0)
_SLOWER, _LONG_ENOUGH, _MOST_TIMED = 30, 0.2, 4096  # than a pace, to have the next; seconds; states


class Probe(NamedTuple):
    states: np.ndarray  # that were inside, as rows
    values: list[float]  # of each step: for each orbit a sum over its image, and whether that has escaped
    remarks: list[str]


def _starts(model: Model, box: Box, count: int) -> np.ndarray:
    return model.states(box.at(np.random.default_rng(0).random((count, box.dimension))))


def _fixed(seed: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))


def probe(model: Model, box: Box) -> Probe:
    seen, values = [_starts(model, box, _ORBITS)], []
    while len(seen) <= _STEPS and len(seen[-1]):
        following, has_escaped = model.advance(seen[-1], _fixed())
        finite = np.where(np.isfinite(following), following, 0)
        values += [
            *(finite @ np.sqrt(np.arange(1, finite.shape[1] + 1))).tolist(),
            *(1.0 * has_escaped).tolist(),
        ]
        seen.append(following[~has_escaped])
    first = _images(model, seen[0])
    ranges = _ranges(seen[0], first)
    _check_randomness(model, seen[0], first, ranges)
    coupling = 0.0 if model.is_random else _coupling(model, seen[0], first, ranges)
    remark = (
        f"a state's image changes by {coupling:.1g} of its range beside other states, as under a solver that "
        "steps them together; if there is none, look for a missing axis="
    )
    return Probe(np.concatenate(seen), values, [remark] * (coupling > _ROUNDED))


def _ranges(states: np.ndarray, images: np.ndarray) -> np.ndarray:
    """Of each coordinate. One that has not varied gets a small share of the widest."""
    ranges = np.ptp(images, axis=0) + np.ptp(states, axis=0)
    ranges += _COUPLED * ranges.max() * (ranges < _REPEATED * ranges.max())
    return ranges + _REPEATED * np.abs(images).max() + 1e-300


def _images(model: Model, states: np.ndarray, seed: int = 0) -> np.ndarray:
    return np.nan_to_num(model.images(states, _fixed(seed)), posinf=0, neginf=0)


def _check_randomness(model: Model, states: np.ndarray, first: np.ndarray, ranges: np.ndarray) -> None:
    generators = generators_of(model.functions["step"])
    before = generator_states(generators)
    differs = (np.abs(_images(model, states) - first) > _REPEATED * ranges).any()
    if differs or generator_states(generators) != before:
        raise FmcError(
            f"black box {model.name} draws random numbers itself, or gives different results for the same "
            "states. Give its step an argument `rng`, and draw them from that seeded NumPy generator"
        )
    if model.is_random:
        one, other = (_images(model, states[[0] * len(states)], seed) for seed in (0, 1))
        if (one == one[0]).all() and (other == other[0]).all() and (one != other).any():
            raise FmcError(f"black box {model.name} gives all orbits the same noise; draw it for each row")


def _coupling(model: Model, states: np.ndarray, first: np.ndarray, ranges: np.ndarray) -> float:
    """By how much of its range a state's image typically changes when it is alone."""
    alone = np.concatenate([_images(model, states[[row]]) for row in range(_ALONE)])
    found = float(np.median((np.abs(alone - first[:_ALONE]) / ranges).max(axis=1)))
    if found > _COUPLED:
        raise FmcError(
            f"black box {model.name} gives a state another image beside other states, by {found:.1g} of its "
            "range. Each row is an orbit of its own: look for a missing axis=, or tighten a tolerance"
        )
    return found


def measure_pace(model: Model, box: Box) -> float:
    """More states are timed until a call's own cost no longer decides."""
    count = _ORBITS
    while True:
        states, began = _starts(model, box, count), time.monotonic()
        model.images(states, _fixed())
        seconds = time.monotonic() - began
        pace = next((each for each in PACES if seconds < _SLOWER * each * count), PACES[-1])
        if pace == PACES[0] or seconds > _LONG_ENOUGH or count >= _MOST_TIMED:
            return pace
        count *= 4
