"""Counts of whole-numbered keys, as two rows: the keys in order, and how often each was met.

They add up exactly, so the order in which ranks report them does not matter.
"""

import numpy as np

_DENSE = 4  # times their number, up to which keys are counted by index and not by sorting


def no_counts() -> np.ndarray:
    return np.zeros((2, 0), np.int64)


def counts_of(keys: np.ndarray) -> np.ndarray:
    if len(keys) and keys.min() >= 0 and keys.max() < _DENSE * len(keys):
        counts = np.bincount(keys)
        return np.array([seen := np.flatnonzero(counts), counts[seen]])
    return np.array(np.unique(keys, return_counts=True), np.int64)


def added(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    if not (one.size and other.size):
        return one if one.size else other
    both = np.hstack([one, other])
    keys, counts = both[:, np.argsort(both[0], kind="stable")]
    firsts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    return np.array([keys[firsts], np.add.reduceat(counts, firsts)])
