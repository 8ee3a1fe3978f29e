"""Looks for what uniform starts up to a horizon miss: slower saddles, and orbits that only seem trapped."""

import math

import numpy as np

from fmc_core.methods.escape_time.decay import has_trapped_orbits
from fmc_core.methods.escape_time.rate.orders import Orders
from fmc_core.methods.escape_time.rate.reading import Reading
from fmc_core.methods.escape_time.rate.records import SCOUTS, Order, RateRun
from fmc_core.statistics.lifetimes import LOG_ENDS, bin_of
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.probes.cells import small_cells
from fmc_core.systems.probes.population import Population
from fmc_core.systems.protocol import System

_DEEPER, _LEAST_DEEPER = 4, 1.25
# Survivors are followed for so many seconds, and more in proportion to their share and to the run.
_SECONDS, _FOR_THE_WHOLE_BOX, _SHARE_OF_THE_RUN = 0.5, 12.0, 0.1
_AT_A_LONG_STEP, _FOR_A_FIRST_ESCAPE, _FOR_CELLS = 0.05, 40.0, 0.3
_RISING = 3  # escapes in the last stretch, which outnumber those in the one before
_NUDGE = 1e-12  # of the region
_IN_CELLS, _IN_A_CELL = 2**18, 64  # coordinates of all the starts, and points that span one cell


def widen(run: RateRun, orders: Orders) -> Order | None:
    """If none of the first starts escapes, perhaps only a small part of the box leads out."""
    main = run.main
    if main.escapes.any() or main.starts > SCOUTS or main.seconds < _SECONDS / _DEEPER:
        return None
    iterations = _SECONDS / orders.iteration_seconds(run.steps)
    horizon = math.sqrt(iterations / SCOUTS)
    return orders.uniform(main, math.ceil(iterations / horizon), horizon)


def follow_survivors(run: RateRun, orders: Orders) -> Order | None:
    """Orbits that outlast the horizon may be trapped, or may be on a slower saddle."""
    if not ((survivors := run.survivors) and len(survivors.states)):
        return None
    t = int(LOG_ENDS[survivors.bin])
    each = max(len(survivors.states), orders.lanes) * orders.iteration_seconds(run.steps)
    horizon = min(_DEEPER * t, t + (_allowed_seconds(run, t) - run.main.scouting_seconds) / each)
    if horizon < _LEAST_DEEPER * t or bin_of(horizon) == survivors.bin:
        return None
    return orders.given(run.main, survivors.states, horizon, survivors.bin)


def _allowed_seconds(run: RateRun, t: int) -> float:
    main, lifetimes = run.main, run.lifetimes(run.main)
    before, begin, end = (bin_of(t / _DEEPER**power) + 1 for power in (2, 1, 0))
    is_rising = lifetimes.shares[begin:end].sum() > lifetimes.shares[before:begin].sum()
    if is_rising and lifetimes.escapes[begin:end].sum() >= _RISING:  # most have yet to escape
        return math.inf
    of_the_run = _SHARE_OF_THE_RUN * main.sampling_seconds
    if run.steps < run.system.steps:
        return _AT_A_LONG_STEP + of_the_run
    if not main.escapes.any():
        return math.inf if run.settings.max_seconds else _FOR_A_FIRST_ESCAPE
    return _SECONDS + _FOR_THE_WHOLE_BOX * lifetimes.still_inside[0] + of_the_run


def nudge_the_trapped(reading: Reading, orders: Orders, horizon: float) -> Order | None:
    """A double can land exactly on a point that repels, such as 0, and then stays there."""
    run = reading.run
    tally = run.tally(run.steps, "nudged")
    if tally.starts or run.system.has_noise or not (run.survivors and len(states := run.survivors.states)):
        return None
    if not (reading.tail and has_trapped_orbits(reading.lifetimes, reading.tail)):
        return None
    return orders.given(
        tally, nudged(run.system, states, _NUDGE, stream(run.settings, Purpose.ROUNDING)), horizon
    )


def nudged(system: System, states: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """By up to that share of the region, and towards its middle so that none leaves it. Riders are
    dropped."""
    states = states[:, : system.dimension]
    inwards = np.where(states < system.region.corners.mean(axis=0), 1, -1) * system.region.widths
    inwards[:, system.own_dimension :] = 0
    return states + share * rng.random(states.shape) * inwards


def start_in_small_cells(run: RateRun, orders: Orders, horizon: float) -> Order | None:
    """A slower saddle can hide in a branch of the map that is too small for uniform starts to meet."""
    tally = run.tally(run.steps, "cells")
    if tally.starts or run.system.is_smooth or run.system.parametrisation or run.system.has_noise:
        return None
    population = Population(run.system, stream(run.settings, Purpose.SEARCH))
    if not (cells := [points.T for points, _ in small_cells(population, _IN_A_CELL)]):
        return None
    each = orders.start_seconds(run.steps, horizon / _DEEPER)
    count = max(min(int(_FOR_CELLS / _DEEPER / each), _IN_CELLS // run.system.dimension), SCOUTS)
    # Points between two of a cell's own are many, and cheap.
    points, rng = np.array(cells), population.rng
    one, other = points[rng.integers(len(cells), size=count), rng.integers(_IN_A_CELL, size=(2, count))]
    affordable = _FOR_CELLS / (count * orders.iteration_seconds(run.steps))
    states = one + rng.random((count, 1)) * (other - one)
    return orders.given(tally, states, max(_DEEPER * horizon, affordable))
