"""When the window move is used, how wide its windows are, and how many inner steps it makes.

The constants were the fastest for 4 and 15 Hénon maps. None of them can bias a result.
"""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.native import NativeSystem, native
from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.move import Adaptation, Share, Tuning
from fmc_core.mcmc.pseudo_orbits.newton import make_newton
from fmc_core.mcmc.wang_landau.controller import SETTLED
from fmc_core.mcmc.wang_landau.records import Refinement, Stage
from fmc_core.methods.escape_time.moves.inner_walk import COUNTED_LOG, NEAREST, STEP_WORK, works
from fmc_core.methods.escape_time.settings import SampleSettings
from fmc_core.statistics.slopes import rough_slope
from fmc_core.systems.probes.sites import MOST_WHOLE

_SHARE = [8, 8]  # in each CYCLE steps
_LN_RARE, _LN_SPARSE = 64, 20  # κ·t and (κ − λ)·t, past which windows were the faster on Hénon maps
_INDISPENSABLE = 4.0  # a lattice's κ, past which they are at any depth
_DEAREST = 6  # a round trip with windows, over what the stage before them foretold
# In powers of e by which a step grows: the slowest from the cut to the pivot, and the fastest to the end.
_LN_AIMED, _LN_FOLLOWED = 4.5, 31.0
_LN_UNCUT = 27.0  # doubles can follow so short an orbit from its start
_ANCHOR, _LARGEST_ANCHOR = 1.0, 0.03  # its noise, over the longest shift of y at the cut and over the region
_FIRST_STEP, _LONGEST_STEP = 0.06, 0.25  # of the region
_FALLING = 0.36  # the share of the steps that is to shorten the orbit
_SLOWEST = 0.01  # λ
_BOUT_BINS, _LEAST_STEPS, _OVER_AIMING = 8, 128, 5  # the last is a bout's work over its aim's
_BOUT_VARIANCE, _WINDOW_VARIANCE = 0.5, 10.0  # of t, were the walk not held to their bins
_FACTORINGS, _SWEEPS = 7, 18  # of each row after the cut, in a typical move


class Rates(NamedTuple):
    """At which the expanding coordinates grow."""

    slowest: float
    fastest: float


def has_cheap_inner_walks(context: RunContext) -> bool:
    """With one expanding direction, plain steps already reach all that they would."""
    system = context.system
    return system.dimension <= MOST_WHOLE and not system.has_integrator and len(context.expanding) > 1


def _solving_work(system: NativeSystem, axes: list[int], rows: int) -> int:
    newton = make_newton(system, 0, axes)
    return rows * (_FACTORINGS * newton.factor_work + _SWEEPS * newton.sweep_work)


def _planned(context: RunContext, upper: int, decay: float, rates: Rates, step: float) -> Tuning:
    system, axes = native(context.system), list(context.expanding)
    if is_cut := upper * rates.fastest > _LN_UNCUT:
        followed = max(int(_LN_FOLLOWED / rates.fastest), 2 * NEAREST + 2)
        aimed = min(math.ceil(_LN_AIMED / rates.slowest), followed // 2)
        bins, rows = followed - aimed - NEAREST + 1, (followed + aimed + NEAREST) // 2
    else:
        aimed, bins, rows = upper, 2 * upper, upper // 2 + 1
    work, solving = works(system, len(axes)), is_cut * _solving_work(system, axes, rows)
    step_work, aiming = STEP_WORK + rows * work.iteration, rows * work.aimed_row + work.inverse
    # The walk diffuses over about κ multiplicities for each level.
    for_a_level = 4 * decay**2 + 1
    in_a_bout = max(_BOUT_VARIANCE * for_a_level, _OVER_AIMING * aiming / step_work, _LEAST_STEPS)
    steps = max(_WINDOW_VARIANCE * for_a_level, solving / step_work) if is_cut else in_a_bout
    bouts = round(steps / in_a_bout) if steps > 3 * in_a_bout and bins > _BOUT_BINS else 1
    tuning = {
        "bins": bins,
        # A walk that would cross its window anyway does best where all its bins are alike.
        "peakedness": is_cut * max(2 - 24 * steps / for_a_level / bins**2, 0),
        "aimed": aimed,
        "spread": min(_ANCHOR * math.exp(-rates.slowest * (aimed + 1)), _LARGEST_ANCHOR),
        "bouts": bouts,
        "bout_bins": bins if is_cut and bouts == 1 else min(_BOUT_BINS, bins),
        "bout_steps": round(steps / bouts),
        "shortest": step,
        **rates._asdict(),
        "work": steps * step_work + bouts * aiming + solving,
    }
    return {f"window_{name}": value for name, value in tuning.items()}


def first_tuning(context: RunContext, upper: int, decay: float) -> Tuning:
    rate = max(context.rate, _SLOWEST)
    return _planned(context, upper, decay, Rates(rate / 2, rate), _FIRST_STEP)


def tune(context: RunContext[SampleSettings], last: Adaptation) -> Tuning:
    """From what the last stage's aims and steps have counted."""
    if "window" not in last.next_shares:
        return {}
    counts = last.counts
    if not (counts["window_rows"] and counts["window_steps"] and "window_shortest" in last.tuning):
        return first_tuning(context, last.next_upper, last.decay)
    growths = (counts[f"window_{name}_growth"] / counts["window_rows"] for name in ("least", "most"))
    rates = Rates(*(max(growth / COUNTED_LOG, _SLOWEST) for growth in growths))
    longer = float(np.clip(_FALLING * counts["window_steps"] / max(counts["window_falls"], 1), 1 / 4, 4))
    step = min(longer * last.tuning["window_shortest"], _LONGEST_STEP)
    return _planned(context, last.next_upper, last.decay, rates, step)


def _least_trip_work(refinement: Refinement) -> float:
    """Were every walker about to finish one."""
    return refinement.total("work") / (refinement.total("round_trips") + len(refinement.states))


def _has_windows(stage: Stage) -> bool:
    return "window" in stage.shares


def _are_worth_keeping(stage: Stage, history: list[Refinement]) -> bool:
    """After a bad trial they rest, but only within that range, and only while the other moves do better."""
    last, latest = history[-1], next(each for each in reversed(history) if _has_windows(each.stage))
    if stage.upper > latest.stage.upper:
        return True
    if last is not latest:
        return _least_trip_work(last) > _least_trip_work(latest)
    is_trial = len(history) > 1 and not _has_windows(history[-2].stage)
    return not (is_trial and _least_trip_work(last) > _DEAREST * last.stage.trip_steps * last.stage.step_work)


def share(context: RunContext[SampleSettings], stage: Stage, history: list[Refinement]) -> Share | None:
    """Production tries nothing new."""
    settings = context.settings
    if not (settings.tuned and settings.uses_sigma and has_cheap_inner_walks(context)):
        return None
    known = history[-1].stage.upper if history else stage.upper
    decay, rate = (-rough_slope(each, known, context.bins) for each in (stage.ln_rho, stage.ln_sigma))
    are_needed = context.is_lattice and decay > _INDISPENSABLE
    if any(_has_windows(each.stage) for each in history):
        return _SHARE if are_needed or _are_worth_keeping(stage, history) else None
    is_deep = bool(history) and decay * stage.upper > _LN_RARE and (decay - rate) * stage.upper > _LN_SPARSE
    is_settled = settings.schedule == "auto" or (bool(history) and history[-1].stage.ln_f < SETTLED)
    return _SHARE if (are_needed or is_deep) and is_settled and not stage.production else None
