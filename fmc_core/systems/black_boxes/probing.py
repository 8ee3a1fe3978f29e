"""Tries a black box on a few fixed orbits: whether it keeps the rules, what it gives, and how slow it is."""

import time
from typing import NamedTuple

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.systems.black_boxes.model import Model
from fmc_core.systems.box import Box

_ORBITS, _STEPS = 16, 4
_REPEATED, _REGROUPED = (
    1e-9,
    1e-2,
)  # of a range. A solver that steps many states together depends on them all.
# Seconds for one state's step. A run plans by these alone, so that its numbers do not depend on the clock.
PACES = (1e-6, 1e-3, 1.0)
_SLOWER, _LONG_ENOUGH, _MOST_TIMED = 30, 0.2, 4096  # than a pace, to have the next; seconds; states


class Probe(NamedTuple):
    states: np.ndarray  # that were inside, as rows
    values: list[float]  # of each step: for each orbit a sum over its image, and whether that has escaped


def _starts(model: Model, box: Box, count: int) -> np.ndarray:
    return model.states(box.at(np.random.default_rng(0).random((count, box.dimension))))


def _fixed() -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(0))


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
    _check_independence(model, seen[0])
    return Probe(np.concatenate(seen), values)


@np.errstate(invalid="ignore")
def _check_independence(model: Model, states: np.ndarray) -> None:
    def images(rows: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.array(model.images(rows, _fixed()), float), posinf=0, neginf=0)

    first = images(states)
    ranges = np.ptp(first, axis=0) + np.ptp(states, axis=0) + _REPEATED * np.abs(first).max()
    if (np.abs(images(states) - first) > _REPEATED * ranges).any():
        raise FmcError(
            f"black box {model.name} gives different results for the same states. If it draws random "
            "numbers, give its step an argument `rng`, and draw them from that seeded NumPy generator"
        )
    some = slice(None, None, -3)
    differs = (np.abs(images(states[some]) - first[some]) > _REGROUPED * ranges).any(axis=1)
    if not model.is_random and differs.mean() > 1 / 2:
        raise FmcError(
            f"black box {model.name} gives a state another image beside other states. Each row of its array "
            "is an orbit of its own; wrap a function of a single state in fmc.one_at_a_time"
        )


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
