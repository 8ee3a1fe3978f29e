"""What a run's tallies say so far: the law of the tail, its error, and how other tallies differ."""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fmc_core.methods.escape_time.decay import leading_tail
from fmc_core.methods.escape_time.durations.counted import CountedTimes, PhysicalRate, counted_times
from fmc_core.methods.escape_time.exit_shares import share_shifts
from fmc_core.methods.escape_time.rate.records import RateRun, Tally
from fmc_core.methods.escape_time.rate.thresholds import LEAST_FITTED, STALLED_GAIN, STALLED_GROWTH
from fmc_core.methods.escape_time.thresholds import LEAST_SPAN
from fmc_core.statistics.lifetimes import LOG_ENDS, Lifetimes
from fmc_core.statistics.significance import share_deviations
from fmc_core.statistics.tails import EXPONENTIAL, Fits, Tail
from fmc_core.statistics.thresholds import SUSPICIOUS_SHIFT

_TIMES_COMPARED = 8


class Shift(NamedTuple):
    """Between two independent tallies."""

    what: str  # the result that moves most
    deviation: float  # in standard errors
    of_exponent: float
    depth: int


@lru_cache(maxsize=2)
def _tail_of(escapes: bytes, unfinished: bytes) -> Tail | None:
    return leading_tail(Lifetimes(LOG_ENDS, np.frombuffer(escapes), np.frombuffer(unfinished)))


class Reading:
    def __init__(self, run: RateRun) -> None:
        self.run, self.lifetimes = run, run.lifetimes(run.main)
        self.tail = _tail_of(self.lifetimes.escapes.tobytes(), self.lifetimes.unfinished.tobytes())

    @cached_property
    def times(self) -> CountedTimes | None:
        return counted_times(self.run.departures, self.lifetimes) if self.run.system.duration else None

    @property
    def interval(self) -> float:
        """The time that an iteration takes, roughly if that varies."""
        return self.times.mean_duration if self.times else self.run.system.interval

    def kappa_of(self, tail: Tail) -> PhysicalRate | None:
        """Per unit of the system's own time."""
        numbers = tail.exponent, tail.statistical, tail.systematic
        if not self.run.system.duration:
            return PhysicalRate(*(each / self.interval for each in numbers))
        return self.times.rate(*numbers, tail.first) if self.times else None

    def shift(self, tally: Tally) -> Shift | None:
        ours, theirs, tail = self.lifetimes, self.run.lifetimes(tally), self.tail
        if not (last := min(ours.last_bin, theirs.last_bin)):
            return None
        times = np.geomspace(1, min(LOG_ENDS[last], max(ours.last_escape, 1)), _TIMES_COMPARED)
        bins = np.minimum(LOG_ENDS.searchsorted(times), last)
        sizes = np.array([ours.exposure[bins], theirs.exposure[bins]])
        deviations = share_deviations(np.array([ours.survival[bins], theirs.survival[bins]]), sizes)
        found = [
            (float(deviations.max()), f"the share inside at t = {LOG_ENDS[bins[deviations.argmax()]]:,}"),
            *share_shifts(self.run.system, (self.run.departures, ours), (tally.departures, theirs)),
        ]
        moved = 0.0
        if tail and (fits := Fits(theirs, tail.law, tail.is_open_ended)).has(tail.fitted):
            moved = float(fits.exponents[tail.fitted]) - tail.exponent
            errors = (
                tail.statistical / tail.exponent,
                fits.errors[tail.fitted] / fits.exponents[tail.fitted],
            )
            name = "κ" if tail.law == EXPONENTIAL else "the tail's exponent"
            found.append((abs(math.log1p(moved / tail.exponent)) / math.hypot(*errors), name))
        deviation, what = max(found)
        return Shift(what, deviation, moved, int(LOG_ENDS[last]))

    @property
    def caught_by_rounding(self) -> float:
        """The share of the orbits that seem trapped which a nudge sets free."""
        nudged = self.run.tally(self.run.steps, "nudged")
        return float(nudged.escapes.sum() / max(nudged.starts, 1))

    @property
    def screening_steps(self) -> int:
        return self.run.system.screening_steps(self.run.steps)

    @property
    def can_screen(self) -> bool:
        """Whether a longer step tells the error of this one."""
        return self.screening_steps > 0

    @cached_property
    def at_longer_step(self) -> Shift | None:
        return self.shift(self.run.tally(self.screening_steps)) if self.can_screen else None

    @property
    def doubts_step(self) -> bool:
        if not self.can_screen:
            return self.run.steps > 0
        return bool(self.at_longer_step and self.at_longer_step.deviation > SUSPICIOUS_SHIFT)

    @property
    def step_error(self) -> float:
        """Of the exponent. A step in doubt is checked by a shorter one instead."""
        return 0.0 if self.doubts_step else self._error_by_screening

    @property
    def reported_step_error(self) -> float:
        """At the low order of a noisy scheme, half the step shows too little of the error to rule it out."""
        return self._error_by_screening if self.run.system.has_noise else self.step_error

    @property
    def _error_by_screening(self) -> float:
        if not (longer := self.at_longer_step):
            return 0.0
        return abs(longer.of_exponent) / (
            (self.run.steps / self.screening_steps) ** self.run.system.order - 1
        )

    @cached_property
    def shortfall(self) -> float:
        """The factor by which the error must still shrink. The sample must grow by its square."""
        if not (tail := self.tail):
            return math.inf
        error = math.hypot(tail.error, self.step_error) / tail.exponent
        if self.run.system.duration and tail.law == EXPONENTIAL:
            error = rate.error / rate.kappa if (rate := self.kappa_of(tail)) else math.inf
        narrowness = (
            0.0 if tail.law == EXPONENTIAL else (LEAST_SPAN / tail.span) ** min(tail.exponent / 2, 20)
        )
        return max(
            error / self.run.settings.precision, math.sqrt(LEAST_FITTED / tail.fitted_count), narrowness
        )

    @property
    def is_receding(self) -> bool:
        """Whether the tail has stayed out of reach while the sample grew."""
        main, precision = self.run.main, self.run.settings.precision
        earlier = [error for then, error in main.rounds if then * STALLED_GROWTH <= main.sampling_seconds]
        is_far = self.shortfall > 1 and (not self.tail or self.tail.fitted_count < self.run.settings.goal / 2)
        return is_far and bool(earlier) and earlier[-1] <= STALLED_GAIN * self.shortfall * precision
