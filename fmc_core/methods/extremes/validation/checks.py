"""The witness: what it gathers once the walk has ended, and what it makes of that."""

import math
from collections.abc import Iterator

import numpy as np

from fmc_core.methods.extremes.chances import measure_chances
from fmc_core.methods.extremes.excursions import Excursions
from fmc_core.methods.extremes.records import Draws, ExtremesEvidence, ExtremesRun
from fmc_core.methods.extremes.validation.draws import draw
from fmc_core.runtime.step_size import check_integrator
from fmc_core.runtime.validation import first_replays
from fmc_core.statistics.jackknife import Estimate
from fmc_core.statistics.significance import Check, count_deviation
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.statistics.thresholds import ENOUGH_COUNTS, FRAGILE_ORBITS, LARGEST_DEVIATION

_DECADE = math.log(10)


def gather_evidence(run: ExtremesRun) -> ExtremesEvidence:
    from fmc_core.methods.extremes.validation.routes import RouteSearch

    settings, system, kept = run.settings, run.system, Excursions.of(run)
    search = RouteSearch(kept, measure_chances(run).value[-1], stream(settings, Purpose.SPLITTING))
    evidence = ExtremesEvidence(draws=draw(run, stream(settings, Purpose.WITNESS)), routes=[*search.routes()])
    evidence.guides = search.followed
    if system.is_deterministic and system.has_exact_arithmetic:
        evidence.replayed = first_replays(map(bool, kept.replays()), system, settings.horizon)
    return evidence


def checks_of(run: ExtremesRun, ln_p: Estimate, kept: Excursions) -> Iterator[Check]:
    """A check's depth is in decades of P."""
    if not (evidence := run.evidence):
        return
    depth = round(ln_p.value[-1] / _DECADE)
    yield _against_draws(run, evidence.draws, ln_p)
    if evidence.guides:
        what = f"{evidence.guides} guides other than the score, for a second route to the threshold"
        yield Check("routes", what, depth, None, _missed_route(evidence, ln_p.value[-1]))
    yield _against_rounding(kept, ln_p.error[-1], depth)
    if tried := len(evidence.replayed):
        false = tried - sum(evidence.replayed)
        objection = (
            f"{false} of {tried} orbits do not reach the threshold when replayed in high precision, so "
            "rounding may have taken them there: try a lower threshold"
        )
        what = "orbits that reach the threshold, replayed in high precision"
        yield Check("replay", what, depth, None, objection if 2 * false > tried else None)
    yield from check_integrator(run, depth)


def _against_draws(run: ExtremesRun, draws: Draws, ln_p: Estimate) -> Check:
    counts, first = draws.reached.sum(axis=0), run.first_scored
    expected = counts[0] * np.exp(ln_p.value)
    compared = zip(counts[first:], expected[first:], ln_p.error[first:] ** 2, strict=True)
    deviations = np.nan_to_num([count_deviation(*each) for each in compared])
    level, what = first + int(deviations.argmax()), f"{counts[0]:,} directly drawn orbits"
    objection = (
        f"{counts[level]:,} of {what} reach a score of {run.ladder.levels[level]:.12g}, where the walk "
        f"expects {expected[level]:.3g}: raise --round-trips"
    )
    depth = round(ln_p.value[counts >= ENOUGH_COUNTS].min() / _DECADE)
    return Check.within(LARGEST_DEVIATION, "direct_sampling", what, depth, float(deviations.max()), objection)


def _missed_route(evidence: ExtremesEvidence, ln_p: float) -> str | None:
    if not (route := max(evidence.routes, key=lambda each: each["ln_p"], default=None)):
        return None
    return (
        f"the walk has missed a second route, on which {route['guide']}. It arrives at {route['place']}, and "
        f"alone gives very roughly ln P = {route['ln_p']:.1f}, where the walk has {ln_p:.1f}: use a score "
        "that rises along that route too, or give each route a run and add their chances"
    )


def _against_rounding(kept: Excursions, error: float, depth: int) -> Check:
    share = kept.fragile_share
    objection = (
        f"{share:.0%} of the orbits reach the threshold only within a double's rounding: try a lower "
        "threshold, or a coordinate that is measured from the extreme"
    )
    matters = share > max(error, FRAGILE_ORBITS / len(kept.orbits))
    what = "that the last bit of a state does not decide whether it reaches the threshold"
    return Check("rounding", what, depth, None, objection if matters else None)
