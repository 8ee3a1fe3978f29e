"""Follows a few orbits of a flow until they have settled, to see where its integrator will have to work.

Each orbit adapts its own step, so what they show does not rest on the step that is being chosen.
"""

from typing import NamedTuple

import numpy as np

from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.protocol import System
from fmc_core.systems.vector_field import Points, Rates

MOST_STEPS = 4096  # in an interval
_TOLERANCE = 1e-5  # of two steps against one, over a coordinate's range
_ORBITS, _LEAST_LEFT = (16, 256), 1 / 16
_FIRST_REVIEW, _LAST_REVIEW = 16, 1024  # intervals; each review comes twice as late as the last
_GROWTH = 1.1  # orbits have settled once no range grows by more from one review to the next
# The effort, in operations on one orbit. Calling NumPy for an operation costs as much as _CALL of those.
_OPERATIONS_A_ROUND, _CALL, _MOST_OPERATIONS, _ROUNDS = 2**17, 600, 10**8, (200, 4000)
_MOST_NUMBERS = 2**22  # kept


class Trials(NamedTuple):
    """The points at which the steps began."""

    points: Points
    orbits: np.ndarray  # of each point
    intervals: np.ndarray  # that its orbit had behind it
    elapsed: np.ndarray  # of the next one
    lives: np.ndarray  # by orbit: the intervals that it outlasted, or 1 if its first never ended
    ranges: np.ndarray  # of each coordinate, among the states that were inside

    @property
    def stay(self) -> np.ndarray:
        """Whether each point lies in an interval that its orbit outlasts, or else if none does, in any."""
        stay = self.intervals < self.lives[self.orbits]
        return stay if stay.any() else ~stay


class _Orbits:
    """Those that are still inside."""

    def __init__(self, system: System, rates: Rates, starts: np.ndarray) -> None:
        self._system, self._rates = system, rates
        self._fold = array_function(system.region.fold)
        self._exits = array_function(list(system.exits.values()))
        self.states, count = starts[: system.own_dimension], starts.shape[1]
        self.numbers, self.intervals, self.elapsed = np.arange(count), np.zeros(count, int), np.zeros(count)
        self._lengths = np.full(count, system.interval / 16)
        self.low, self.high = self.states.min(axis=1), self.states.max(axis=1)
        self.lives = np.zeros(count, int)

    @property
    def points(self) -> Points:
        times = self.elapsed + self.intervals * self._system.interval * self._system.has_clock
        return Points(self.states, times)

    def step(self) -> np.ndarray:
        """Each tries one. Returns which have made it."""
        interval, count, points = self._system.interval, len(self.numbers), self.points
        is_last = self._lengths >= interval - self.elapsed
        lengths = np.where(is_last, interval - self.elapsed, self._lengths)
        both = self._rates.advance(points.take(np.tile(np.arange(count), 2)), np.r_[lengths, lengths / 2])
        fine = self._rates.advance(both.take(np.arange(count, 2 * count)), lengths / 2).states
        middle = (self.low + self.high)[:, None] / 2
        scales = np.maximum((self.high - self.low)[:, None], np.abs(fine - middle))
        gaps = np.abs(both.states[:, :count] - fine) / np.maximum(scales, 1e-300)
        excess = np.nan_to_num(gaps.max(axis=0) / _TOLERANCE, nan=np.inf)
        shortest = 2 * interval / MOST_STEPS
        is_made = (excess <= 1) | (self._lengths <= shortest)
        wanted = np.maximum(lengths * np.clip(0.85 * excess**-0.2, 0.2, 3), shortest)
        self._lengths = np.where(is_made & is_last, np.maximum(wanted, self._lengths), wanted)
        self._rates.check(
            points.take(is_lost := is_made & np.isnan(fine).any(axis=0)), lengths[is_lost] / 2, 2
        )
        self.states = np.where(is_made, fine, self.states)
        self.elapsed = self.elapsed + is_made * lengths
        self._is_ending = is_made & (is_last | ~np.isfinite(fine).all(axis=0))
        return is_made

    def end_intervals(self) -> None:
        if not (ending := self._is_ending).any():
            return
        self.intervals, self.elapsed = self.intervals + ending, np.where(ending, 0, self.elapsed)
        clock = [self.intervals[ending]] * self._system.has_clock
        ends, stays = self._fold(np.vstack([self.states[:, ending], *clock])), np.ones(len(ending), bool)
        stays[ending] = ~self._exits(ends).any(axis=0)
        self.states[:, ending] = ends[: len(self.states)]
        self.lives[self.numbers[stays]] = self.intervals[stays]
        if (inside := self.states[:, ending & stays]).size:
            self.low = np.minimum(self.low, inside.min(axis=1))
            self.high = np.maximum(self.high, inside.max(axis=1))
        self.states = self.states[:, stays]
        self.numbers, self.intervals = self.numbers[stays], self.intervals[stays]
        self.elapsed, self._lengths = self.elapsed[stays], self._lengths[stays]


def follow_trials(system: System, rates: Rates, starts: np.ndarray) -> Trials:
    """From as many of these states as is cheap. It ends once nearly all escape, or after a few seconds."""
    count = min(int(np.clip(_OPERATIONS_A_ROUND // rates.cost, *_ORBITS)), starts.shape[1])
    orbits, seen = _Orbits(system, rates, starts[:, :count]), []
    review, ranges = _FIRST_REVIEW, np.zeros(system.own_dimension)
    rounds = int(np.clip(_MOST_OPERATIONS // (rates.cost * count + _CALL * rates.calls), *_ROUNDS))
    stride = 1 + rounds * count * system.dimension // _MOST_NUMBERS
    with np.errstate(all="ignore"):
        for turn in range(rounds):
            before = (*orbits.points, orbits.numbers, orbits.intervals, orbits.elapsed)
            is_kept = orbits.step() & ((before[-1] == 0) | (turn % stride == 0))
            seen.append([each[..., is_kept] for each in before])
            orbits.end_intervals()
            left = len(orbits.numbers)
            if not left or (left < _LEAST_LEFT * count and orbits.intervals.min()):
                break
            if np.median(orbits.intervals) >= review:
                if review == _LAST_REVIEW or (orbits.high - orbits.low <= _GROWTH * ranges).all():
                    break
                review, ranges = 2 * review, orbits.high - orbits.low
    joined = (np.concatenate(each, axis=-1) for each in zip(*seen, strict=True))
    states, times, numbers, intervals, elapsed = joined
    orbits.lives[orbits.numbers[orbits.intervals == 0]] = 1
    ranges = orbits.high - orbits.low
    trials = Trials(Points(states, times), numbers, intervals, elapsed, orbits.lives, ranges)
    # A coordinate that has one value at the ends of intervals may move between them, or else has no scale.
    between = np.ptp(states[:, trials.stay], axis=1)
    fallback = np.where(between > 0, between, system.region.widths[: len(states)])
    return trials._replace(ranges=np.where(trials.ranges > 1e-3 * between, trials.ranges, fallback))
