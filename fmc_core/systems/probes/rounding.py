"""Would these orbits still be there in coarser arithmetic? If many would not, some are missing in doubles.

A replay shows that an orbit which was found is true. It cannot show one that was never found, because it
lies closer to some point than a double can. But such orbits have neighbours that only just fit.
"""

from typing import TypedDict

import numpy as np

from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.probes.shadowing import Shadowing
from fmc_core.systems.protocol import System

# Orbits that fold near a tangency need this many bits about once in 2^(bits/2) steps.
_COARSE_BITS = 36
_PROBE = 2.0**-41  # small enough to be nearly linear, and well above a double's own rounding
ORBITS_TRIED, _MOST_NUMBERS = 32, 3 * 10**6


class Coarsened(TypedDict):
    """What became of some orbits when the arithmetic was made coarser."""

    bits: int
    tried: int
    changed: int


def coarsened(needed: np.ndarray) -> Coarsened | None:
    """From the bits that some orbits need. None if there are no orbits, or they were too large."""
    changed = int((needed > _COARSE_BITS).sum())
    return Coarsened(bits=_COARSE_BITS, tried=len(needed), changed=changed) if len(needed) else None


def longest_coarsened(system: System, stored: list[np.ndarray], rng: np.random.Generator) -> Coarsened | None:
    longest = max(map(len, stored))
    return coarsened(bits_needed(system, np.array([each for each in stored if len(each) == longest]), rng))


def bits_needed(system: System, orbits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each stored orbit, without its exit: the fewest with which a true orbit stays beside it.

    Rounding every row shifts the nearest true orbit. That fails once the shift is as large as the region, or
    once the map bends so much across it that Newton's second correction is as large as the first.
    """
    orbits = orbits[: min(_MOST_NUMBERS // max(orbits[0].size * system.dimension, 1), ORBITS_TRIED)]
    if not len(orbits) or orbits.shape[1] < 2:
        return np.zeros(0)
    shadowing, tangent = Shadowing(system, orbits), array_function(system.tangent)
    first = shadowing.shift(_PROBE * _rounding_errors(system, shadowing.states[:, 1:], rng))
    states, shifts = shadowing.states[:, :-1].T, first[:, :-1].T.copy()
    if system.parametrisation:
        shifts[:, 0] = array_function(system.start_tangent)(orbits[:, 0].T, shifts[:, 0])
    with np.errstate(all="ignore"):
        before, here, after = (tangent(states + sign * shifts, shifts) for sign in (-1, 0, 1))
        # The lesser side, since a kink beside the orbit is no bend.
        bends = np.where(np.abs(after - here) < np.abs(here - before), after - here, here - before).T / 2
        size, correction = (
            np.abs(each / system.region.widths)[:, bool(system.parametrisation) :].max(axis=(1, 2))
            for each in (first, shadowing.shift(np.nan_to_num(bends)))
        )
        needed = np.log2(np.fmax(np.fmax(size, correction / size) / _PROBE, 1))
    return needed[np.isfinite(shadowing.slopes).all(axis=(1, 2, 3))]


def _rounding_errors(system: System, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Equal numbers round alike, which keeps a symmetry, unless fresh digits are drawn for them."""
    shares = np.cos(2.0**40 * np.frexp(states)[0])
    shares[..., system.lossy_axes] = rng.uniform(-1, 1, shares[..., system.lossy_axes].shape)
    shares[..., system.own_dimension :] = 0
    return shares * states
