"""From the times that the orbits of direct sampling took, to κ, the lifetimes and the survival curve."""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.methods.escape_time.departures import TIME_RESOLUTION, Departures
from fmc_core.methods.escape_time.durations.curves import Curve, round_times
from fmc_core.methods.escape_time.thresholds import LEAST_WEIGHTED, MOST_OF_A_BIN, MUCH_COUNTED
from fmc_core.statistics.lifetimes import Lifetimes
from fmc_core.statistics.roots import rising_root

_LEAST_BINS = 3
_EARLIER, _LEFT_OF_A_SHIFT = 2 / 3, 1 / 3  # a second fit starts that much sooner; as in statistics/tails.py
_SURE = 0.01  # the quantile of the mean duration, by which an unfinished orbit's age is known


class PhysicalRate(NamedTuple):
    kappa: float
    statistical: float
    systematic: float

    @property
    def error(self) -> float:
        return math.hypot(self.statistical, self.systematic)


class CountedTimes:
    def __init__(self, departures: Departures, lifetimes: Lifetimes) -> None:
        """The lifetimes are in logarithmic bins."""
        self._departures, self._lifetimes = departures, lifetimes
        self._bins, self._times, self._counts = departures.by_time()
        self._shares = self._counts / lifetimes.exposure[self._bins]  # of the starts
        self._t = lifetimes.middles[self._bins]
        self._in_bin = self._by_bin(1.0)

    def _by_bin(self, values: np.ndarray | float) -> np.ndarray:
        return np.bincount(self._bins, self._counts * values, len(self._lifetimes.ends))

    @property
    def mean_duration(self) -> float:
        """Roughly, of a step of the longer orbits."""
        return float(self._counts @ (self._times * self._t) / (self._counts @ self._t**2))

    @np.errstate(all="ignore")
    def _weighted(self, s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By bin: ln of the mean of exp(s T), its variance, and the largest share that one orbit has of
        it."""
        latest = np.zeros(len(self._in_bin))
        np.maximum.at(latest, self._bins, self._times)
        weights = np.exp(s * (self._times - latest[self._bins]))
        total, squares = self._by_bin(weights), self._by_bin(weights**2)
        return np.log(total / self._in_bin) + s * latest, squares / total**2 - 1 / self._in_bin, 1 / total

    def has_heavy_tail(self, kappa: float) -> bool:
        """Whether a single orbit is so slow that the decay in time is unlikely to be exponential."""
        return bool((self._weighted(kappa)[2][self._in_bin >= MUCH_COUNTED] > MOST_OF_A_BIN).any())

    @np.errstate(all="ignore")
    def rate(self, kappa: float, statistical: float, systematic: float, first: int) -> PhysicalRate | None:
        """From the rate for each iteration, which holds from t = `first` on.

        The mean of exp(s T) over the orbits that escape at t grows with t, and at s = κ as fast as they thin.
        """
        lifetimes, guess = self._lifetimes, kappa / self.mean_duration
        effective = 1 / (self._weighted(guess)[1] + 1 / self._in_bin)
        if len(usable := np.flatnonzero(effective >= LEAST_WEIGHTED)) < _LEAST_BINS:
            return None
        across = np.minimum(kappa * lifetimes.widths / 2, 300)  # a wide bin's early orbits are the commoner
        spread = np.log(np.sinh(across) / np.sinh(kappa / 2) / lifetimes.widths)

        def fitted(begins: float) -> tuple[float, float, float] | None:
            bins = usable[min(lifetimes.ends[usable].searchsorted(begins), len(usable) - _LEAST_BINS) :]
            t = lifetimes.middles[bins]
            weights = self._in_bin[bins] / t
            centred = t - np.average(t, weights=weights)
            slope = weights * centred / (weights @ centred**2)
            if not (
                found := rising_root(lambda s: slope @ (self._weighted(s)[0] + spread)[bins] - kappa, guess)
            ):
                return None
            return *found, math.sqrt(slope**2 @ self._weighted(found[0])[1][bins].clip(0))

        if not (own := fitted(first)) or self.has_heavy_tail(own[0]):
            return None
        root, derivative, noise = own
        earlier = fitted(min(first, lifetimes.ends[usable[-_LEAST_BINS]]) * _EARLIER) or own
        others = (_LEFT_OF_A_SHIFT * (earlier[0] - root), TIME_RESOLUTION * root)
        return PhysicalRate(
            root, math.hypot(statistical, noise) / derivative, math.hypot(systematic / derivative, *others)
        )

    def mean(self) -> tuple[float, float]:
        """Of the orbits that have escaped."""
        mean, total = float(np.average(self._times, weights=self._shares)), self._shares.sum()
        variance = self._shares**2 / self._counts @ (self._times - mean) ** 2
        return mean, math.hypot(math.sqrt(variance) / total, TIME_RESOLUTION * mean)

    def median(self, escaping: float) -> tuple[float, float] | None:
        """Of that share of the starts which escapes in the end."""
        order = np.argsort(self._times, kind="stable")
        below = self._shares[order].cumsum() / escaping
        behind = self._lifetimes.exposure[self._bins[order][min(below.searchsorted(0.5), len(below) - 1)]]
        levels = 0.5 + np.array([-0.5, 0, 0.5]) / math.sqrt(max(behind * escaping, 1))
        if levels[-1] > below[-1]:
            return None
        low, median, high = self._times[order][below.searchsorted(levels)]
        return float(median), math.hypot((high - low) / 2, TIME_RESOLUTION * median)

    @np.errstate(all="ignore")
    def survival(self) -> Curve:
        """It ends at the least age that the unfinished orbits are likely to have."""
        _, times, _ = self._departures.by_time(share_of_a_cell=1)
        lifetimes, order = self._lifetimes, np.argsort(times, kind="stable")
        (inside, inside_err), latest = lifetimes.still_inside, times.max()
        if inside:
            is_late = self._t >= self._t.max() / 2
            paces, counts = (times / self._t)[is_late], self._counts[is_late]
            latest = lifetimes.ends[lifetimes.last_bin] * np.quantile(
                paces, _SURE, weights=counts, method="inverted_cdf"
            )
        grid = round_times(self.mean_duration, latest)

        def later(values: np.ndarray) -> np.ndarray:
            return np.append(values[order][::-1].cumsum()[::-1], 0)[times[order].searchsorted(grid, "right")]

        share = np.minimum(later(self._shares) + inside, 1)
        squares = later(self._shares**2 / self._counts) + (
            inside_err**2 + inside**2 / lifetimes.starts
        ) * bool(inside)
        errors = np.sqrt(np.maximum(squares / share**2 - 1 / lifetimes.starts, lifetimes.starts**-2.0))
        return Curve(grid, np.log(share), errors)


def counted_times(departures: Departures | None, lifetimes: Lifetimes) -> CountedTimes | None:
    has_times = departures and departures.times.size and departures.by_time()[1].any()
    return CountedTimes(departures, lifetimes) if departures and has_times else None
