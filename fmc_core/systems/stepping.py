"""Chooses a flow's step, by halving it along the longest of a few orbits. The witness checks the choice."""

import math
from decimal import Decimal

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.flow import Flow
from fmc_core.systems.protocol import System
from fmc_core.systems.rates import spectral_radii
from fmc_core.systems.swarm import Swarm, is_unfinished, trial_starts

_TOLERANCE = 8e-6  # the error of an interval, over the range of a coordinate
_STEPS = (4, 4096)  # the fewest and the most
_LONG_ORBITS, _LONGEST, _SETTLING = 32, 32, 4
_SAFETY = 0.75
_E_FOLDINGS_A_STEP = 0.3  # which leaves an exponent right to 1e-4
_MOST_E_FOLDINGS = 40  # in an interval; an exponent past that is not reported
_ROUND_STEPS = ("1", "1.25", "1.5", "2", "2.5", "3", "4", "5", "6", "8")


def steps_of(interval: float, step: str) -> int:
    """The fewest that are no longer than `step`."""
    return max(math.ceil(interval / float(step) - 1e-9), 1)


def choose_step(flow: Flow) -> Decimal:
    shortest = flow.interval / _STEPS[1]
    if flow.stable_step < shortest:
        raise FmcError(
            f"it is stiff: the integrator is stable only with steps below {flow.stable_step:.2g}, which is "
            f"over {_STEPS[1]:,} in an interval; shorten the interval, or give step="
        )
    step = _rounded_down(min(flow.interval / _STEPS[0], _SAFETY * flow.stable_step))
    while (steps := steps_of(flow.interval, str(step))) < _STEPS[1]:
        excess = _error(flow.with_steps(steps), flow.with_steps(2 * steps)) / _TOLERANCE
        if excess <= 1 and not _is_unstable(flow.with_steps(steps), flow.with_steps(8 * steps)):
            break
        # The error falls as the fourth power of the step, once that is short.
        step = _rounded_down(max(float(step) / np.clip(excess**0.25 if excess > 1 else 2, 1.01, 4), shortest))
    return min(step, _rounded_down(_step_for_exponents(flow.with_steps(steps))))


def _step_for_exponents(flow: Flow) -> float:
    """A direction that has contracted adds nothing to an orbit's error, however wrong its rate."""
    swarm = Swarm(flow, np.random.default_rng(0))
    states = trial_starts(swarm)
    for _ in range(_SETTLING):
        following = swarm.follow(states)
        if (escaped := swarm.escaped(following)).all():
            break
        states = following[:, ~escaped]
    e_foldings = flow.interval * float(np.median(spectral_radii(flow.rates, states, flow.interval)))
    return flow.interval * _E_FOLDINGS_A_STEP / float(np.clip(e_foldings, 1, _MOST_E_FOLDINGS))


def _rounded_down(step: float) -> Decimal:
    powers = (math.floor(math.log10(step)) + shift for shift in (0, -1))
    candidates = (Decimal(each).scaleb(power) for power in powers for each in _ROUND_STEPS)
    return max(each for each in candidates if each <= step * (1 + 1e-9))


def _error(coarse: System, fine: System) -> float:
    """The worst along an orbit, for a typical one of those that last longest. They are the ones that meet
    the saddle, which may lie far from the starts."""
    rough, swarm = (Swarm(each, np.random.default_rng(0)) for each in (coarse, fine))
    shortest, points = array_function(fine.region.shortest), trial_starts(swarm)
    orbits, seen = np.arange(points.shape[1]), [points]
    gaps: list[tuple[np.ndarray, np.ndarray]] = []  # for each interval, the orbits compared and their gaps
    lives = np.zeros(len(orbits), int)
    while is_unfinished(len(gaps), len(orbits) / len(lives), _LONGEST):
        following = swarm.follow(points)
        stays = ~swarm.escaped(following)
        counted = stays if stays.any() or gaps else np.isfinite(following).all(axis=0)
        gaps.append(
            (orbits[counted], np.abs(shortest(rough.follow(points[:, counted]) - following[:, counted])))
        )
        lives[orbits[counted]] += 1
        orbits, points = orbits[stays], following[:, stays]
        seen.append(points)
        if len(orbits) < _LONG_ORBITS // 2:
            break
    ranges = np.ptp(np.concatenate(seen, axis=1), axis=1)
    ranges, worst = np.maximum(ranges, 1e-3 * ranges.max()), np.zeros(len(lives))
    for which, gap in gaps:
        worst[which] = np.maximum(
            worst[which], np.nan_to_num(gap / ranges[:, None], nan=1, posinf=1).max(axis=0)
        )
    longest = np.argsort(-lives, kind="stable")[: min(_LONG_ORBITS, np.count_nonzero(lives))]
    return float(np.median(worst[longest])) if len(longest) else 0.0


def _is_unstable(coarse: System, fine: System) -> bool:
    """Whether starts overflow that a much shorter step keeps inside, as where a flow is stiff."""
    rough, swarm = (Swarm(each, np.random.default_rng(0)) for each in (coarse, fine))
    starts = trial_starts(swarm)
    lost = starts[:, ~np.isfinite(rough.follow(starts)).all(axis=0)]
    return bool(lost.size and not swarm.escaped(swarm.follow(lost)).all())
