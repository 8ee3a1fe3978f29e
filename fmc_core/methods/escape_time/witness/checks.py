"""What the witness checked, what it found, and what to try, in plain words."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmc_core.mcmc.wang_landau.records import TRAPPED_TRIPS, Evidence, Run, SampleRun, Search
from fmc_core.methods.tilted.settings import TiltedSettings
from fmc_core.statistics.significance import Shares, walker_disagreement, worst_imbalance, worst_mismatch
from fmc_core.systems.protocol import System

LARGEST_DEVIATION = 4.5  # standard errors; a run makes some forty comparisons
LONE_DEVIATION = 4.0  # for a check that makes one
_REACHED = 5  # draws at or beyond a level
_FRAGILE = 2  # orbits, since one may have met a tangency by chance. docs/witness.md has the false alarms.
_OWN_BOX = "run that region in a box of its own"


class Check(NamedTuple):
    name: str
    what: str
    depth: int  # the largest t that it reaches
    deviation: float | None  # the worst, in standard errors
    objection: str | None

    def record(self) -> dict[str, str | int | float | None]:
        return {
            "checked": self.what,
            "depth": self.depth,
            "deviation": self.deviation,
            "agrees": self.objection is None,
            "objection": self.objection,
        }


def check_counts(run: Run, shares: Shares) -> Iterator[Check]:
    assert run.evidence and run.evidence.draws
    draws, is_walk = run.evidence.draws, isinstance(run, SampleRun)
    remedy = (
        "try --engine exact" if is_walk else "doubles cannot follow this map; try fmc sample --engine exact"
    )
    if isinstance(run, SampleRun) and run.bits:
        remedy = "raise --round-trips or --bits"
    yield _against("exact_draws", f"at {draws.bits} bits", draws.counts, shares, remedy)
    if is_walk:
        remedy = "the walk misses some orbits; raise --round-trips, or try other --moves"
        yield _against("survey", "in doubles", run.survey.counts, shares, remedy)


def _against(name: str, precision: str, counts: np.ndarray, shares: Shares, remedy: str) -> Check:
    what, worst = f"{counts.sum():,} uniform starts {precision}", worst_mismatch(shares, counts)
    beyond = counts[:0:-1].cumsum()[::-1]
    depth = min(int((beyond >= _REACHED).sum()), len(counts) - 2)
    if worst.deviation < LARGEST_DEVIATION:
        return Check(name, what, depth, worst.deviation, None)
    levels = {0: f"t ≥ {worst.first}", worst.first: f"t = {worst.first}"}.get(
        worst.last, f"{worst.first} ≤ t ≤ {worst.last}"
    )
    objection = (
        f"of {what}, {worst.counted:,} have {levels}, where this run expects {worst.expected:,.1f}: {remedy}"
    )
    return Check(name, what, depth, worst.deviation, objection)


def check_walk(run: SampleRun, ln_rho_top: np.ndarray, used: np.ndarray) -> Iterator[Check]:
    """`ln_rho_top` holds the jackknife's samples, one for each of the `used` batches."""
    assert run.evidence
    t_max = run.settings.t_max
    yield _balance(run)
    owners = np.flatnonzero(used) // len(run.replicas[0].walker.tally)
    if (deviation := walker_disagreement(ln_rho_top, owners)) is not None:
        objection = "the walkers disagree on ρ(t_max) by more than their errors: raise --round-trips"
        what = f"the agreement of {len(run.replicas)} walkers"
        yield Check("walkers", what, t_max, deviation, objection if deviation > LONE_DEVIATION else None)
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
        is_off = deviation > LONE_DEVIATION
        yield Check("slowest_decay", what, run.settings.t_max, deviation, objection if is_off else None)


def check_rounding(run: Run) -> Iterator[Check]:
    if not (run.evidence and (found := run.evidence.coarsened)):
        return
    remedy = f"try {'' if isinstance(run, SampleRun) else 'fmc sample '}--engine exact, which is slow"
    if isinstance(run, SampleRun) and run.bits:
        remedy = f"try --bits {2 * run.bits}"
    elif isinstance(run.settings, TiltedSettings):
        remedy = "try a shorter horizon, or a β nearer to 0"
    elif run.system.lift:
        remedy += ", or if the starts lie on an invariant surface, write the system in its coordinates"
    what = f"that {found['tried']} long orbits would be there with only {found['bits']} bits"
    objection = (
        f"{found['changed']} of {found['tried']} long orbits would not be there with only {found['bits']} "
        "bits, as when they pass a critical point or keep to a surface that repels. Others like them need "
        f"more bits than this run has, so they are missing or false: {remedy}"
    )
    is_off = found["changed"] >= _FRAGILE
    yield Check("rounding", what, run.settings.t_max, None, objection if is_off else None)


def check_integrator(run: Run) -> Iterator[Check]:
    def objection(moved: str) -> str:
        return f"{moved} when the integrator's step is halved: try --param step={own / 4:.2g}"

    own, t_max = run.system.interval / max(run.system.steps, 1), run.settings.t_max
    if run.survey.finds_step_too_long:
        shift, what = run.survey.step_shift, f"uniform starts with half the step, {own / 2:.3g}"
        yield Check("step", what, t_max, shift, objection(f"escape times move by {shift:.0f} errors"))
    elif own > (stable := run.system.stable_step):
        unstable = f"the integrator is unstable at some starts: try --param step={stable / 2:.2g}"
        yield Check("step", "the integrator's stability", t_max, None, unstable)
    elif run.evidence and run.evidence.has_tried_steps:
        trial = run.evidence.step_trials[-1]
        step, shift = run.system.interval / trial["steps"], abs(trial["shift"])
        what = f"the run again with half the step, {step:.3g}"
        if step > own:
            what = (
                f"a shorter run with a step of {step:.3g}, which errs {(step / own) ** 4:.0f} times as much"
            )
        moved = f"{trial['what']} moves by {shift:.1f} errors" if trial["what"] else "the run fails"
        yield Check("step", what, t_max, shift, None if trial["agrees"] else objection(moved))


def _balance(run: SampleRun) -> Check:
    deviation, size = worst_imbalance(np.concatenate([each.walker.jumps[:-1] for each in run.replicas]))
    objection = (
        f"jumps of about {size} level(s) are made more often one way than the other, so the walk is out of "
        "balance and ρ is biased: try --engine exact"
    )
    what = "that jumps of each size in t go up as often as down"
    return Check(
        "balance", what, run.settings.t_max, deviation, objection if deviation > LARGEST_DEVIATION else None
    )


def _replay(run: SampleRun, evidence: Evidence) -> Check:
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
    scouts = sum(len(search["descents"]) for search in searches)
    what = f"a search for other saddles by cloning, from {len(searches)} place(s), with {scouts} scout(s)"
    if system.lift:
        what = f"{scouts} scout(s) for other saddles, started on the longest of some uniform draws"
    objections = (_saddle_objection(system, search) for search in searches)
    return Check("saddles", what, t_max, None, next(filter(None, objections), None))


def place_text(names: list[str], point: list[float]) -> str:
    """Its first few coordinates."""
    return ", ".join(f"{name} = {value:.9g}" for name, value in list(zip(names, point, strict=True))[:4])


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
