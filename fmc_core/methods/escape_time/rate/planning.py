"""Decides, from the counts alone, what to sample next: how many starts, how deep, and by which method."""

import logging
import math

from fmc_core.methods.escape_time import choice
from fmc_core.methods.escape_time.rate import scouting
from fmc_core.methods.escape_time.rate.cloning import next_generation
from fmc_core.methods.escape_time.rate.orders import Orders
from fmc_core.methods.escape_time.rate.reading import Reading
from fmc_core.methods.escape_time.rate.records import SCOUTS, Order, RateRun, Sampler
from fmc_core.methods.escape_time.rate.steps import awaits_a_longer_step, better_steps
from fmc_core.methods.escape_time.rate.thresholds import LEAST_FITTED, PATIENT_SECONDS
from fmc_core.methods.escape_time.sampler import cohort_size
from fmc_core.statistics.tails import CUTS, EXPONENTIAL

_FIRST_HORIZON, _PILOT_SECONDS = 64, 0.01
_GROWTH, _SLOW_GROWTH = 8, 4  # of the sample in a round at most, the second once the run is no longer brief
_BRIEF_SECONDS, _SPARE = 1.0, 1.04  # the last is of the sample, beyond the forecast
_E_FOLDINGS, _OF_A_POWER_LAW = 12, 100  # the horizon: past the cut-off, or times it
# A walk sees several times as deep, and so a slow drift of κ. That is worth this factor, and these seconds.
_FOR_DEPTH, _TRIFLE = 2.0, 0.4
_ON_WEAK_GROUNDS = 120.0  # seconds of a walk at most, for a tail that may have no κ at all
_STEEP, _TRY_CLONING = 0.3, ", and fmc sample, which clones, looks much deeper"  # κ for each step
_log = logging.getLogger("fmc")
_SCREENING_SHARE, _COARSER_SHARE, _BESIDE_A_WALK = 1 / 8, 1 / 16, 0.03


def next_order(run: RateRun, orders: Orders) -> Order | None:
    """None once direct sampling has done its part."""
    if not run.main.starts:
        return orders.uniform(run.main, min(SCOUTS, cohort_size(run.system)), _FIRST_HORIZON)
    if not awaits_a_longer_step(run) and (
        order := scouting.widen(run, orders) or scouting.follow_survivors(run, orders)
    ):
        return order
    reading = Reading(run)
    if run.method == "direct" and (steps := better_steps(reading)) != run.steps:
        return _with_steps(run, orders, steps)
    horizon, tail = _horizon(reading), reading.tail
    rate = tail.exponent if tail and tail.law == EXPONENTIAL else 0.0
    each = orders.start_seconds(run.steps, choice.mean_stay(reading.lifetimes, horizon, rate))
    if order := scouting.nudge_the_trapped(reading, orders, horizon):
        return order
    if run.method == "walk" and not run.walk:
        _choose_method(reading, orders)
    if run.method == "walk":
        walk = choice.walk_plan(run.system, reading.lifetimes, run.settings.precision)
        seconds = _BESIDE_A_WALK * walk.seconds
        lacks = not run.walk and seconds > 2 * run.main.sampling_seconds
        return orders.uniform(run.main, math.ceil(seconds / each), horizon) if lacks else None
    more = _more_starts(reading, each)
    if not more or run.main.sampling_seconds > _PILOT_SECONDS / 2:
        _choose_method(reading, orders)
        if run.method == "walk":
            return _with_steps(run, orders, run.system.steps)
        if order := _checking(reading, orders, run.main.starts + more, horizon):
            return order
    if not more:
        return scouting.start_in_small_cells(run, orders, horizon) or next_generation(reading, orders)
    run.main.rounds.append([run.main.sampling_seconds, reading.shortfall * run.settings.precision])
    return orders.uniform(run.main, more, horizon)


def _with_steps(run: RateRun, orders: Orders, steps: int) -> Order | None:
    run.steps, run.survivors = steps, None
    return next_order(run, orders)


def _horizon(reading: Reading) -> float:
    if not (tail := reading.tail):
        return max(2 * reading.lifetimes.last_escape, _FIRST_HORIZON)
    cut = CUTS[tail.fitted]
    late = 1.5 * cut + _E_FOLDINGS / tail.exponent if tail.law == EXPONENTIAL else _OF_A_POWER_LAW * cut
    return max(late, _FIRST_HORIZON)


def _more_starts(reading: Reading, each: float) -> int:
    """The last round is sized by a forecast, so that the run does not stop on a lucky error."""
    run, main, shortfall = reading.run, reading.run.main, reading.shortfall
    run.forecast = main.seconds + each * main.starts * (shortfall**2 - 1) if shortfall < math.inf else 0
    if shortfall <= 1 or _gives_up(reading):
        return 0
    growth = _GROWTH if main.sampling_seconds < _BRIEF_SECONDS else _SLOW_GROWTH
    most = max((growth - 1) * min(main.starts, main.seconds / each), _PILOT_SECONDS / each)
    wanted = main.starts * (_SPARE * shortfall**2 - 1)
    return math.ceil(max(min(wanted, most), min(SCOUTS, main.starts)))


def _gives_up(reading: Reading) -> bool:
    """With a budget, the user has asked for whatever can be had."""
    run, tail = reading.run, reading.tail
    spent = run.main.sampling_seconds if run.main.escapes.any() else run.main.seconds
    if run.settings.max_seconds or spent < (_BRIEF_SECONDS if run.walk_failure else PATIENT_SECONDS):
        return False
    is_precise = bool(tail and tail.error < tail.exponent * run.settings.precision / 2)
    is_too_steep = is_precise and reading.shortfall > _SLOW_GROWTH  # for a decade of the power law to be seen
    return reading.is_receding or is_too_steep or not run.main.escapes.any()


def _choose_method(reading: Reading, orders: Orders) -> None:
    """The choice stays open until a walk has begun, since more starts may show longer lifetimes."""
    run, lifetimes, precision = reading.run, reading.lifetimes, reading.run.settings.precision
    if not run.system.has_exact_arithmetic:
        _keep_to_direct_sampling(reading, orders)
        return
    if run.walk_failure or not lifetimes.escapes.any():
        run.why_method = run.why_method or "no orbit has escaped, so a walk would have nothing to start from"
        return
    walk = choice.walk_plan(run.system, lifetimes, precision)
    forecast = run.forecast - run.main.scouting_seconds if run.main.rounds[2:] else 0  # early ones are rough
    if reading.is_receding or not reading.tail or reading.tail.fitted_count < LEAST_FITTED:
        forecast = min(forecast, _ON_WEAK_GROUNDS)
    direct = max(choice.direct_seconds(orders.system(run.steps), lifetimes, precision), forecast)
    is_in_range = lifetimes.last_escape <= walk.t_max
    left = direct - run.main.sampling_seconds if reading.shortfall > 1 else 0
    method: Sampler = "walk" if is_in_range and walk.seconds < _FOR_DEPTH * left + _TRIFLE else "direct"
    if run.why_method and method == run.method:
        return
    run.method = method
    stay = float(f"{1 / max(choice.rough_rate(lifetimes), 1e-12):.2g}")
    direct_text, walk_text = map(choice.duration_text, (direct, walk.seconds))
    run.why_method = (
        f"late orbits stay for about t = {stay:,.12g}, so direct sampling should take {direct_text}, and the "
        f"walk {walk_text}"
        if is_in_range
        else f"orbits escape as late as t = {lifetimes.last_escape:,}, which is far for a walk"
    )
    if method == "walk" and walk.seconds > direct:
        run.why_method += "; the walk looks deeper"


def _keep_to_direct_sampling(reading: Reading, orders: Orders) -> None:
    run, system, lifetimes = reading.run, orders.system(reading.run.steps), reading.lifetimes
    if run.why_method.endswith(_TRY_CLONING):
        return
    kind = "has noise" if system.has_equations else "is a black box"
    run.why_method = f"the system {kind}, which the walk cannot follow"
    if not system.has_noise or lifetimes.still_inside[0] or choice.rough_rate(lifetimes) < _STEEP:
        return
    if (seconds := choice.direct_seconds(system, lifetimes, run.settings.precision)) > _ON_WEAK_GROUNDS:
        run.why_method += (
            f"; few orbits last, so this should take {choice.duration_text(seconds)}{_TRY_CLONING}"
        )
        _log.warning("%s", run.why_method)


def _checking(reading: Reading, orders: Orders, starts: int, horizon: float) -> Order | None:
    """The witness's tallies keep ahead of the main one, so that a step is not found wanting too late."""
    run, steps = reading.run, reading.run.steps
    shares = [(run.tally(reading.screening_steps), _SCREENING_SHARE)] * reading.can_screen
    shares += [(run.tally(2 * steps), 1.0)] * reading.doubts_step
    shares += [(run.tally(steps, "coarser"), _COARSER_SHARE)]
    for tally, share in shares:
        if tally.starts < 0.8 * share * starts:
            return orders.uniform(tally, math.ceil(share * starts) - tally.starts, horizon)
    return None
