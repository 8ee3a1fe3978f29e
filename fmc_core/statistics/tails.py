"""Fits a law to the late lifetimes, from a cut-off that the data choose. docs/design.md explains the method.

Both laws are exp(−θu): u is t for exponential decay, and ln t for a power law. A fit is made from each of a
row of cut-offs. The law has settled at the first whose fit agrees with all later data (Lepski's rule).
"""

import math
from typing import Literal, NamedTuple

import numpy as np
import scipy  # loads scipy.special at its first use, which planning never makes

from fmc_core.statistics.lifetimes import Lifetimes
from fmc_core.statistics.thresholds import LEAST_FOR_A_SLOPE, LEAST_IN_A_TAIL, STANDS_OUT, UNSETTLED

Law = Literal["exponential", "power law"]
EXPONENTIAL: Law = "exponential"
POWER_LAW: Law = "power law"
CUTS = 6 * 2 ** (np.arange(180) / 4)
_RAMP = 0.5  # of a cut-off, over which the weights rise, so that an oscillating ρ(t) averages out
# A transient that the test has just missed would bias θ by a few errors. So the fit starts at least so many
# cut-offs later. It starts as late as it can, if its error may exceed the least by this factor.
_MARGIN, _AFFORDABLE = {EXPONENTIAL: 2, POWER_LAW: 4}, 1.05
_LEFT_OF_A_SHIFT = {EXPONENTIAL: 1 / 3, POWER_LAW: 1 / 2}  # of θ within the margin, that may still be to come
_SLOWEST_FADING = 0.75  # of a transient, over two cut-offs; 1/t has 0.71
_QUIET_CUTS = 16  # past the last escape, at which a fit must still not expect many
_TURNS, _TOLERANCE, _FLAT = 40, 1e-5, 100.0


class Tail(NamedTuple):
    law: Law
    is_open_ended: bool  # it takes every unfinished orbit to escape in the end
    exponent: float  # θ
    statistical: float  # infinite if too few orbits are left past the margin
    systematic: float
    settled: int  # the place in CUTS from which the law holds
    fitted: int  # and that of the fit
    settled_count: float  # of the escapes past each
    fitted_count: float
    last: int  # the time past which too few escapes are left to test it

    @property
    def error(self) -> float:
        return math.hypot(self.statistical, self.systematic)

    @property
    def first(self) -> int:
        return math.ceil(CUTS[self.fitted])

    @property
    def span(self) -> float:
        """The ratio of the last time at which the law was tested to the first."""
        return self.last / CUTS[self.settled]


class _Model(NamedTuple):
    """By cut-off, and then by bin."""

    exponents: np.ndarray
    expected: np.ndarray
    variances: np.ndarray  # of the counts
    influence: np.ndarray  # of one more count on θ


class Fits:
    """From every cut-off. Unless they are open-ended they look only at the times of the escapes, so it does
    not matter how many orbits never escape."""

    def __init__(self, lifetimes: Lifetimes, law: Law, is_open_ended: bool = False) -> None:
        self.law, self.is_open_ended = law, is_open_ended
        self._lifetimes = lifetimes = lifetimes.until(max(lifetimes.last_escape, 1) * 2 ** (_QUIET_CUTS / 4))
        cuts = CUTS[: CUTS.searchsorted(lifetimes.middles[-1]), None]
        self._weights = ((lifetimes.middles - cuts) / (_RAMP * cuts)).clip(0, 1)
        self.counts = self._weights @ lifetimes.escapes
        weights = self._weights[self.counts >= LEAST_IN_A_TAIL]
        upper = lifetimes.ends.astype(float) if law == EXPONENTIAL else np.log(lifetimes.ends + 0.5)
        widths = np.diff(upper, prepend=upper[0] - 1)
        with np.errstate(all="ignore"):
            self._model = (_by_hazard if is_open_ended else _by_shape)(lifetimes, weights, upper, widths)
            self.exponents = self._model.exponents
            self.errors = np.sqrt((self._model.influence**2 * self._model.variances).sum(axis=1))
            self.is_valid = (self.errors > 0) & (self.exponents > STANDS_OUT * self.errors)

    def has(self, cut: int) -> bool:
        return cut < len(self.is_valid) and bool(self.is_valid[cut])

    def tail(self) -> Tail | None:
        passing = np.flatnonzero(self.is_valid & (self._worst_deviations() < UNSETTLED))
        if not len(passing):
            return None
        settled = fitted = int(passing[0])
        biases, errors = self._biases(settled), (math.inf, 0.0)
        usable = self.is_valid & (np.arange(len(biases)) >= settled + _MARGIN[self.law])
        if usable.any():
            totals = np.where(usable, np.hypot(self.errors, biases), np.inf)
            fitted = int(np.flatnonzero(totals <= _AFFORDABLE * totals.min())[-1])
            shift = _LEFT_OF_A_SHIFT[self.law] * abs(self.exponents[fitted] - self.exponents[settled])
            errors = float(self.errors[fitted]), float(max(biases[fitted], shift))
        exponent, counts = float(self.exponents[fitted]), (self.counts[settled], self.counts[fitted])
        later = self._lifetimes.escapes[::-1].cumsum()[::-1]
        last = int(self._lifetimes.ends[np.flatnonzero(later >= LEAST_IN_A_TAIL)[-1]])
        return Tail(self.law, self.is_open_ended, exponent, *errors, settled, fitted, *counts, last)

    def _biases(self, settled: int) -> np.ndarray:
        """At each cut-off, if θ goes on approaching its limit as it did before it seemed to settle."""
        later = np.arange(len(self.exponents)) - settled
        if settled < 4 or not (self.has(settled - 4) and self.has(settled - 2)):
            return 0.0 * later
        earlier, last = np.abs(np.diff(self.exponents[settled - 4 : settled + 1 : 2]))
        fading = min(last / max(earlier, 1e-300), _SLOWEST_FADING)
        return last * fading ** (1 + later.clip(0) / 2) / (1 - fading)

    @np.errstate(all="ignore")
    def _worst_deviations(self) -> np.ndarray:
        """Of each fit from the escapes past any later cut-off: from their number, and from their own θ."""
        exponents, expected, variances, influence = self._model
        foretold, size = expected @ self._weights.T, len(exponents)
        deviance = 2 * (scipy.special.xlogy(self.counts, self.counts / foretold) - self.counts + foretold)
        squares = np.where(self.counts + foretold > 0, np.nan_to_num(deviance, nan=np.inf), 0)
        shared = (influence * variances) @ influence.T
        spread = self.errors[:, None] ** 2 - 2 * shared + variances @ influence.T**2
        is_telling = self.is_valid & (self.counts[:size] >= LEAST_FOR_A_SLOPE) & (spread > 0)
        of_slopes = np.where(is_telling, (exponents - exponents[:, None]) ** 2 / spread, 0)
        squares[:, :size] = np.maximum(squares[:, :size], of_slopes)
        return np.sqrt(np.triu(squares, 1).max(axis=1, initial=0))


def _by_shape(lifetimes: Lifetimes, weights: np.ndarray, upper: np.ndarray, widths: np.ndarray) -> _Model:
    """Poisson counts of free amplitude. θ makes the mean of u right, and Newton's method finds 1/θ."""
    begins = (upper - widths)[(weights > 0).argmax(axis=1), None]
    delays = (upper - widths - begins).clip(0)
    middles, exposure = delays + widths / 2, (weights > 0) * lifetimes.exposure

    def mean(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        weighted = weights * counts
        return (weighted * values).sum(axis=1, keepdims=True) / weighted.sum(axis=1, keepdims=True)

    scales = seen = mean(middles, lifetimes.escapes)
    for _ in range(_TURNS):
        shape = exposure * np.exp(-delays / scales) * -np.expm1(-widths / scales)
        centred = middles - (centre := mean(middles, shape))
        variance = mean(centred**2, shape)
        steps = ((seen - centre) * scales / variance).clip(-0.5, 3)
        is_moving = (np.abs(steps) > _TOLERANCE) & (scales < _FLAT * seen)
        if not is_moving.any():
            break
        scales = scales * (1 + steps * is_moving)
    counts = (weights @ lifetimes.escapes)[:, None]
    expected = shape * counts / (weights * shape).sum(axis=1, keepdims=True)
    exponents = np.where(np.abs(steps) <= _TOLERANCE, 1 / (scales * (1 + steps)), np.nan)
    return _Model(exponents[:, 0], expected, expected, -weights * centred / (counts * variance))


def _by_hazard(lifetimes: Lifetimes, weights: np.ndarray, upper: np.ndarray, widths: np.ndarray) -> _Model:
    """Binomial counts. θ is the escapes over the u that was lived, unfinished orbits included."""
    escapes, at_risk = lifetimes.escapes, lifetimes.at_risk
    exponents = (weights @ escapes / (weights @ (widths * (at_risk - escapes / 2))))[:, None]
    for _ in range(_TURNS):
        chances = -np.expm1(-exponents * widths)
        scores = weights * widths / chances
        information = (scores * widths * at_risk * (1 - chances)).sum(axis=1, keepdims=True)
        steps = (scores * (escapes - at_risk * chances)).sum(axis=1, keepdims=True) / information / exponents
        exponents = exponents * (1 + steps.clip(-0.5, 1))
        if not (np.abs(steps) > _TOLERANCE).any():
            break
    expected = at_risk * chances
    return _Model(exponents[:, 0], expected, expected * (1 - chances), scores / information)
