"""What the witness of `fmc rate` checked, what it found, and what to try."""

import math
from collections.abc import Iterator

import numpy as np

from fmc_core.methods.escape_time.rate.cloning import RECENT, ln_excess
from fmc_core.methods.escape_time.rate.reading import Reading, Shift
from fmc_core.methods.escape_time.rate.records import SCOUTS, RateRun
from fmc_core.methods.escape_time.rate.thresholds import LN_TOO_MANY_CLONES, MOST_FROM_CELLS, NEGLIGIBLE_BIAS
from fmc_core.runtime.result import Result, with_error
from fmc_core.runtime.step_size import check_integrator
from fmc_core.statistics.lifetimes import LOG_ENDS
from fmc_core.statistics.significance import Check
from fmc_core.statistics.tails import EXPONENTIAL, Tail
from fmc_core.statistics.thresholds import LARGEST_DEVIATION, LEAST_IN_A_TAIL, LONE_DEVIATION
from fmc_core.systems.probes.population import place_text

_OF_THE_SYSTEM = ("saddles", "slowest_decay")  # a walk's checks that bear on direct sampling too


def checks_of(walk: Result, names: tuple[str, ...] | None = None) -> list[Check]:
    return [
        Check(name, each["checked"], each["depth"], each["deviation"], each["objection"])
        for name, each in walk.witness.items()
        if names is None or name in names
    ]


def check_direct(reading: Reading, tail: Tail | None, walk: Result | None) -> Iterator[Check]:
    run = reading.run
    if tail:
        what = f"that the fit from t = {tail.first:,} foretells the later escapes, and those of the survivors"
        yield Check("later_escapes", what, int(LOG_ENDS[reading.lifetimes.last_bin]), None, None)
    if shift := reading.shift(tally := run.tally(run.steps, "coarser")):
        what = f"{tally.starts:,} more starts, with 256 times the rounding of doubles"
        yield _moved("rounding", what, shift, "the rounding is coarser, so doubles cannot follow this system")
    yield from check_trapped(reading, tail.error / tail.exponent if tail else run.settings.precision)
    if run.system.has_integrator:
        yield from list(check_integrator(run, 1)) or _check_step(reading)
    if tail and tail.law == EXPONENTIAL:
        yield from _check_cells(reading, tail)
        yield from _check_clones(reading.run, tail)
    if walk:
        yield from checks_of(walk, _OF_THE_SYSTEM)
        yield from check_each_other(reading, tail, walk)


def _moved(name: str, what: str, shift: Shift, cause: str) -> Check:
    objection = f"{shift.what} moves by {shift.deviation:.1f} errors when {cause}"
    return Check.within(LARGEST_DEVIATION, name, what, shift.depth, shift.deviation, objection)


def check_trapped(reading: Reading, error: float) -> Iterator[Check]:
    """Orbits that rounding has caught are lost like escapes, so κ is too large by their share."""
    run = reading.run
    if not (tally := run.tally(run.steps, "nudged")).starts:
        return
    share = reading.lifetimes.still_inside[0] * reading.caught_by_rounding
    what = f"{tally.starts:,} trapped orbits nudged, of which {tally.escapes.sum():,} then escaped"
    objection = (
        f"{share:.1g} of the starts land exactly on a point or cycle that repels, by rounding, and stay "
        "there, so κ is too large by as much, and doubles cannot give it to this precision"
    )
    depth = int(LOG_ENDS[run.lifetimes(tally).last_bin])
    yield Check("trapped", what, depth, None, objection if share > NEGLIGIBLE_BIAS * error else None)


def _check_step(reading: Reading) -> Iterator[Check]:
    run = reading.run
    tally = run.tally(2 * run.steps if reading.doubts_step else reading.screening_steps)
    if shift := reading.shift(tally):
        what = f"{tally.starts:,} more starts, with a step of {run.system.interval / tally.steps:.3g}"
        advice = f"try --param step={run.system.interval / run.steps / 4:.2g}"
        yield _moved("step", what, shift, f"the integrator's step is halved: {advice}")


def _check_cells(reading: Reading, tail: Tail) -> Iterator[Check]:
    """One-sided: a small saddle may well decay faster than κ. Only the later half of the escapes counts,
    since these starts have a transient of their own."""
    run = reading.run
    lifetimes = run.lifetimes(tally := run.tally(run.steps, "cells"))
    if not lifetimes.escapes.any():
        return
    ends, escapes = lifetimes.ends, lifetimes.escapes * (lifetimes.ends > tail.first)
    deviation, rate = 0.0, 0.0
    for bin in np.flatnonzero(escapes):
        if LEAST_IN_A_TAIL <= (count := escapes[bin:].sum()) <= escapes.sum() / 2:
            stay = np.average(ends[bin - 1 : -1] - ends[bin - 1], weights=escapes[bin:])  # at the least
            ratio = max(stay * math.expm1(tail.exponent - 2 * tail.error), 1)
            count = min(count, MOST_FROM_CELLS)
            excess = math.sqrt(2 * count * (ratio - 1 - math.log(ratio)))  # of a gamma variate, in errors
            deviation, rate = max((deviation, rate), (excess, math.log1p(1 / max(stay, 1))))
    objection = (
        f"orbits from the map's small branches decay at a rate of at most {rate / run.system.interval:.2g}, "
        "more slowly than κ, as on a second saddle that takes over later: run that region in a box of its own"
    )
    what = f"κ against the decay of {tally.starts:,} starts in the map's small branches"
    yield Check.within(LARGEST_DEVIATION, "small_branches", what, lifetimes.last_escape, deviation, objection)


def _check_clones(run: RateRun, tail: Tail) -> Iterator[Check]:
    if not ((clones := run.clones) and clones.parents and len(excess := ln_excess(clones, tail))):
        return
    objection = None
    if excess.sum() > LN_TOO_MANY_CLONES and len(states := clones.parents.states):
        rate = math.log(SCOUTS / np.mean(clones.alive[-RECENT:])) / clones.generation / run.system.interval
        place = place_text(run.system.coordinates, states[0, : run.system.dimension].tolist())
        objection = (
            f"a slower decay takes over after the sample has run out, at a rate of about {rate:.1g}, as on a "
            f"second saddle near {place}: run that region in a box of its own"
        )
    what = f"κ against the decay of {SCOUTS} cloned survivors"
    yield Check("clones", what, clones.begins + len(excess) * clones.generation, None, objection)


def check_each_other(reading: Reading, tail: Tail | None, walk: Result) -> Iterator[Check]:
    if not (tail and tail.law == EXPONENTIAL and walk.kappa and walk.kappa_err):
        return
    if not (own := reading.kappa_of(tail)):
        return
    kappa, error = own.kappa, own.error
    deviation = abs(kappa - walk.kappa) / math.hypot(error, walk.kappa_err)
    both = f"κ = {with_error(kappa, error)} by direct sampling, and {with_error(walk.kappa, walk.kappa_err)}"
    what, depth = f"{both} by a walk", min(tail.last, walk.settings["t_max"])
    objection = f"the methods disagree, with {what}: run fmc sample with a larger --t-max"
    yield Check.within(LONE_DEVIATION, "other_method", what, depth, deviation, objection)
