"""Decides, from the counts alone, what to sample next: how many starts, how deep, and with which step."""

import math

import numpy as np

from fmc_core.compiler.lanes import lanes_for
from fmc_core.methods.escape_time import choice
from fmc_core.methods.escape_time.direct_sampling import cohort_size
from fmc_core.methods.escape_time.rate.reading import Reading
from fmc_core.methods.escape_time.rate.records import Order, RateRun, Tally
from fmc_core.methods.escape_time.rate.thresholds import PATIENT_SECONDS
from fmc_core.statistics.lifetimes import LOG_ENDS, Lifetimes, bin_of
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.statistics.tails import CUTS, EXPONENTIAL
from fmc_core.systems.probes.cells import small_cells
from fmc_core.systems.probes.population import Population
from fmc_core.systems.protocol import System

SCOUTS, _FIRST_HORIZON = 256, 64
_PILOT_SECONDS, _CHUNK_SECONDS = 0.008, 0.025
_GROWTH, _SPARE = 8, 1.04  # of the sample in a round at most, and beyond the forecast
_E_FOLDINGS, _OF_A_POWER_LAW, _DEEPER = 12, 100, 4  # horizons: past the cut-off, times it, and of scouts
# Survivors are followed for so many seconds, and more in proportion to their share and to the run.
_SCOUTING, _SCOUTING_ALL, _SCOUTING_SHARE, _FOR_A_FIRST_ESCAPE = 1.0, 16.0, 0.1, 60.0
_LONGEST_STEP, _SHORTEST_STEP = 4, 1 / 4  # over the one that keeps a single orbit accurate
_SCREENING_SHARE, _COARSER_SHARE, _BESIDE_A_WALK = 1 / 8, 1 / 16, 0.03
_LARGEST_COHORT, _IDLE_SHARE = 2**19, 0.3  # in coordinates; and of the lanes
_IN_CELLS, _IN_A_CELL = 4096, 64  # starts


class Planner:
    def __init__(self, run: RateRun) -> None:
        self._run, self._systems = run, {run.system.steps: run.system}
        self._iteration_seconds: dict[int, float] = {}
        self._lanes = lanes_for(run.system.dithered)

    def system(self, steps: int) -> System:
        if steps not in self._systems:
            self._systems[steps] = self._run.system.with_steps(steps)
        return self._systems[steps]

    def iteration_seconds(self, steps: int) -> float:
        if steps not in self._iteration_seconds:
            self._iteration_seconds[steps] = choice.iteration_seconds(self.system(steps))
        return self._iteration_seconds[steps]

    def next_order(self) -> Order | None:
        """None once direct sampling has done its part."""
        run = self._run
        if not run.main.starts:
            return self._order(run.main, min(SCOUTS, cohort_size(run.system)), _FIRST_HORIZON)
        if order := self._scouting():
            return order
        reading = Reading(run)
        if run.method == "direct" and (steps := self._better_steps(reading)) != run.steps:
            return self._with_steps(steps)
        horizon, starts = self._horizon(reading), run.main.starts
        each = self._start_seconds(reading, run.steps, horizon)
        if run.method == "walk":
            wanted = (
                _BESIDE_A_WALK * choice.walk_plan(run.system, reading.lifetimes, run.settings.precision)[2]
            )
            lacks = not run.walk and wanted > 2 * run.main.seconds
            return self._order(run.main, math.ceil(wanted / each), horizon) if lacks else None
        more = self._more_starts(reading, each)
        if more and run.main.seconds < _PILOT_SECONDS / 2:
            return self._round(reading, more, horizon)
        if self._chooses_the_walk(reading):
            return self._with_steps(run.system.steps)
        order = self._checking(reading, starts + more, horizon)
        return order or (self._round(reading, more, horizon) if more else self._in_small_cells(horizon))

    def _with_steps(self, steps: int) -> Order | None:
        self._run.steps, self._run.survivors = steps, None
        return self.next_order()

    def _order(self, tally: Tally, starts: int, horizon: float, given: np.ndarray | None = None) -> Order:
        run = self._run
        if not any(each is tally for each in run.tallies):
            run.tallies.append(tally)
        known = run.lifetimes(run.main)
        stay = choice.mean_stay(known, horizon) if known.starts else horizon
        cohort = self._cohort(known.until(horizon), stay)
        seconds = cohort * (choice.start_seconds(run.system) + stay * self.iteration_seconds(tally.steps))
        size = cohort * math.ceil(_CHUNK_SECONDS / seconds) if given is None else starts
        place = next(place for place, each in enumerate(run.tallies) if each is tally)
        return Order(
            place, bin_of(horizon), starts, cohort, size, np.zeros((0, 0)) if given is None else given
        )

    def _cohort(self, known: Lifetimes, stay: float) -> int:
        """Under a power law a few orbits far outlive the rest, and only a large cohort fills the lanes."""
        cohort, system = cohort_size(self._run.system), self._run.system
        while 4 * cohort * system.dimension <= _LARGEST_COHORT:
            lasts = known.widths @ np.minimum(cohort * known.survival * (known.at_risk > 0), 1)
            if self._lanes * lasts < _IDLE_SHARE * cohort * stay:
                break
            cohort *= 4
        return cohort

    def _start_seconds(self, reading: Reading, steps: int, horizon: float) -> float:
        rate = tail.exponent if (tail := reading.tail) and tail.law == EXPONENTIAL else 0.0
        stay = choice.mean_stay(reading.lifetimes, horizon, rate)
        return choice.start_seconds(self._run.system) + stay * self.iteration_seconds(steps)

    def _horizon(self, reading: Reading) -> float:
        if not (tail := reading.tail):
            return max(2 * reading.lifetimes.last_escape, _FIRST_HORIZON)
        cut = CUTS[tail.fitted]
        late = 1.5 * cut + _E_FOLDINGS / tail.exponent if tail.law == EXPONENTIAL else _OF_A_POWER_LAW * cut
        return max(late, _FIRST_HORIZON)

    def _more_starts(self, reading: Reading, each: float) -> int:
        """The last round is sized by a forecast, so that the run does not stop on a lucky error."""
        run, main, shortfall = self._run, self._run.main, reading.shortfall
        run.forecast = main.seconds + each * main.starts * (shortfall**2 - 1) if shortfall < math.inf else 0
        if shortfall <= 1 or (has_given_up(reading)):
            return 0
        wanted = main.starts * (_SPARE * shortfall**2 - 1)
        most = max((_GROWTH - 1) * min(main.starts, main.seconds / each), _PILOT_SECONDS / each)
        return math.ceil(max(min(wanted, most), min(SCOUTS, main.starts)))

    def _round(self, reading: Reading, starts: int, horizon: float) -> Order:
        main, error = self._run.main, reading.shortfall * self._run.settings.precision
        main.rounds.append([main.seconds - main.scouting_seconds, error])
        return self._order(main, starts, horizon)

    def _scouting(self) -> Order | None:
        """Orbits that outlast the horizon may be trapped, or may be on a slower saddle."""
        run, main, survivors = self._run, self._run.main, self._run.survivors
        if not (survivors and len(survivors.states)) or self._is_step_unchosen:
            return None
        allowed = _SCOUTING + _SCOUTING_SHARE * (main.seconds - main.scouting_seconds)
        if run.steps >= run.system.steps:  # a longer step is given up first
            allowed += _SCOUTING_ALL * run.lifetimes(main).still_inside[0]
            if not main.escapes.any():
                allowed = math.inf if run.settings.max_seconds else _FOR_A_FIRST_ESCAPE
        lanes = max(len(survivors.states), self._lanes)
        t, each = LOG_ENDS[survivors.bin], lanes * self.iteration_seconds(run.steps)
        horizon = min(_DEEPER * t, t + (allowed - main.scouting_seconds) / each)
        if horizon < 1.25 * t or bin_of(horizon) == survivors.bin:
            return None
        order = self._order(main, len(survivors.states), horizon, survivors.states)
        order.given_bin = survivors.bin
        return order

    @property
    def _is_step_unchosen(self) -> bool:
        run = self._run
        return run.may_change_step and len(run.tallies) == 1 and self._longest_steps() < run.steps

    def _longest_steps(self) -> int:
        """Twice that step must still be stable, since it checks this one."""
        system = self._run.system
        halves = max(system.steps / (2 * _LONGEST_STEP), system.interval / system.stable_step, 1)
        return 2 * math.ceil(halves)

    def _better_steps(self, reading: Reading) -> int:
        """A long step is kept for as long as one twice as long gives the same lifetimes."""
        run, accurate, lifetimes = self._run, self._run.system.steps, reading.lifetimes
        if self._is_step_unchosen:
            return self._longest_steps()
        if not run.may_change_step:
            return run.steps
        is_quiet = (
            lifetimes.still_inside[0] and _DEEPER * lifetimes.last_escape < LOG_ENDS[lifetimes.last_bin]
        )
        if is_quiet and run.steps < accurate:  # the step itself may have made an attractor
            return accurate
        return (
            2 * run.steps if reading.doubts_step and 2 * run.steps * _SHORTEST_STEP <= accurate else run.steps
        )

    def _chooses_the_walk(self, reading: Reading) -> bool:
        run, lifetimes, precision = self._run, reading.lifetimes, self._run.settings.precision
        if run.walk_failure or not lifetimes.escapes.any():
            return False
        walk = choice.walk_plan(run.system, lifetimes, precision)
        least = choice.direct_seconds(self.system(run.steps), lifetimes, precision)
        direct = max(least, run.forecast if run.main.rounds[2:] else 0)
        is_in_range = lifetimes.last_escape <= walk.t_max
        if reading.shortfall > 1 and is_in_range and walk.seconds < direct - run.main.seconds:
            run.method = "walk"
        elif run.why_method:
            return False
        lifetime = float(f"{1 / max(choice.rough_rate(lifetimes), 1e-12):.2g}")
        run.why_method = (
            f"late orbits last about {lifetime:,.12g} more steps of t, so direct sampling should take "
            f"{choice.duration_text(direct)} and the walk {choice.duration_text(walk.seconds)}"
            if is_in_range
            else f"orbits escape as late as t = {lifetimes.last_escape:,}, which is past a walk's range"
        )
        return run.method == "walk"

    def _checking(self, reading: Reading, starts: int, horizon: float) -> Order | None:
        """The witness's tallies keep ahead of the main one, so that a step is not found wanting too late."""
        run, steps = self._run, self._run.steps
        shares = [(run.tally(steps // 2), _SCREENING_SHARE)] * reading.can_screen
        shares += [(run.tally(2 * steps), 1.0)] * reading.doubts_step
        shares += [(run.tally(steps, "coarser"), _COARSER_SHARE)]
        for tally, share in shares:
            if tally.starts < 0.8 * share * starts:
                return self._order(tally, math.ceil(share * starts) - tally.starts, horizon)
        return None

    def _in_small_cells(self, horizon: float) -> Order | None:
        """A slower saddle can hide in a branch of the map that is too small for uniform starts to meet."""
        run, tally = self._run, self._run.tally(self._run.steps, "cells")
        if tally.starts or run.system.is_smooth or run.system.parametrisation:
            return None
        population = Population(run.system, stream(run.settings, Purpose.SEARCH))
        if not (cells := [points.T for points, _ in small_cells(population, _IN_A_CELL)]):
            return None
        count = int(np.clip(run.main.starts // 4, SCOUTS, _IN_CELLS))
        points = population.rng.permutation(np.concatenate(cells))[:count]
        return self._order(tally, len(points), _DEEPER * horizon, points)


def has_given_up(reading: Reading) -> bool:
    """With a budget, the user has asked for whatever can be had."""
    run, tail = reading.run, reading.tail
    if run.settings.max_seconds or run.main.seconds < PATIENT_SECONDS:
        return False
    is_only_narrow = bool(tail and tail.error < tail.exponent * run.settings.precision / 2)
    return reading.is_receding or not run.main.escapes.any() or (is_only_narrow and reading.shortfall > 4)
