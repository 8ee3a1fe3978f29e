"""The chance of each level, and the rate of first reaching it. Errors come from leaving out each chain."""

from typing import NamedTuple

import numpy as np

from fmc_core.methods.extremes.chains import period_ends
from fmc_core.methods.extremes.ladder import at_risk_and_passed, ln_chances
from fmc_core.methods.extremes.records import Draws, ExtremesRun
from fmc_core.methods.extremes.thresholds import ROUGHEST_EXPOSURE, UNSTEADY
from fmc_core.statistics.jackknife import Estimate, leave_one_out
from fmc_core.statistics.thresholds import LONE_DEVIATION


def measure_chances(run: ExtremesRun) -> Estimate:
    """ln P, by level. Until the walk counts, these are the ladder's guesses, and have no errors."""
    if not run.done:
        return Estimate(run.ladder.ln_p[None])
    held, bins = leave_one_out(run.chains.passages.sum(axis=2)), leave_one_out(run.chains.bins)
    return Estimate(ln_chances(*at_risk_and_passed(held, bins)))


class Rates(NamedTuple):
    """First passages over the time that orbits spend inside and below a level. They are those of the later
    half of that time, since the earlier half remembers the start and the end of the burn-in."""

    ln_rate: np.ndarray  # by level
    error: np.ndarray
    first_step: int  # from which that of the threshold is measured
    is_steady: bool | None  # None if that half cannot be halved again
    change: float  # of ln rate, from the first of those quarters to the second


def _from_the_middle(exposure: np.ndarray) -> np.ndarray:
    """Along the last axis: the periods from the last one that begins by half of the exposure."""
    return exposure.cumsum(axis=-1) > exposure.sum(axis=-1, keepdims=True) * (0.5 + 1e-3)


def measure_rates(run: ExtremesRun, draws: Draws, ln_p: Estimate) -> Rates:
    passages, exposure = leave_one_out(run.chains.passages), leave_one_out(draws.exposure)
    exposure /= leave_one_out(draws.reached[:, :1])[..., None]

    def ln_rate(periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its two independent terms, as the jackknife's rows."""
        shares = (passages * periods).sum(axis=2) / passages.sum(axis=2)
        return ln_p.rows + np.log(shares), -np.log((exposure * periods).sum(axis=2))

    later = _from_the_middle(exposure[0])
    last = _from_the_middle(exposure[0] * later)
    walked, drawn = map(Estimate, ln_rate(later))
    error = np.where(drawn.error < ROUGHEST_EXPOSURE, np.hypot(walked.error, drawn.error), np.nan)
    found = walked.value + drawn.value, error, int(period_ends(run.settings)[later[-1].argmax()]) + 1
    if not (earlier := later & ~last)[-1].any():
        return Rates(*found, None, np.nan)
    terms = [Estimate(new - old) for old, new in zip(ln_rate(earlier), ln_rate(last), strict=True)]
    change, its_error = sum(each.value[-1] for each in terms), np.hypot(*(each.error[-1] for each in terms))
    is_steady = abs(change) <= UNSTEADY * its_error and not _drifts(draws, earlier[-1], last[-1])
    return Rates(*found, bool(is_steady), float(change))


def _drifts(draws: Draws, earlier: np.ndarray, last: np.ndarray) -> bool:
    """The common scores show a slow drift long before the rare ones do."""
    high, inside = leave_one_out(draws.high), leave_one_out(draws.inside)
    change = Estimate(high @ last / (inside @ last) - high @ earlier / (inside @ earlier))
    return bool(abs(change.value) > LONE_DEVIATION * change.error + 1e-12)
