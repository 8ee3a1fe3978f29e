"""How much of a fitted slope may be a transient, and not yet the limit. docs/design.md explains the method.

The data are taken for a straight line, plus noise, plus a transient of unknown shape and size. Each of a
family of transients is weighed by how likely it makes the data, and says how far it would tilt the fitted
line. The systematic error is the root mean square of that tilt. No threshold enters, so it varies smoothly
with the data.
"""

from functools import lru_cache

import numpy as np

_EARLIEST = 8  # the bins from the last over this on are looked at
_BLOCKS, _BATCHES_A_BLOCK = 12, 2  # of bins, each averaged
_KNOTS = 64  # on which a transient's slope is given
_FADING_TIMES = 2.0 ** np.arange(-7, -1.9, 0.5)  # of exp(−t/τ), over the last bin
_POWERS = np.geomspace(0.75, 4, 8)  # of 1/t
_MEMORY = 2.0  # in ln t, of a transient that keeps to its envelope only roughly
# Sizes are even in their logarithm, upwards from this share of the statistical error.
_SMALLEST, _LN_SIZE_STEP = 0.1, 0.5
_NO_TRANSIENT = 200.0  # is as likely beforehand as so many powers of e in size, unless one is expected
_RESOLVED = (1e-13, 1e-6)  # of the data, and of how far they bend: the least noise


def systematic_error(
    rows: np.ndarray, usable: np.ndarray, fitted: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """Of the slope over the `fitted` bins, for each column of jackknife rows (row, t, column).

    `expected` is the size of a transient that is known to be likely, or 0.
    """
    bins = usable[usable >= min(usable[-1] / _EARLIEST, fitted[0])]
    blocks = int(np.clip((len(rows) - 1) // _BATCHES_A_BLOCK, 4, _BLOCKS))
    probes, covariances = _transients(tuple(bins.tolist()), int(fitted[0]), blocks)
    seen = np.einsum("pt,rtc->crp", probes, rows[:, bins])
    sizes = np.abs(rows[0, bins]).max(axis=0)
    return np.array([_rms_tilt(covariances, *column) for column in zip(seen, sizes, expected, strict=True)])


def _rms_tilt(covariances: np.ndarray, seen: np.ndarray, size: float, expected: float) -> float:
    """`seen` has the jackknife's rows. Its last column is the slope, and the others measure bending."""
    bends, batches = seen[0, :-1], len(seen) - 1
    least = max(_RESOLVED[0] * size, _RESOLVED[1] * np.abs(bends).max(), 1e-100)
    centred = (seen[1:] - seen[1:].mean(axis=0)) / least
    noise = (batches - 1) / batches * centred.T @ centred
    # The inverse of a sampled covariance is too large by this factor.
    noise[:-1, :-1] *= (batches - 1) / max(batches - len(bends) - 2, 1)
    scales, axes = np.linalg.eigh(noise[:-1, :-1])
    whiten = axes / np.sqrt(scales.clip(0) + 1 + 1e-12 * scales.max())
    powers, modes = np.linalg.eigh(whiten.T @ covariances[:, :-1, :-1] @ whiten)
    powers = powers.clip(1e-14 * powers.max(axis=1, keepdims=True))
    data = (bends / least) @ whiten @ modes
    tilts = np.einsum("sp,spm->sm", covariances[:, -1, :-1] @ whiten, modes)

    statistical = least * np.sqrt(noise[-1, -1] + 1)
    ln_smallest = np.log(max(_SMALLEST * statistical, expected) / least)
    ln_largest = np.log((np.abs(data).max() + 1) / np.sqrt(powers.max(axis=1).min())) + 3
    variances = np.exp(2 * np.arange(ln_smallest, max(ln_largest, ln_smallest + 1), _LN_SIZE_STEP))[:, None]
    totals = 1 + variances[..., None] * powers  # by (size, shape, mode)
    ln_weights = -(data**2 / totals + np.log(totals)).sum(axis=-1) / 2
    ln_weights[0] += 0 if expected > _SMALLEST * statistical else np.log(_NO_TRANSIENT / _LN_SIZE_STEP)
    means = variances * (tilts * data / totals).sum(axis=-1)
    spreads = variances * (covariances[:, -1, -1] - variances * (tilts**2 / totals).sum(axis=-1))
    weights = np.exp(ln_weights - ln_weights.max())
    return least * float(np.sqrt(np.average(means**2 + spreads.clip(0), weights=weights)))


@lru_cache(maxsize=8)
def _transients(listed: tuple[int, ...], first_fitted: int, blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """The probes, by (probe, bin), and their covariance under each shape of transient of size 1."""
    t = np.array(listed, float)
    probes = _probes(t, first_fitted, blocks)
    # A transient's slope between two bins raises all later ones.
    knots = _grouping(t[1:], _KNOTS)
    responses = (probes[:, :0:-1].cumsum(axis=1)[:, ::-1] * np.diff(t)) @ knots.T
    times = knots @ (t[1:] + t[:-1]) / 2 / knots.sum(axis=1)
    kinship = np.exp(-np.abs(np.log(times / times[:, None])) / _MEMORY)

    def envelopes(at: np.ndarray) -> list[np.ndarray]:
        fading = [np.exp((t[0] - at) / max(time * t[-1], 0.5)) for time in _FADING_TIMES]
        return fading + [(t[0] / at) ** power for power in _POWERS]

    exact = [np.outer(*[responses @ envelope] * 2) for envelope in envelopes(times)]
    rough = [(responses * envelope) @ kinship @ (responses * envelope).T for envelope in envelopes(times)]
    swings = [(probes * envelope**2) @ probes.T for envelope in (*envelopes(t), np.ones(len(t)))]
    return probes, np.array(exact + rough + swings)


def _probes(t: np.ndarray, first_fitted: int, blocks: int) -> np.ndarray:
    """Combinations of the blocks' means that vanish on any straight line, and lastly the fitted slope."""
    members = _grouping(t, blocks)
    means = members / members.sum(axis=1, keepdims=True)
    bends = np.linalg.svd(np.array([np.ones(len(means)), means @ t])).Vh[2:] @ means
    centred = np.where(t >= first_fitted, t - t[t >= first_fitted].mean(), 0)
    return np.vstack([bends, centred / (centred @ centred)])


def _grouping(t: np.ndarray, most: int) -> np.ndarray:
    """By (group, bin): 1 for a member. Groups are about equally wide in ln t, and none is empty."""
    count = min(most, len(t))
    starts = t.searchsorted(np.geomspace(t[0], t[-1] + 1, count + 1)[:-1] - 1e-9) - np.arange(count)
    starts = np.minimum(np.maximum.accumulate(starts), len(t) - count) + np.arange(count)
    return (starts.searchsorted(np.arange(len(t)), "right") - 1 == np.arange(count)[:, None]).astype(float)
