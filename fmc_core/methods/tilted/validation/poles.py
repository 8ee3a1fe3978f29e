"""How much the heaviest steps weigh, far beyond those that draws or a walk can meet, as near a pole.

The tail of what one step adds to S is measured by splitting: the heaviest quarter of some points is copied,
and the copies are scattered among points that are at least as heavy. That is repeated.
"""

import math

import numpy as np

from fmc_core.methods.tilted.birkhoff_sums import BirkhoffSums
from fmc_core.methods.tilted.records import Band

_STARTS, _KEPT, _SWEEPS = 256, 64, 5
_STEPS = 3  # of a map, since a pole may lie outside the box
_LN_RAREST, _NEGLIGIBLE = math.log(1e-14), 1e-5


def heavy_tails(sums: BirkhoffSums, beta: float, horizon: int) -> list[Band]:
    """At β = 0 only the mean of S is at stake, which either tail of a user's weight may sway."""
    system = sums.population.system
    if not system.weight and (system.has_integrator or not beta):  # a flow's stretch is bounded
        return []
    steps = 1 if system.has_own_time else min(_STEPS, horizon)
    signs = [math.copysign(1, beta)] if beta else [-1.0, 1.0]
    return [band for sign in signs for band in _tail(sums, sign, abs(beta), steps)]


def _tail(sums: BirkhoffSums, sign: float, tilt: float, steps: int) -> list[Band]:
    rng, box = sums.population.rng, sums.population.system.box

    def heights_of(shares: np.ndarray) -> np.ndarray:
        gains = np.diff(sums.totals(box.at(shares).T, steps), axis=0)
        is_inside = ((shares >= 0) & (shares <= 1)).all(axis=1)
        return np.where(is_inside & np.isfinite(gains), sign * gains, -np.inf).max(axis=0)

    shares, bands = rng.random((_STARTS, box.dimension)), list[Band]()
    heights, ln_share = heights_of(shares), -math.log(steps)
    if np.isfinite(heights).sum() < 2:
        return []
    low, high = np.quantile(heights[np.isfinite(heights)], [0.1, 0.9])
    while ln_share > _LN_RAREST:
        level = float(np.sort(heights)[-_KEPT - 1])
        if not (above := heights > level).any():  # a plateau
            break
        ln_share += math.log(above.mean())
        chosen = rng.choice(np.flatnonzero(above), _STARTS)
        shares, heights = shares[chosen], heights[chosen]
        for _ in range(_SWEEPS):
            # From below the width of a sheet of that share to above that of a ball.
            sizes = np.exp(rng.uniform(ln_share - 2, ln_share / box.dimension + 1, (_STARTS, 1)))
            moved = shares + sizes * rng.standard_normal(shares.shape)
            takes = (found := heights_of(moved)) > level
            shares[takes], heights[takes] = moved[takes], found[takes]
        typical = float(np.median(heights))
        if math.isfinite(level):
            bands.append(Band(sign=sign, edge=sign * level, gain=sign * typical, ln_share=ln_share))
        ln_mass = ln_share + tilt * (typical - high) + math.log1p(abs(typical - high) / (high - low or 1))
        if ln_mass < math.log(_NEGLIGIBLE):
            break
    return bands
