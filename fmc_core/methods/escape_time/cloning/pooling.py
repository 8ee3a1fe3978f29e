"""ρ(t) where few orbits escape at each t: the survival, times a chance of escape that neighbours share."""

import math
from typing import NamedTuple

import numpy as np

_WANTED, _WIDEST = 1000, 8  # escapes in a pool; and the pools that t to 2t has at least


class Pools(NamedTuple):
    firsts: np.ndarray  # the first t of each
    unevenness: np.ndarray  # by pool: by what share the chance of escape differs between its levels


def choose_pools(escapes: np.ndarray, at_risk: np.ndarray) -> Pools:
    """From counts by t. What they vary by beyond chance, as under a periodic drive, counts as an error, and
    levels stay apart where that is the larger one."""
    firsts, unevenness = [], []
    for power in range((len(escapes) - 1).bit_length()):
        counts, exposed = escapes[1 << power : 2 << power], at_risk[1 << power : 2 << power]
        width = min(math.ceil(_WANTED / max(counts.mean(), 1e-9)), max((1 << power) // _WIDEST, 1))
        # The last pool takes what is left over.
        starts = np.arange(0, max(len(counts) - width, 0) + 1, width)
        excess = _excess_variance(counts, exposed, starts)
        if excess * counts.mean() > 1 / 2:
            starts, excess = np.arange(len(counts)), 0.0
        firsts += (starts + (1 << power)).tolist()
        unevenness += [math.sqrt(excess)] * len(starts)
    if len(firsts) > 1 and 2 * (len(escapes) - firsts[-1]) < firsts[-1] - firsts[-2]:
        del firsts[-1], unevenness[-1]
    return Pools(np.array(firsts), np.array(unevenness))


def _excess_variance(counts: np.ndarray, exposed: np.ndarray, starts: np.ndarray) -> float:
    """Relative, by Pearson's χ² less its mean."""
    chances = np.add.reduceat(counts, starts) / np.maximum(np.add.reduceat(exposed, starts), 1)
    expected = exposed * chances.repeat(np.diff(starts, append=len(counts)))
    is_seen = expected > 0
    chi_square = ((counts - expected)[is_seen] ** 2 / expected[is_seen]).sum()
    return max(float(chi_square - is_seen.sum() + (chances > 0).sum()), 0) / max(int(counts.sum()), 1)
