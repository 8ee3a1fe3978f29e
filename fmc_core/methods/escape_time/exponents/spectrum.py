"""From the growth of frames to the exponents and their errors."""

import numpy as np

from fmc_core.runtime.result import Summary
from fmc_core.statistics.jackknife import leave_one_out
from fmc_core.statistics.slopes import late_slope, rate_summary
from fmc_core.systems.protocol import System

NOT_YET = "they are measured once the sampling has ended"
NO_SADDLE = "the decay is not exponential, so there is no one saddle to measure"
_ROUNDING, _LN_STEEPEST = 1e-12, -32  # as in averages.py
# Of the largest in size, by the order of a noisy flow's scheme: about the leading error at the step of
# `growth.py`, which has 0.01 and 0.05 e-foldings.
_OF_A_NOISY_STEP = {1: 5e-3, 2: 1e-3}


def why_unmeasured(system: System) -> str:
    other = (
        "the derivative is not finite along them"
        if system.has_tangent
        else "nearby ones do not part smoothly"
    )
    return f"too few orbits outlive the transient, or {other}"


def spectrum_summary(spectrum: np.ndarray | None, why_none: str) -> Summary:
    largest = rate_summary("lambda", None if spectrum is None else spectrum[:, 0])
    reason = {"why_no_lambda": why_none if spectrum is None else None}
    return largest | rate_summary("lyapunov_spectrum", spectrum) | reason


@np.errstate(divide="ignore", invalid="ignore")
def spectrum_of(system: System, growth: np.ndarray, stride: int) -> np.ndarray | None:
    """By (suffix, exponent)."""
    if not growth.size:
        return None
    if system.duration:
        growth, times = np.delete(growth, -2, axis=-1), leave_one_out(growth[..., -2:])
    whole = growth.sum(axis=0)
    is_lost = np.isneginf(whole[:, :-1]).any(axis=0)
    if system.has_integrator:
        is_lost |= whole[1, :-1] < _LN_STEEPEST * stride * whole[1, -1]
    totals = leave_one_out(growth[..., np.append(~is_lost, True)])
    last = int((whole[:, -1] >= len(growth)).sum())
    means = totals[..., :-1] / totals[..., -1:]
    if system.duration and (pace := late_slope(times[..., 0] / times[..., 1], 1, last)):
        means = means * stride / pace.estimate.rows[:, None, None]
    if is_lost.all() or not (slopes := late_slope(means, 1, last, True)):
        return None
    slopes = slopes.at_least(system.precision(_ROUNDING) * np.maximum(np.abs(slopes.estimate.value), stride))
    if system.has_noise and system.has_integrator:
        slopes = slopes.at_least(_OF_A_NOISY_STEP[system.order] * np.abs(slopes.estimate.value).max())
    found = slopes.reported(stride * system.interval)[:, np.argsort(-slopes.estimate.value)]
    spectrum = np.hstack([found, np.tile([[-np.inf], [0], [0], [0]], is_lost.sum())])
    # The last direction of a part of the spectrum serves only the error of the one before.
    return spectrum if len(is_lost) in (1, system.rays.own_dimension) else spectrum[:, :-1]
