"""ρ(t) where few orbits escape at each t: the survival, times a chance of escape that neighbours share."""

import math
from typing import NamedTuple

import numpy as np

_WANTED, _WIDEST = 1000, 8  # escapes in a pool; and the pools that t to 2t has at least
_PARTS, _AT_AN_EDGE = 4, 3  # a trend's square at a pool's edge is so many times its mean square


class Pools(NamedTuple):
    firsts: np.ndarray  # the first t of each
    unevenness: np.ndarray  # by pool: by what share the chance of escape differs between its levels


def choose_pools(escapes: np.ndarray, at_risk: np.ndarray) -> Pools:
    """From counts by t. What they vary by beyond chance, as under a periodic drive, counts as an error, and
    each doubling of t gets the width that leaves the least error."""
    firsts, unevenness = [], []
    for power in range((len(escapes) - 1).bit_length()):
        counts, exposed = escapes[1 << power : 2 << power], at_risk[1 << power : 2 << power]
        widest = min(math.ceil(_WANTED / max(counts.mean(), 1e-9)), max((1 << power) // _WIDEST, 1))
        choices = [_pooled(counts, exposed, widest >> halvings) for halvings in range(widest.bit_length())]
        _, starts, excess = min(choices, key=lambda choice: choice[0])
        firsts += (starts + (1 << power)).tolist()
        unevenness += [math.sqrt(excess)] * len(starts)
    if len(firsts) > 1 and 2 * (len(escapes) - firsts[-1]) < firsts[-1] - firsts[-2]:
        del firsts[-1], unevenness[-1]
    return Pools(np.array(firsts), np.array(unevenness))


def _pooled(counts: np.ndarray, exposed: np.ndarray, width: int) -> tuple[float, np.ndarray, float]:
    """The relative variance that pools of that width leave, their starts, and its part from unevenness. The
    last pool takes what is left over."""
    starts = np.arange(0, max(len(counts) - width, 0) + 1, width)
    chances = np.add.reduceat(counts, starts) / np.maximum(np.add.reduceat(exposed, starts), 1)
    expected = exposed * chances.repeat(np.diff(starts, append=len(counts)))
    # Single levels show a quick variation, and parts of a pool a slow one.
    parts = np.unique(np.minimum(starts[:, None] + np.arange(_PARTS) * width // _PARTS, len(counts) - 1))
    groupings = ((counts, expected), (np.add.reduceat(counts, parts), np.add.reduceat(expected, parts)))
    excess = _AT_AN_EDGE * max(
        _excess_variance(seen, mean, int((chances > 0).sum())) for seen, mean in groupings
    )
    return excess + 1 / max(counts.mean() * width, 1e-9), starts, excess


def _excess_variance(counts: np.ndarray, expected: np.ndarray, fitted: int) -> float:
    """Relative, by Pearson's χ² less its mean."""
    is_seen = expected > 0
    chi_square = ((counts - expected)[is_seen] ** 2 / expected[is_seen]).sum()
    return max(float(chi_square - is_seen.sum() + fitted), 0) / max(int(counts.sum()), 1)
