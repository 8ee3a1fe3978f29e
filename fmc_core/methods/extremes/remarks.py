"""What a run says beside its numbers: why it has not converged, and what else its reader should know."""

import math
from collections.abc import Iterator

import numpy as np

from fmc_core.methods.extremes.chances import Rates
from fmc_core.methods.extremes.excursions import Excursions
from fmc_core.methods.extremes.records import ExtremesRun
from fmc_core.methods.extremes.tuning import LN_RESOLUTION
from fmc_core.runtime.validation import NOT_EXAMINED
from fmc_core.statistics.thresholds import LEAST_ROUND_TRIPS

_UNEQUAL_SHARE = 0.2  # where a sound walk has about a half. It changes no verdict.
_UNEQUAL = ". Round trips this unequal may need far more than that; the manual's Limits say why"


def shortcomings(run: ExtremesRun) -> Iterator[str]:
    effective = run.chains.effective_round_trips
    if not run.ending:
        yield "the run has not finished"
    elif not run.has_reached:
        yield _why_unreached(run)
    elif run.is_finishing and run.ending != "done":
        yield (
            f"{np.count_nonzero(run.chains.state['is_home'] == 0)} of {len(run.chains)} chains have not come "
            "back from their last tours, so P may be far larger. Give a larger --max-steps to wait for them. "
            "If they stay away, they may have met a second route on which the score jumps, and you need a "
            "score that rises along it"
        )
    elif run.ending != "done":
        stage = "counted" if run.is_learnt else "learnt"
        yield (
            f"the walk reached the threshold, but it made only {run.chains.total('round_trips'):,} round "
            f"trips while it {stage}, and was stopped after {run.steps:.1e} steps: try a lower threshold, or "
            "give a larger --max-steps to go on"
        )
    elif effective < LEAST_ROUND_TRIPS:
        enough = math.ceil(2 * LEAST_ROUND_TRIPS * run.done / max(effective, 1))
        yield (
            f"the effective number of round trips is {effective:.0f} of {run.done:,}, which is too few to "
            f"trust the errors: try --round-trips {enough}"
        ) + _UNEQUAL * (effective < _UNEQUAL_SHARE * run.done)
    if run.ending == "done" and (not run.evidence or run.awaits_step_trial):
        yield NOT_EXAMINED


def _why_unreached(run: ExtremesRun) -> str:
    if (highest := run.highest_score) is None:
        return f"no orbit was found that lasts the burn-in of {run.settings.burn_in} steps"
    found, decades = f"the highest score found is {highest!r}", run.ladder.ln_p[-1] / math.log(10)
    if run.is_too_deep:
        return f"{found}, and the climb ends there, at about log10 P = {decades:z.0f}: try a lower threshold"
    if highest >= run.settings.threshold:
        why = "but too few orbits came near it"
    else:
        why = "and the threshold may be beyond the score's reach"
    return (
        f"{found}, {why}. The climb got to about log10 P = {decades:z.0f} in {run.steps:.1e} steps: try a "
        "lower threshold, or give a larger --max-steps to go on"
    )


def notes_on(run: ExtremesRun, rates: Rates | None, kept: Excursions) -> Iterator[str]:
    settings, system = run.settings, run.system
    if rates and np.isfinite(rates.error[-1]) and rates.is_steady is None:
        yield (
            "orbits spend too few steps after the burn-in to tell whether the rate depends on the burn-in or "
            "the horizon"
        )
    elif rates and np.isfinite(rates.error[-1]) and not rates.is_steady:
        yield (
            f"the rate still depends on the burn-in or the horizon: the scores drift between steps "
            f"{rates.first_step} and {settings.horizon}, where ln rate changes by {rates.change:+.2f}. "
            "Lengthen both before you take its inverse for a return time"
        )
    if system.has_own_time:
        yield "the score is looked at only at the ends of the intervals, so it may miss a peak between two"
    if system.is_closed and not np.isfinite(kept.orbits[:, -1, : system.dimension]).all():
        yield "some orbits overflow after they reach the threshold, though the system is declared closed"
    if not system.has_equations and system.is_deterministic:
        yield _limit_of_doubles(run)


def _limit_of_doubles(run: ExtremesRun) -> str:
    if run.stretching * run.settings.horizon < 1:
        return "nearby orbits of this black box hardly part, so doubles can follow them to the horizon"
    limit = f"doubles follow an orbit of this black box for about {LN_RESOLUTION / run.stretching:,.0f} steps"
    if run.stretching * run.settings.horizon < LN_RESOLUTION:
        return f"{limit} from its start, which is past the horizon"
    return (
        f"{limit} from its start. The horizon is past that limit, so the result is that of orbits whose last "
        "bits are drawn anew at each step, and fmc cannot check that true orbits stay near them"
    )
