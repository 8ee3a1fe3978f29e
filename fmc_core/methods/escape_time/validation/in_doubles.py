"""The witness and the exponents of a system that has no exact arithmetic: a noisy one, or a black box."""

import math

import numpy as np

from fmc_core.methods.escape_time.decay import leading_tail
from fmc_core.methods.escape_time.exponents.spectrum import (
    NOT_YET,
    spectrum_of,
    spectrum_summary,
    why_unmeasured,
)
from fmc_core.methods.escape_time.records import EscapeEvidence, EscapeRun, ExactDraws, iterations
from fmc_core.methods.escape_time.sampler import COARSER, COARSER_BITS
from fmc_core.runtime.result import Summary
from fmc_core.runtime.validation import JUMPS
from fmc_core.statistics.lifetimes import Lifetimes
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.statistics.tails import EXPONENTIAL

_SHARE, _LEAST_DRAWS, _MOST_SECONDS = 1 / 16, 128, 3.0


def gather_in_doubles(run: EscapeRun, counts: np.ndarray, share: float = _SHARE) -> EscapeEvidence:
    """`counts` are those of uniform starts, by t. A `share` of them is drawn again, with coarser rounding."""
    from fmc_core.methods.escape_time.choice import iteration_seconds
    from fmc_core.methods.escape_time.direct_sampling import sampler_of
    from fmc_core.methods.escape_time.exponents.growth import Decay, measure_growth

    system, settings = run.system, run.settings
    seconds = iterations(counts) * iteration_seconds(system)
    starts = max(math.ceil(counts.sum() * min(share, _MOST_SECONDS / seconds)), _LEAST_DRAWS)
    coarser = sampler_of(system).count(
        starts, settings.t_max, stream(settings, Purpose.WITNESS), shaking=COARSER
    )
    evidence = EscapeEvidence(draws=ExactDraws(coarser, COARSER_BITS, 0))
    lifetimes = Lifetimes.in_log_bins(counts)
    tail = leading_tail(lifetimes, run.pilot.never_escaping + run.pilot.never_escaping_err)
    if tail and tail.law == EXPONENTIAL and not (system.duration or system.misses_stretching):
        decay = Decay(lifetimes, tail, tail.exponent / system.interval, seconds)
        evidence.growth = measure_growth(system, decay, stream(settings, Purpose.SPECTRUM))
        evidence.crosses_a_jump = evidence.growth.crosses_a_jump
    return evidence


def exponents_summary(run: EscapeRun) -> Summary:
    if not run.ending or run.misses_stretching:
        return spectrum_summary(None, JUMPS if run.ending else NOT_YET)
    if not (growth := run.evidence and run.evidence.growth) or not growth.sums.size:
        return spectrum_summary(None, "too few uniform starts last long enough; try fmc rate")
    return spectrum_summary(spectrum_of(run.system, growth.sums, growth.stride), why_unmeasured(run.system))
