"""Chooses a flow's step, by halving it along its longest trial orbits. The witness checks the choice."""

import math
from dataclasses import replace
from decimal import Decimal

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.systems.diffusion import NoisyFlow
from fmc_core.systems.flow import Flow, longest_stable_step
from fmc_core.systems.probes.population import Population, trial_starts
from fmc_core.systems.trials import MOST_STEPS
from fmc_core.systems.vector_field import Points

_TOLERANCE = 8e-6  # the error of an interval, over the range of a coordinate
_LEAST_STEPS = 4
# Steps that are compared at most. Over a much longer time chaos magnifies any error, and no step would do.
_SPAN = 256
_LONG_ORBITS, _POINTS, _OPERATIONS = 32, (16, 1024), 2**16  # compared, and the operations on all of them
_SAFETY = 0.75
_E_FOLDINGS_A_STEP = 0.3  # which leaves an exponent right to 1e-4
_E_FOLDINGS_WITH_NOISE, _NOISY_STEPS = {2: 0.2, 1: 0.04}, 256  # in a step, by its order; and of the trial
_MOST_E_FOLDINGS = 40  # in an interval; an exponent past that is not reported
_ROUND_STEPS = ("1", "1.25", "1.5", "2", "2.5", "3", "4", "5", "6", "8")


def steps_of(interval: float, step: str) -> int:
    """The fewest that are no longer than `step`."""
    return max(math.ceil(interval / float(step) - 1e-9), 1)


def choose_step(flow: Flow) -> Decimal:
    trials, shortest = flow.trials, flow.interval / MOST_STEPS
    is_long, is_start = _on_long_orbits(flow), (trials.intervals == 0) & (trials.elapsed == 0)
    both = (trials.points.take(_thinned(flow, each)) for each in (is_start, is_long))
    at_starts, later = (flow.field.spectral_radii(points, trials.ranges) for points in both)
    if (stable := min(map(longest_stable_step, (at_starts, later)))) < shortest:
        raise FmcError(
            f"it is stiff: the integrator is stable only with steps below {stable:.2g}, which is "
            f"over {MOST_STEPS:,} in an interval; shorten the interval, or give step="
        )
    step = _rounded_down(min(flow.interval / _LEAST_STEPS, _SAFETY * stable))
    while (steps := steps_of(flow.interval, str(step))) < MOST_STEPS:
        if (excess := _error(flow, steps, is_long, is_start & trials.stay) / _TOLERANCE) <= 1:
            break
        # The error falls as the fourth power of the step, once that is short.
        step = _rounded_down(max(float(step) / np.clip(excess**0.25, 1.01, 4), shortest))
    # A direction that has contracted adds nothing to an orbit's error, however wrong its rate.
    e_foldings = float(np.clip(flow.interval * np.median(later), 1, _MOST_E_FOLDINGS))
    return min(step, _rounded_down(flow.interval * _E_FOLDINGS_A_STEP / e_foldings))


def shortened_for_noise(flow: NoisyFlow, step: Decimal) -> Decimal:
    """The error now depends on how fast the flow changes wherever the noise takes it, and on how soon the
    noise alone carries an orbit across that region. `step` suits the flow without noise."""
    order, flow = flow.order, replace(flow, steps=steps_of(flow.interval, str(step)), is_watched=False)
    population = Population(flow, np.random.default_rng(0))
    seen = [trial_starts(population)]
    while len(seen) < 2 or (seen[-1].size and len(seen) * flow.steps < _NOISY_STEPS):
        following = population.follow(seen[-1])
        seen.append(following[:, ~population.escaped(following)])
    states = population.rng.permutation(np.hstack(seen), axis=1)[:, : _POINTS[1]]
    times = flow.interval * (population.rng.random(states.shape[1]) + flow.has_clock * states[-1])
    points = Points(states[: flow.own_dimension], times)
    spreads = np.ptp(np.quantile(points.states, [0.05, 0.95], axis=1), axis=0)
    ranges = np.where(spreads > 0, spreads, flow.region.widths[: len(spreads)])
    crossing = np.nan_to_num(flow.variances(points) / ranges[:, None] ** 2, posinf=0).max(axis=0)
    rate = float(np.quantile(np.maximum(flow.field.spectral_radii(points, ranges), crossing), 0.9))
    fewest = 4 ** (3 - order)  # which leave one for the check of the step
    steps = np.clip(flow.interval * rate / _E_FOLDINGS_WITH_NOISE[order], fewest, MOST_STEPS)
    return min(step, _rounded_down(flow.interval / steps))


def _rounded_down(step: float) -> Decimal:
    powers = (math.floor(math.log10(step)) + shift for shift in (0, -1))
    candidates = (Decimal(each).scaleb(power) for power in powers for each in _ROUND_STEPS)
    return max(each for each in candidates if each <= step * (1 + 1e-9))


def _on_long_orbits(flow: Flow) -> np.ndarray:
    """Of each trial point. Those orbits meet the saddle, which may lie far from the box."""
    trials = flow.trials
    return trials.stay & np.isin(trials.orbits, np.argsort(-trials.lives, kind="stable")[:_LONG_ORBITS])


def _thinned(flow: Flow, is_wanted: np.ndarray) -> np.ndarray:
    """The places of as many of these trial points as is cheap."""
    most = int(np.clip(_OPERATIONS // flow.field.cost, *_POINTS))
    return np.random.default_rng(0).permutation(np.flatnonzero(is_wanted))[:most]


def _error(flow: Flow, steps: int, is_long: np.ndarray, is_start: np.ndarray) -> float:
    """The worst along an orbit, for a typical long one. It is infinite if the step makes any overflow."""
    trials, length, span = flow.trials, flow.interval / steps, min(steps, _SPAN)
    compared = _thinned(flow, is_long & (trials.elapsed <= (steps - span) * length))
    points = trials.points.take(np.r_[compared, _thinned(flow, is_start)])
    coarse, fine = (flow.field.advance(points, length / part, span * part).states for part in (1, 2))
    with np.errstate(all="ignore"):
        gaps = (np.abs(coarse - fine) / trials.ranges[:, None]).max(axis=0)
    is_lost = ~np.isfinite(gaps)
    if not trials.lives.any():  # the equations themselves may then overflow
        gaps[is_lost] = 0
    elif is_lost.any():
        return math.inf
    worst = np.zeros(len(trials.lives))
    np.maximum.at(worst, trials.orbits[compared], gaps[: len(compared)])
    return float(np.median(worst[np.unique(trials.orbits[compared])])) if len(compared) else 0.0
