"""Checks of a result, and the tests behind them. Each test gives its worst deviation, in standard errors."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np
import scipy  # loads scipy.special at its first use, which planning never makes

from fmc_core.statistics.thresholds import LONE_DEVIATION


class Check(NamedTuple):
    name: str
    what: str
    depth: int  # the largest t that it reaches
    deviation: float | None  # the worst, in standard errors
    objection: str | None

    @classmethod
    def within(cls, limit: float, name: str, what: str, depth: int, deviation: float, objection: str) -> Self:
        return cls(name, what, depth, deviation, objection if deviation > limit else None)

    def record(self) -> dict[str, object]:
        found: dict[str, object] = {"checked": self.what, "depth": self.depth, "deviation": self.deviation}
        return found | {"agrees": self.objection is None, "objection": self.objection}


def verdict(reasons: list[str], checks: Iterable[Check]) -> dict[str, object]:
    """The part of a summary that says whether to trust it."""
    witness = {check.name: check.record() for check in checks}
    return {"converged": not reasons, "why_not_converged": reasons, "witness": witness}


def objections(checks: Iterable[Check]) -> list[str]:
    return [check.objection for check in checks if check.objection]


def check_walkers(
    samples: np.ndarray, owners: np.ndarray, walkers: int, on: str, depth: int
) -> Iterator[Check]:
    """`samples` are the jackknife's of one result, and `owners` the walkers of their batches."""
    if (deviation := walker_disagreement(samples, owners)) is not None:
        objection = f"the walkers disagree on {on} by more than their errors: raise --round-trips"
        what = f"the agreement of {walkers} walkers"
        yield Check.within(LONE_DEVIATION, "walkers", what, depth, deviation, objection)


class Shares(NamedTuple):
    """A run's claim on the share of the box at each t, and last of all beyond t_max."""

    rows: np.ndarray  # the estimate, and then each jackknife sample of it
    errors: np.ndarray  # relative errors that the jackknife does not see, likewise by t


class Mismatch(NamedTuple):
    deviation: float
    first: int
    last: int  # 0 for no end
    counted: int
    expected: float


def worst_mismatch(shares: Shares, counts: np.ndarray) -> Mismatch:
    """Against counts by t, whose last element is "still inside". Later times are pooled more widely."""
    depth, batches = len(counts) - 2, len(shares.rows) - 1
    edges = np.unique(np.geomspace(1, depth + 1, 2 * depth.bit_length() + 1).round().astype(int)).tolist()
    found = [Mismatch(0.0, 1, depth, 0, 0.0)]
    for first, end in zip(edges, [*edges[1:], None], strict=True):
        share, counted = shares.rows[:, first:end].sum(axis=1), int(counts[first:end].sum())
        if share[0] > 0:
            unseen = shares.rows[0, first:end] @ shares.errors[first:end]
            variance = ((batches - 1) * share[1:].var() + unseen**2) / share[0] ** 2
            expected = float(share[0] * counts.sum())
            deviation = count_deviation(counted, expected, variance)
            found.append(Mismatch(deviation, first, end - 1 if end else 0, counted, expected))
    return max(found)


def count_deviation(counted: int, expected: float, relative_variance: float) -> float:
    """Poisson's deviance suits a small count, and the logarithm a rough expectation. Each errs upwards."""
    deviance = max(2 * (scipy.special.xlogy(counted, counted / expected) - counted + expected), 0)
    ln_ratio = math.log(max(counted, 0.5) / expected)
    by_deviance = math.sqrt(deviance / (1 + expected * relative_variance))
    return min(by_deviance, abs(ln_ratio) / math.sqrt(relative_variance + 1 / max(counted, expected)))


def share_deviations(shares: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Between two independent samples, which are the rows. One more orbit keeps rare outcomes quiet."""
    pooled = (sizes * shares).sum(axis=0) / sizes.sum(axis=0)
    variances = (pooled * (1 - pooled) + 1 / sizes.min(axis=0)) * (1 / sizes).sum(axis=0)
    return np.abs(shares[0] - shares[1]) / np.sqrt(variances)


def lognormal_deviation(logs: np.ndarray, claim: float, error: float) -> tuple[float, float]:
    """Of a claim on ln of the mean of a few lognormal estimates; and what they give for it.

    The chance is averaged over the variances that the sample allows (Krishnamoorthy and Mathew, 2003).
    """
    count, ln_ratios = len(logs), np.linspace(-8, 4, 600)  # of the sample's variance to the true one
    weights = scipy.special.softmax((count - 1) / 2 * (ln_ratios - np.exp(ln_ratios)))
    variances = max(logs.var(ddof=1), 1e-300) * np.exp(-ln_ratios)
    excess = (logs.mean() + variances / 2 - claim) / np.sqrt(variances / count + error**2)
    chance = min(weights @ scipy.special.ndtr(sign * excess) for sign in (1, -1))
    return float(-scipy.special.ndtri(max(chance, 1e-300))), float(logs.mean() + logs.var(ddof=1) / 2)


def worst_imbalance(jumps: np.ndarray) -> tuple[float, int]:
    """And the least size of those jumps. `jumps` is upward less downward, by (batch, size).

    In equilibrium a jump and its reverse are equally frequent. A sum over the root of its terms' squares has
    tails no heavier than the normal's, whatever their own are.
    """
    sizes = 2 ** np.arange((jumps.shape[1] - 1).bit_length())
    net = np.add.reduceat(jumps, sizes, axis=1).astype(float)
    deviations = np.abs(net.sum(axis=0)) / np.sqrt(np.maximum((net**2).sum(axis=0), 1))
    return float(deviations.max()), int(sizes[deviations.argmax()])


def walker_disagreement(samples: np.ndarray, owners: np.ndarray) -> float | None:
    """An analysis of the variance of jackknife `samples`, by their walkers. None if that cannot be made.

    A walker with one batch is left out: all that it differs by is in the jackknife's error already.
    """
    has_kin = np.bincount(owners)[owners] > 1
    samples, owners = samples[has_kin], owners[has_kin]
    _, groups, sizes = np.unique(owners, return_inverse=True, return_counts=True)
    between, within = len(sizes) - 1, len(samples) - len(sizes)
    if not (between > 0 and np.isfinite(samples).all()):
        return None
    means = (np.bincount(groups, samples) / sizes)[groups]
    ratio = (((means - samples.mean()) ** 2).sum() / between) / (((samples - means) ** 2).sum() / within)
    return float(-scipy.special.ndtri(max(scipy.special.fdtrc(between, within, ratio), 1e-300) / 2))
