"""Slopes in t, such as the escape rate κ and the Lyapunov exponents, and whether they are the limit."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fmc_core.statistics.jackknife import Estimate
from fmc_core.statistics.slope_bias import systematic_error
from fmc_core.statistics.thresholds import LOST_IN_NOISE, MOSTLY_TRANSIENT
from fmc_core.systems.protocol import STEP_ERROR

SUFFIXES = ("", "_err", "_stat_err", "_sys_err")
_TRANSIENT = 8  # bins


class Slope(NamedTuple):
    estimate: Estimate  # whose error is the statistical one
    systematic: np.ndarray
    bins: list[int]  # the first and last fitted

    @property
    def error(self) -> np.ndarray:
        return np.hypot(self.estimate.error, self.systematic)

    def has_settled(self, scale: float = 0.0, has_clock: bool = False) -> bool:
        """A transient below `scale` is allowed even beside a rate near zero."""
        size = np.abs(self.estimate.value)
        most = np.maximum(MOSTLY_TRANSIENT * size, scale)
        if has_clock:
            most = np.minimum(most, LOST_IN_NOISE * self.estimate.error + STEP_ERROR * (size + scale))
        return not np.any(self.systematic > most)

    def at_least(self, error: np.ndarray | float) -> "Slope":
        """With that much more systematic error, from rounding or an integrator."""
        return self._replace(systematic=np.hypot(self.systematic, error))

    def sharing_the_transient(self, other: "Slope") -> "Slope":
        """Of the same orbits. A mixture of them that is still changing moves each slope in proportion to
        its noise, whether or not that shows."""
        share = other.systematic / other.estimate.error if other.estimate.error > 0 else 0.0
        return self._replace(systematic=np.maximum(self.systematic, share * self.estimate.error))

    def reported(self, interval: float) -> np.ndarray:
        """Per unit of the system's time, in the order of `SUFFIXES`."""
        return np.array([self.estimate.value, self.error, self.estimate.error, self.systematic]) / interval


def rate_summary(name: str, reported: Iterable[object] | None) -> dict[str, object]:
    """A rate, and its total, statistical and systematic errors."""
    names = [name + suffix for suffix in SUFFIXES]
    return dict.fromkeys(names) if reported is None else dict(zip(names, reported, strict=True))


def late_slope(rows: np.ndarray, first: int, last: int, are_exponents: bool = False) -> Slope | None:
    """The slope of jackknife rows (row, t, ...) past the first quarter of the range, or half of a short one.

    Refitting each row carries the correlation between bins into the statistical error.
    """
    columns = rows.reshape(*rows.shape[:2], -1)
    usable = np.arange(max(first, 2), last + 1)
    usable = usable[np.isfinite(columns).all(axis=(0, 2))[usable]]
    bins = usable[usable >= max(last // 4 + 1, min(_TRANSIENT, last // 2))]
    if len(bins) < 3:
        return None
    centred = bins - bins.mean()
    slope = Estimate(np.moveaxis(rows[:, bins], 1, -1) @ centred / (centred @ centred))
    systematic = np.full(columns.shape[2], np.nan)
    if len(rows) > 2:
        expected = _misalignment(slope.value, bins[0]) if are_exponents else np.zeros(len(systematic))
        systematic = systematic_error(columns, usable, bins, expected)
    return Slope(slope, systematic.reshape(rows.shape[2:]), [int(bins[0]), int(bins[-1])])


def _misalignment(exponents: np.ndarray, start: int) -> np.ndarray:
    """Directions with similar exponents take long to part, and until then share their stretching."""
    gaps = np.abs(exponents[:, None] - exponents) + np.diag(np.full(len(exponents), np.inf))
    return np.exp(-gaps.min(axis=1) * start / 2) / start


def rough_slope(values: np.ndarray, upper: int, occupied: np.ndarray) -> float:
    """Over the occupied bins in the upper two thirds of a range, with no error."""
    bins = np.intersect1d(np.arange(max(1, min(upper // 3 + 1, upper - 1)), upper + 1), occupied)
    if len(bins) < 2:
        return 0.0
    centred = bins - bins.mean()
    return float((centred * values[bins]).sum() / (centred**2).sum())


def continued(values: np.ndarray, upper: int, rate: float) -> np.ndarray:
    """As a straight line beyond `upper`."""
    beyond = np.arange(len(values)) - upper
    return np.where(beyond > 0, values[upper] + rate * beyond, values)
