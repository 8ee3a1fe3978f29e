"""The levels, and what the walk has learnt of them. They are quantiles of the heights, so the scale of the
score plays no part."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fmc_core.methods.extremes.chains import Chains

_SPACING, _MOST_ADDED = 0.5, 8  # in ln P; levels at a time
_ARRIVALS, _WITNESSES = 24, 6  # chains that must have been in the top bin, and above a new level
_PRIOR = 500.0  # steps, for which the sample that placed a level counts
_REMEMBERED = 1000.0  # steps of the earlier stages. Those are biased, since high peaks take long to find.
# In a hard walk, chains sit on narrow peaks and waste their steps. So the top then weighs less than a flat
# histogram asks for, by the factor by which learning has been dearer than in an easy walk.
_EASY_STEPS = 600  # over the square of the depth, as the cases with exact values take at most
_MOST_EASING, _EASING_SHARE = 3.5, 0.25  # e-foldings; and of the depth


class Rungs(NamedTuple):
    levels: np.ndarray
    weights: np.ndarray
    depths: np.ndarray  # −ln P, in whole quarters


def at_risk_and_passed(held: np.ndarray, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each level but the top, along the last axis. A step that held no higher level and has reached this
    one is a fair draw of the orbits that do. The share of those that reach the next is the ratio of the two
    chances, as in Kaplan and Meier's product-limit estimate."""
    passed = (held - bins).cumsum(axis=-1)[..., :-1]
    return passed + bins[..., :-1], passed


def ln_chances(at_risk: np.ndarray, passed: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.insert(np.log(passed / at_risk).cumsum(axis=-1), 0, 0, axis=-1)


def quantiles(heights: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The heights that those shares of the sample reach."""
    return -np.quantile(-heights, shares, weights=weights, method="inverted_cdf")


@dataclass
class Ladder:
    levels: np.ndarray  # every orbit reaches the first, which is −inf
    at_risk: np.ndarray
    passed: np.ndarray
    exponent: float = 1.0  # of 1/P, in the weights

    @classmethod
    def bare(cls) -> Self:
        return cls(np.array([-np.inf]), np.zeros(0), np.zeros(0))

    @property
    def ln_p(self) -> np.ndarray:
        return ln_chances(self.at_risk, self.passed)

    @property
    def rungs(self) -> Rungs:
        """Only steps that hold a level tell when it is first reached. So the top, which may lie barely above
        the level before it, weighs enough to be held."""
        weights = np.exp(-self.exponent * self.ln_p)
        weights[-1] = max(weights[-1], weights[:-1].max(initial=0) * np.exp(_SPACING))
        return Rungs(self.levels, weights, np.rint(-4 * self.ln_p).astype(np.int64))

    def learn(self, chains: Chains, steps_so_far: int) -> None:
        at_risk, passed = at_risk_and_passed(chains.passages.sum(axis=(0, 2)), chains.bins.sum(axis=0))
        self.at_risk, self.passed = self.at_risk + at_risk, self.passed + passed
        depth = max(-self.ln_p[-1], 1.0)
        easing = math.log(max(steps_so_far / (_EASY_STEPS * depth**2), 1))
        self.exponent = float(1 - min(min(easing, _MOST_EASING) / depth, _EASING_SHARE))

    def extend(self, chains: Chains, threshold: float) -> bool:
        """Adds levels, if enough chains have shown where they lie. Chains share no ancestors, so a peak that
        only one has found is not taken for the shape of the whole."""
        peaks, top = np.sort(chains.state["highest"])[::-1], self.levels[-1]
        if np.count_nonzero(chains.state["visits"]) < _ARRIVALS or not peaks[_WITNESSES - 1] > top:
            return False
        heights, weights = chains.sample_of(chains.heights)
        found = quantiles(heights, weights, np.exp(-_SPACING * np.arange(1, _MOST_ADDED + 1)))
        found = found[(found > top) & (found <= peaks[_WITNESSES - 1])]
        if not len(found):  # most orbits have one and the same height
            seen = np.r_[heights, peaks]
            found = seen[seen > top].min(keepdims=True)
        added = np.unique(np.minimum(found, threshold))
        shares = np.array([weights.sum(), *(max(weights[heights >= each].sum(), 1) for each in added)])
        self.levels = np.r_[self.levels, added]
        kept = np.minimum(_REMEMBERED / self.at_risk, 1)
        self.at_risk = np.r_[kept * self.at_risk, np.full(len(added), _PRIOR)]
        self.passed = np.r_[kept * self.passed, _PRIOR * shares[1:] / shares[:-1]]
        return True
