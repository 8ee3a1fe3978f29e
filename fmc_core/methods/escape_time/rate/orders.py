"""Turns a number of starts and a horizon into an order: its cohorts and chunks, and what it will cost."""

import math

import numpy as np

from fmc_core.methods.escape_time.choice import iteration_seconds, lanes_of, mean_stay, start_seconds
from fmc_core.methods.escape_time.rate.records import Order, RateRun, Tally
from fmc_core.methods.escape_time.sampler import cohort_size
from fmc_core.statistics.lifetimes import Lifetimes, bin_of
from fmc_core.systems.protocol import System

_CHUNK_SECONDS = 0.04
_SMALL_COHORTS, _LEAST_CALLED = 8, 128  # of a slow black box: in an order, and the orbits in each
_LARGEST_COHORT, _IDLE_SHARE = 2**19, 0.3  # in coordinates; and of the lanes


class Orders:
    def __init__(self, run: RateRun) -> None:
        self._run, self.lanes = run, lanes_of(run.system)
        self._systems, self._iteration_seconds = {run.system.steps: run.system}, dict[int, float]()

    def system(self, steps: int) -> System:
        if steps not in self._systems:
            self._systems[steps] = self._run.system.with_steps(steps)
        return self._systems[steps]

    def iteration_seconds(self, steps: int) -> float:
        if steps not in self._iteration_seconds:
            self._iteration_seconds[steps] = iteration_seconds(self.system(steps))
        return self._iteration_seconds[steps]

    def start_seconds(self, steps: int, stay: float) -> float:
        return start_seconds(self._run.system) + stay * self.iteration_seconds(steps)

    def uniform(self, tally: Tally, starts: int, horizon: float) -> Order:
        known = self._run.lifetimes(self._run.main)
        stay = mean_stay(known, horizon) if known.starts else horizon
        cohort = self._cohort(known.until(horizon), stay)
        cohort = cohort if self._run.system.has_equations else self._called_cohort(starts)
        size = cohort * math.ceil(_CHUNK_SECONDS / (cohort * self.start_seconds(tally.steps, stay)))
        return Order(self._place(tally), bin_of(horizon), starts, cohort, size, np.zeros((0, 0)))

    def given(self, tally: Tally, states: np.ndarray, horizon: float, bin: int = 0) -> Order:
        """From these rows, which are at the end of that bin."""
        return Order(self._place(tally), bin_of(horizon), len(states), len(states), len(states), states, bin)

    def _place(self, tally: Tally) -> int:
        tallies = self._run.tallies
        if not any(each is tally for each in tallies):
            tallies.append(tally)
        return next(place for place, each in enumerate(tallies) if each is tally)

    def _called_cohort(self, starts: int) -> int:
        """The last few orbits of each cost a black box many calls, but several ranks need several cohorts."""
        system, usual = self._run.system, cohort_size(self._run.system)
        if self.lanes == 1:  # a call costs little beside its states
            return min(max(-(-starts // _SMALL_COHORTS), _LEAST_CALLED), usual)
        return min(max(-(-starts // 2), usual), max(_LARGEST_COHORT // system.dimension, usual))

    def _cohort(self, known: Lifetimes, stay: float) -> int:
        """Under a power law a few orbits far outlive the rest, and only a large cohort fills the lanes."""
        cohort, system = cohort_size(self._run.system), self._run.system
        while 4 * cohort * system.dimension <= _LARGEST_COHORT:
            lasts = known.widths @ np.minimum(cohort * known.survival * (known.at_risk > 0), 1)
            if self.lanes * lasts < _IDLE_SHARE * cohort * stay:
                break
            cohort *= 4
        return cohort
