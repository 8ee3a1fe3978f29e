"""Slopes in t: the escape rate κ, the Lyapunov exponents, and the dimension that follows from them."""

from typing import NamedTuple

import numpy as np

from fmc_core.analysis.jackknife import Estimate

_SIGNIFICANT, _TOLERATED_DRIFT = 3.0, 0.1
_TRANSIENT = 8  # levels
_SLOWEST = 3.0


class Slope(NamedTuple):
    estimate: Estimate
    error: np.ndarray  # statistical, with an allowance for the early transient
    is_straight: bool
    levels: list[int]  # the first and last fitted


def _fit(levels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    centred = levels - levels.mean()
    return np.moveaxis(rows[:, levels], 1, -1) @ centred / (centred @ centred)


def _lingering(rows: np.ndarray, usable: np.ndarray, start: int, most: np.ndarray) -> np.ndarray | float:
    """What is left in a fit from level `start` of a transient that fades before it.

    Fits that start earlier show it far above the noise. If it fades geometrically, Aitken's rule extrapolates
    them, up to `most`. One that fades slowly may be a power of t, as from equal saddles in series, and leave
    several times more.
    """
    stride = start // 4
    if not stride or not np.isin([start - 2 * stride, start - stride], usable).all():
        return 0.0
    fits = [_fit(usable[usable >= start - back * stride], rows) for back in (2, 1, 0)]
    earlier, later = (Estimate(change) for change in np.diff(fits, axis=0))
    stands_out = np.abs(earlier.value) > _SIGNIFICANT * earlier.error
    fades = stands_out & (earlier.value * later.value > later.value**2)
    fading = np.where(fades, np.abs(earlier.value - later.value), np.inf)
    slowness = np.clip(np.abs(earlier.value) / fading, 1, _SLOWEST)
    return slowness * np.minimum(later.value**2 / fading, most)


def late_slope(rows: np.ndarray, first: int, last: int, scale: float = 0.0) -> Slope | None:
    """The slope of jackknife rows (row, t, ...) past the first quarter of the range, or half of a short one.

    Refitting each row carries the correlation between levels into the error. A transient shows as a drift
    between this slope and that of the later half; what noise cannot explain of it is added to the error,
    or what earlier fits show to linger. Rows bend if the drift is large beside the slope and `scale`.
    """
    is_finite = np.isfinite(rows).reshape(*rows.shape[:2], -1).all(axis=(0, 2))
    usable = np.arange(max(first, 2), last + 1)
    usable = usable[is_finite[usable]]
    levels = usable[usable >= max(last // 4 + 1, min(_TRANSIENT, last // 2))]
    if len(levels) < 3:
        return None
    slope = Estimate(_fit(levels, rows))
    drift = Estimate(slope.rows - _fit(levels[(len(levels) - 1) // 2 :], rows))
    excess = np.sqrt(np.maximum(drift.value**2 - (2 * drift.error) ** 2, 0))
    # The drift is noisier than the slope, so it can miss a bias of several errors.
    hidden = _lingering(rows, usable, levels[0], most=np.abs(drift.value) + 2 * drift.error)
    bends = np.abs(drift.value) > np.maximum(
        _SIGNIFICANT * drift.error, _TOLERATED_DRIFT * np.maximum(np.abs(slope.value), scale)
    )
    error = np.hypot(slope.error, np.maximum(excess, hidden))
    return Slope(slope, error, not np.any(bends), [int(levels[0]), int(levels[-1])])


def wobble(rows: np.ndarray, slope: Slope) -> float:
    """How far the slope may be tilted by swings about its line that are no noise, as where orbits rotate."""
    levels = np.arange(slope.levels[0], slope.levels[1] + 1)
    fitted = rows[:, levels] - np.outer(slope.estimate.rows, levels)
    swings = Estimate(fitted - fitted.mean(axis=1, keepdims=True))
    excess = np.mean(swings.value**2 - (2 * swings.error) ** 2)
    return 2 * float(np.sqrt(max(excess, 0))) / len(levels)


def escape_rate(ln_rho: np.ndarray, first: int, last: int) -> tuple[Slope | None, str]:
    """κ, or why there is none."""
    slope = late_slope(-ln_rho, first, last)
    if slope is None:
        return None, "too few levels have been measured"
    if not slope.is_straight:
        return None, "the decay is not exponential over this range of t"
    if not slope.estimate.value > 2 * slope.error:
        return None, "no decay stands out from the noise"
    return slope, ""


def information_dimension(spectrum: np.ndarray, kappa: float) -> float:
    """The saddle's, by the formula of Hunt, Ott and Yorke, Phys. Rev. E 54, 4819 (1996).

    The entropy Σλ⁺ − κ fills the expanding directions, weakest first, and likewise the contracting ones.
    """
    entropy = max(spectrum[spectrum > 0].sum() - kappa, 0)
    dimension = 0.0
    for rates in (np.sort(spectrum[spectrum > 0]), np.sort(-spectrum[spectrum < 0])):
        dimension += float(np.interp(entropy, np.r_[0, np.cumsum(rates)], np.arange(len(rates) + 1)))
    return dimension
