"""Lifetimes in bins, of which some are unfinished: their survival curve, mean and median."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

_BINS_AN_OCTAVE, _OCTAVES = 16, 44
# Bin k holds the times up to LOG_ENDS[k]. Widths are powers of two, which suits escapes at every other t.
LOG_ENDS = np.concatenate(
    [np.arange(_BINS_AN_OCTAVE)]
    + [np.arange(_BINS_AN_OCTAVE, 2 * _BINS_AN_OCTAVE) << octave for octave in range(_OCTAVES)]
)


def bin_of(t: float) -> int:
    return min(int(LOG_ENDS.searchsorted(t)), len(LOG_ENDS) - 1)


@dataclass(frozen=True)
class Lifetimes:
    """Bin 0 ends at t = 0, and is empty. Counts need not be whole."""

    ends: np.ndarray
    escapes: np.ndarray
    unfinished: np.ndarray  # orbits that were still inside at the bin's end, and were followed no further

    @classmethod
    def by_t(cls, counts: np.ndarray) -> Self:
        """From counts by t, whose last element is "still inside"."""
        return cls(
            np.arange(len(counts) - 1), counts[:-1] * 1.0, np.append(np.zeros(len(counts) - 2), counts[-1])
        )

    @classmethod
    def in_log_bins(cls, counts: np.ndarray) -> Self:
        """Likewise."""
        longest = len(counts) - 2
        ends = np.append(LOG_ENDS[: bin_of(longest)], longest)
        escapes = np.diff(counts[:-1].cumsum()[ends], prepend=0).astype(float)
        return cls(ends, escapes, np.append(np.zeros(len(ends) - 1), counts[-1]))

    def until(self, t: float) -> "Lifetimes":
        """As if no orbit had been followed further."""
        size = min(int(self.ends.searchsorted(t, "right")), len(self.ends))
        unfinished = np.append(self.unfinished[: size - 1], (self.at_risk - self.escapes)[size - 1])
        return Lifetimes(self.ends[:size], self.escapes[:size], unfinished)

    def thinned(self, share: float) -> "Lifetimes":
        return Lifetimes(self.ends, share * self.escapes, share * self.unfinished)

    @cached_property
    def at_risk(self) -> np.ndarray:
        """The orbits that were inside when each bin began."""
        return (self.escapes + self.unfinished)[::-1].cumsum()[::-1]

    @property
    def starts(self) -> float:
        return float(self.at_risk[0])

    @cached_property
    def exposure(self) -> np.ndarray:
        """The starts that stand behind each bin's escapes. They are fewer past a time at which some ended."""
        dropped = self.unfinished / np.maximum(self.at_risk - self.escapes, 1e-300)
        return self.starts * np.append(1, np.cumprod(1 - dropped.clip(0, 1))[:-1])

    @cached_property
    def shares(self) -> np.ndarray:
        """Of the starts, that escape in each bin."""
        return self.escapes / np.maximum(self.exposure, 1e-300)

    @cached_property
    def survival(self) -> np.ndarray:
        """The share that is inside at each bin's end, by Kaplan and Meier."""
        return np.cumprod(1 - self.escapes / np.maximum(self.at_risk, 1e-300))

    @cached_property
    def ln_survival_err(self) -> np.ndarray:
        """By Greenwood's formula. Before the first escape it is what one escape would change."""
        staying = self.at_risk - self.escapes
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.fmax(np.sqrt(np.cumsum(self.escapes / (self.at_risk * staying))), 1 / self.at_risk)

    @property
    def last_bin(self) -> int:
        """That any orbit has reached."""
        return int(np.flatnonzero(self.at_risk).max(initial=0))

    @property
    def last_escape(self) -> int:
        return int(self.ends[np.flatnonzero(self.escapes).max(initial=0)])

    @property
    def still_inside(self) -> tuple[float, float]:
        """The share of the starts, at the last time that any was followed to, and its error."""
        last, share = self.last_bin, float(self.survival[self.last_bin])
        return (share, share * float(self.ln_survival_err[last])) if share else (0, 1 / self.exposure[last])

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.ends, prepend=-1).astype(float)

    @property
    def middles(self) -> np.ndarray:
        return self.ends - (self.widths - 1) / 2

    @cached_property
    def _offsets(self) -> np.ndarray:
        """Of each bin's mean time from its middle, by the slope of ln ρ on its left, and on its right."""
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = np.nan_to_num(np.diff(np.log(self.shares / self.widths)) / np.diff(self.middles)).clip(
                -9, 9
            )
        sides = np.array([np.append(0, slopes), np.append(slopes, 0)])
        sides[1, self.last_bin] = sides[0, self.last_bin] if self.unfinished.any() else -9
        return (sides * (self.widths**2 - 1) / 12).clip((1 - self.widths) / 2, (self.widths - 1) / 2)

    def mean(self) -> tuple[float, float]:
        """Of the orbits that have escaped. Its error allows for a ρ(t) that is not smooth across a bin."""
        left, right = self._offsets
        times = self.middles + np.where(np.abs(left) < np.abs(right), left, right)
        mean = float(np.average(times, weights=self.shares))
        variance = self.shares / np.maximum(self.exposure, 1e-300) @ (times - mean) ** 2
        return mean, math.hypot(math.sqrt(variance), self.shares @ (left - right) / 2) / float(
            self.shares.sum()
        )

    def median(self, escaping: float) -> tuple[float, float] | None:
        """Of that share of the starts which escapes in the end, and its error."""
        below = self.shares.cumsum() / escaping
        behind = self.exposure[min(int(below.searchsorted(0.5)), len(below) - 1)] * escaping
        levels = 0.5 + np.array([-0.5, 0, 0.5]) / math.sqrt(max(behind, 1))
        if levels[-1] > below[-1]:
            return None
        bins = np.maximum(below.searchsorted(levels), 1)
        beyond = (below[bins] - levels) / np.maximum(below[bins] - below[bins - 1], 1e-300)
        low, median, high = self.ends[bins] - np.floor(beyond * self.widths[bins])
        within_its_bin = np.abs(self._offsets[:, bins[1]]).max() + (self.widths[bins[1]] > 1) / 2
        return float(median), math.hypot((high - low) / 2, within_its_bin)
