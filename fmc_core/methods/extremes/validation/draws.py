"""Direct sampling, by other code than the walk's. It also measures the time that orbits are at risk."""

from collections.abc import Callable

import numpy as np

from fmc_core.compiler.lanes import LaneFunction, lanes_for, random_state
from fmc_core.methods.extremes.chains import period_ends
from fmc_core.methods.extremes.layout import Layout, row_seconds
from fmc_core.methods.extremes.records import Draws, ExtremesRun
from fmc_core.methods.extremes.stepping import LAST_BITS
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import with_inputs
from fmc_core.systems.probes.population import Population
from fmc_core.systems.protocol import System

_BATCHES, _LEAST_A_BATCH = 32, 32
_SHARE, _MOST_SECONDS = 0.1, 30.0  # of the walk's rows; and by `row_seconds`
_HELD = 2**15  # numbers at a time
Advance = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # of columns: the images, and which escape


def draw(run: ExtremesRun, rng: np.random.Generator) -> Draws:
    system, levels, periods = run.system, len(run.ladder.levels), len(period_ends(run.settings)) - 1
    rows = min(_SHARE * run.rows, _MOST_SECONDS / row_seconds(system))
    each = max(int(rows / (run.settings.horizon * Layout.of(system).parts * _BATCHES)), _LEAST_A_BATCH)
    draws = Draws(
        np.zeros((_BATCHES, levels), np.int64),
        np.zeros((_BATCHES, levels, periods)),
        *np.zeros((2, _BATCHES, periods), np.int64),
    )
    advance = _traced(system, rng) if system.has_equations else _called(system, rng)
    at_once = max(_HELD // (_BATCHES * system.dimension), _LEAST_A_BATCH)
    for done in range(0, each, at_once):
        _follow(run, _starts(system, _BATCHES * min(at_once, each - done), rng), advance, draws)
    return draws


def _starts(system: System, count: int, rng: np.random.Generator) -> np.ndarray:
    if system.model:
        return system.model.states(system.box.at(rng.random((count, system.box.dimension)))).T
    return Population(system, rng).starts(count)


def _traced(system: System, rng: np.random.Generator) -> Advance:
    image, lanes = system.dithered, lanes_for(system.dithered)
    step = LaneFunction(image, system.dimension, lanes, with_inputs(list(system.exits.values()), image))
    random = random_state(lanes, rng)
    return lambda states: step(states, random)


def _called(system: System, rng: np.random.Generator) -> Advance:
    def advance(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert system.model
        digits = float(LAST_BITS) * rng.random(states.shape) * (states != np.floor(states))
        images, escapes = system.model.advance(np.ascontiguousarray((states - states * digits).T), rng)
        return images.T, escapes

    return advance


def _follow(run: ExtremesRun, states: np.ndarray, advance: Advance, draws: Draws) -> None:
    system, levels, ends, first = run.system, run.ladder.levels, period_ends(run.settings), run.first_scored
    score, duration = array_function(system.weight), system.duration and array_function(system.duration)
    # An orbit's slot is its batch and its bin together.
    slots, shape = np.arange(states.shape[1]) % _BATCHES * len(levels), draws.reached.shape
    next_levels = np.tile(np.r_[levels[1:], np.nan], _BATCHES)

    def by_slot(chosen: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(chosen, weights, draws.reached.size).reshape(shape)

    def count(ended: np.ndarray) -> None:
        draws.reached += by_slot(ended)[:, ::-1].cumsum(axis=1)[:, ::-1]

    for step in range(1, run.settings.horizon + 1):
        before, (states, escapes) = states, advance(states)
        if (period := ends.searchsorted(step) - 1) >= 0:
            present, (scores,) = by_slot(slots), score(states)
            spent = by_slot(slots, duration(before)[0]) if duration else system.interval * present
            draws.exposure[:, 1:, period] += spent.cumsum(axis=1)[:, :-1]
            if system.is_closed:
                scores[escapes] = np.nan
            draws.inside[:, period] += present.sum(axis=1)
            draws.high[:, period] += by_slot(slots[scores >= levels[first]]).sum(axis=1)
            (rising,) = (scores >= next_levels[slots]).nonzero()
            slots[rising] += levels.searchsorted(scores[rising], "right") - 1 - slots[rising] % len(levels)
        if escapes.any():
            count(slots[escapes])
            states, slots = states[:, ~escapes], slots[~escapes]
        if not len(slots):
            return
    count(slots)
