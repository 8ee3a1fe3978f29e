"""What the witness checked, what it found, and what to try, in plain words."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from fmc_core.methods.escape_time.records import EscapeEvidence, EscapeRun, SampleRun, Search, UniformRun
from fmc_core.methods.escape_time.thresholds import TRAPPED_TRIPS, WIDEST_SPLITTING
from fmc_core.runtime.step_size import check_integrator, step_objection
from fmc_core.runtime.validation import check_rounding
from fmc_core.statistics.jackknife import Estimate
from fmc_core.statistics.significance import (
    Check,
    Shares,
    check_walkers,
    lognormal_deviation,
    worst_imbalance,
    worst_mismatch,
)
from fmc_core.statistics.thresholds import LARGEST_DEVIATION, LONE_DEVIATION
from fmc_core.systems.probes.population import place_text
from fmc_core.systems.protocol import System

_REACHED = 5  # draws at or beyond a time
_OWN_BOX = "run that region in a box of its own"


def check_counts(run: EscapeRun, shares: Shares) -> Iterator[Check]:
    assert run.evidence
    draws, is_walk = run.evidence.draws, isinstance(run, SampleRun)
    remedy = "doubles cannot follow this map; try fmc sample --engine exact"
    if isinstance(run, SampleRun):
        remedy = "raise --round-trips or --bits" if run.bits else "try --engine exact"
    if not run.system.has_exact_arithmetic:
        remedy = "the result depends on the rounding of doubles"
        remedy += ", or the populations miss some orbits" * (not isinstance(run, UniformRun))
        yield _against("coarser_draws", f"with only {draws.bits} bits", draws.counts, shares, remedy)
        return
    yield _against("exact_draws", f"at {draws.bits} bits", draws.counts, shares, remedy)
    if is_walk:
        remedy = "the walk misses some orbits; raise --round-trips, or try other --moves"
        yield _against("survey", "in doubles", run.pilot.counts, shares, remedy)


def _against(name: str, precision: str, counts: np.ndarray, shares: Shares, remedy: str) -> Check:
    what, worst = f"{counts.sum():,} uniform starts {precision}", worst_mismatch(shares, counts)
    beyond = counts[:0:-1].cumsum()[::-1]
    depth = min(int((beyond >= _REACHED).sum()), len(counts) - 2)
    spans = {0: f"t ≥ {worst.first}", worst.first: f"t = {worst.first}"}
    bins = spans.get(worst.last, f"{worst.first} ≤ t ≤ {worst.last}")
    expected = f"where this run expects {worst.expected:,.1f}"
    objection = f"of {what}, {worst.counted:,} have {bins}, {expected}: {remedy}"
    return Check.within(LARGEST_DEVIATION, name, what, depth, worst.deviation, objection)


def check_splitting(run: SampleRun, ln_rho: Estimate) -> Iterator[Check]:
    assert run.evidence
    if (split := run.evidence.split) is None:
        return
    found = []
    for n, ln_shares in enumerate(split.T, 1):
        later = Estimate(np.logaddexp.reduce(np.nan_to_num(ln_rho.rows[:, n + 1 :], nan=-np.inf), axis=1))
        if ln_shares.std(ddof=1) > WIDEST_SPLITTING or not np.isfinite(later.error):
            break
        found.append(
            (*lognormal_deviation(ln_shares, float(later.value), float(later.error)), later.value, n)
        )
    if found:
        deviation, ln_share, claimed, n = max(found)
        what = f"multilevel splitting, one site at a time, in {len(split)} populations"
        objection = (
            f"by multilevel splitting a share of exp({ln_share:.2f}) of the box has t > {n}, where this run "
            f"expects exp({claimed:.2f}): the walk misses some orbits; raise --round-trips"
        )
        yield Check.within(LARGEST_DEVIATION, "splitting", what, len(found) + 1, deviation, objection)


def check_walk(run: SampleRun, last_ln_rho: np.ndarray, used: np.ndarray) -> Iterator[Check]:
    """`last_ln_rho` holds the jackknife's samples, one for each of the `used` batches."""
    assert run.evidence
    t_max = run.settings.t_max
    yield _balance(run)
    owners = np.flatnonzero(used) // len(run.replicas[0].walker.tally)
    yield from check_walkers(last_ln_rho, owners, len(run.replicas), "ρ(t_max)", t_max)
    if run.evidence.replayed:
        yield _replay(run, run.evidence)
    if run.evidence.searches:
        yield _saddles(run.system, run.evidence.searches, t_max)


def check_kappa(run: SampleRun, kappa: float, error: float) -> Iterator[Check]:
    """One-sided: a small saddle may well decay faster than κ."""
    assert run.evidence
    if slowest := run.evidence.slowest:
        deviation = max(kappa - slowest["rate"], 0) / math.hypot(error, slowest["error"])
        rate, rate_err, kappa = np.divide([slowest["rate"], slowest["error"], kappa], run.system.interval)
        objection = (
            f"orbits from the map's small branches decay at a rate of {rate:.3g} ± "
            f"{rate_err:.1g}, more slowly than κ = {kappa:.3g}, as on a second saddle that takes "
            "over past t_max, so κ is not yet the escape rate: raise --t-max"
        )
        what = "κ against the decay of a swarm cloned in the map's small branches"
        yield Check.within(LONE_DEVIATION, "slowest_decay", what, run.settings.t_max, deviation, objection)


def check_bits(run: EscapeRun) -> Iterator[Check]:
    remedy = f"try {'' if isinstance(run, SampleRun) else 'fmc sample '}--engine exact, which is slow"
    if isinstance(run, SampleRun) and run.bits:
        remedy = f"try --bits {2 * run.bits}"
    elif run.system.parametrisation:
        remedy += ", or if the starts lie on an invariant surface, write the system in its coordinates"
    return check_rounding(run, run.settings.t_max, remedy)


def check_step(run: EscapeRun) -> Iterable[Check]:
    if not run.pilot.finds_step_too_long:
        return check_integrator(run, run.settings.t_max)
    shift = run.pilot.step_shift
    what = f"uniform starts with half the step, {run.system.integrator_step / 2:.3g}"
    moved = "escape times or exits" if run.system.named_exits else "escape times"
    objection = step_objection(run.system, f"{moved} move by {shift:.0f} errors")
    return [Check("step", what, run.settings.t_max, shift, objection)]


def _balance(run: SampleRun) -> Check:
    deviation, size = worst_imbalance(np.concatenate([each.walker.jumps[:-1] for each in run.replicas]))
    objection = (
        f"jumps of about {size} level(s) are made more often one way than the other, so the walk is out of "
        "balance and ρ is biased: try --engine exact"
    )
    what = "that jumps of each size in t go up as often as down"
    return Check.within(LARGEST_DEVIATION, "balance", what, run.settings.t_max, deviation, objection)


def _replay(run: SampleRun, evidence: EscapeEvidence) -> Check:
    tried, true = len(evidence.replayed), sum(evidence.replayed)
    what = f"{tried} of the longest orbits replayed in high precision, {true} with the same escape time"
    if evidence.grazes_a_wall and true < tried:
        objection = (
            f"long orbits pass closer to a jump or an edge than doubles can tell, and {tried - true} of "
            f"{tried} proved false in high precision, so ρ may be too high: try --engine exact"
        )
        return Check("replay", what, run.settings.t_max, None, objection)
    objection = (
        f"{tried - true} of {tried} long orbits could not be replayed in high precision, so they may be "
        f"artefacts of rounding: {'raise --bits' if run.bits else 'try --engine exact'}"
    )
    return Check("replay", what, run.settings.t_max, None, objection if 2 * true < tried else None)


def _saddles(system: System, searches: list[Search], t_max: int) -> Check:
    chains = sum(len(search["descents"]) for search in searches)
    what = f"a search for other saddles by cloning, from {len(searches)} place(s), with {chains} scout(s)"
    if system.parametrisation:
        what = f"{chains} scout(s) for other saddles, started on the longest of some uniform draws"
    objections = (_saddle_objection(system, search) for search in searches)
    return Check("saddles", what, t_max, None, next(filter(None, objections), None))


def _saddle_objection(system: System, search: Search) -> str | None:
    place = place_text(system.coordinates, search["place"])
    if search["is_unvisited"]:
        return (
            f"there is a second saddle near {place}, which the walk did not sample; it decays at a rate "
            f"of about {search['rate'] / system.interval:.2g}, so it may dominate the long orbits: {_OWN_BOX}"
        )
    if sum(trips >= TRAPPED_TRIPS for trips in search["descents"]) >= 2:
        return (
            f"walkers started near {place} were trapped among long orbits that the walk rarely or never "
            "reaches, as on a second saddle, so ρ may be too low: "
            f"raise --learning-round-trips, or {_OWN_BOX}"
        )
    return None
