"""Which law the late lifetimes follow: exponential decay, a power law, or neither."""

import math

import numpy as np

from fmc_core.methods.escape_time.thresholds import CROSSOVER, LEAST_SPAN, MORE_FOR_A_POWER_LAW
from fmc_core.statistics.lifetimes import Lifetimes
from fmc_core.statistics.tails import CUTS, EXPONENTIAL, POWER_LAW, Fits, Tail
from fmc_core.statistics.thresholds import LEAST_FOR_A_SLOPE

_ROUGH_COUNT = 3000  # escapes, which show a law only to some per cent
_EARLIER = (2, 4, 8, 16, 32)  # parts of the time at which the last law has settled
_E_FOLDINGS = 2.0  # of an earlier exponential decay that is worth telling


def _exponential_tail(lifetimes: Lifetimes, trapped: float) -> Tail | None:
    """Unfinished orbits tell much about κ, but only if they escape in the end. At most the share `trapped` of
    the starts does not, and what that could do counts as an error."""
    shaped = Fits(lifetimes, EXPONENTIAL).tail()
    if not lifetimes.unfinished.any() or not (whole := Fits(lifetimes, EXPONENTIAL, True).tail()):
        return shaped
    lived = (lifetimes.widths * lifetimes.at_risk)[lifetimes.ends > whole.first].sum()
    trapped_lived = trapped * (lifetimes.widths * lifetimes.exposure * (lifetimes.at_risk > 0)).sum()
    bias = whole.exponent * min(trapped_lived / lived, 1)
    whole = whole._replace(systematic=math.hypot(whole.systematic, bias))
    is_better = not shaped or (whole.settled_count > 2 * shaped.settled_count and math.isinf(shaped.error))
    return whole if is_better or (shaped and whole.error < 0.9 * shaped.error) else shaped


def leading_tail(lifetimes: Lifetimes, trapped: float = 1.0) -> Tail | None:
    """The last few hundred orbits fit any law. The better one explains more of them."""
    exponential = _exponential_tail(lifetimes, min(trapped, lifetimes.still_inside[0]))
    power = Fits(lifetimes, POWER_LAW).tail()
    if power and not (exponential and power.settled_count < MORE_FOR_A_POWER_LAW * exponential.settled_count):
        return power
    return exponential


def is_shown(tail: Tail) -> bool:
    return math.isfinite(tail.error) and (tail.law == EXPONENTIAL or tail.span >= LEAST_SPAN)


def law_text(tail: Tail, interval: float) -> str:
    if tail.law == EXPONENTIAL:
        return f"exponential decay at a rate of {tail.exponent / interval:.2g}"
    return f"a power law with an exponent of {tail.exponent:.2g}"


def crossover(lifetimes: Lifetimes, tail: Tail, interval: float) -> str | None:
    """What held before the last law, if that was a law too."""
    settled = CUTS[tail.settled]
    for end in (settled / part for part in _EARLIER if settled / part > 2 * CUTS[0]):
        early = lifetimes.until(end)
        rough = early.thinned(min(1, _ROUGH_COUNT / max(early.escapes[early.ends > CUTS[0]].sum(), 1)))
        for found in filter(None, (Fits(rough, law).tail() for law in (POWER_LAW, EXPONENTIAL))):
            first = math.ceil(CUTS[found.settled])
            is_long = found.law == POWER_LAW or found.exponent * (found.last - first) > _E_FOLDINGS
            is_long &= found.span > 2
            is_another = found.law != tail.law or abs(math.log(found.exponent / tail.exponent)) > CROSSOVER
            if is_shown(found) and found.settled_count > _ROUGH_COUNT / 4 and is_long and is_another:
                return (
                    f"the decay crosses over, from roughly {law_text(found, interval)} between t = {first:,} "
                    f"and {found.last:,}, to {law_text(tail, interval)} past t = {math.ceil(settled):,}"
                )
    return None


def drift_text(lifetimes: Lifetimes, interval: float) -> str:
    """Of lifetimes that follow no law."""
    fits = Fits(lifetimes, EXPONENTIAL)
    telling = np.flatnonzero(fits.is_valid & (fits.counts[: len(fits.is_valid)] >= LEAST_FOR_A_SLOPE))
    if len(telling) < 2:
        return f"{lifetimes.escapes[lifetimes.ends > CUTS[0]].sum():,.0f} orbit(s) escaped after t = 6"
    early, late = (
        f"{fits.exponents[cut] / interval:.2g} past t = {math.ceil(CUTS[cut]):,}" for cut in telling[[0, -1]]
    )
    return f"the mean rate of escape is {early}, and {late}"


def has_trapped_orbits(lifetimes: Lifetimes, tail: Tail | None) -> bool:
    """Whether far more are left than exponential decay would leave."""
    inside = lifetimes.still_inside[0]
    return inside > 0 and not (tail and tail.is_open_ended) and inside > 10 * share_to_come(lifetimes, tail)


def share_to_come(lifetimes: Lifetimes, tail: Tail | None) -> float:
    """The share of the starts that the law lets escape after the last time that any was followed to."""
    inside, last = lifetimes.still_inside[0], float(lifetimes.ends[lifetimes.last_bin])
    if not (tail and inside):
        return 0.0
    if tail.is_open_ended:
        return inside
    first = int(lifetimes.ends.searchsorted(tail.first))
    begins = float(lifetimes.ends[first])
    e_foldings = tail.exponent * (last - begins if tail.law == EXPONENTIAL else math.log(last / begins))
    return min(float(lifetimes.shares[first + 1 :].sum()) / math.expm1(min(e_foldings, 700)), inside)
