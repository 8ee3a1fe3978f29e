"""Would these orbits still be there in coarser arithmetic? If many would not, some are missing in doubles.

A replay shows that an orbit which was found is true. It cannot show one that was never found, because it
lies closer to some point than a double can. But such orbits have neighbours that only just fit.
"""

import numpy as np

from fmc_core.mcmc.wang_landau.records import Coarsened, Run, SampleRun, UniformRun
from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.exact import ExactSystem
from fmc_core.systems.probes.population import Swarm
from fmc_core.systems.probes.shadowing import Shadowing
from fmc_core.systems.protocol import System

# Orbits that fold near a tangency need this many bits about once in 2^(bits/2) steps.
_COARSE_BITS, _FEWER_BITS = 36, 17
_PROBE = 2.0**-41  # small enough to be nearly linear, and well above a double's own rounding
_MOST_ORBITS, _MOST_NUMBERS = 32, 3 * 10**6
_COORDINATES_DRAWN, _LEAST_DRAWS, _LONGEST = 2**14, 128, (256, 32)  # the last for a map, and for a flow
_POLYNOMIAL = 4.0  # bits that twice the length may add by shear, which does not go on adding them


def coarsened(run: Run, rng: np.random.Generator) -> Coarsened | None:
    """None if the run has no orbits, or they are too large."""
    if isinstance(run, UniformRun):
        needed = _needed_by_draws(run, rng)
    elif run.bits:
        return _iterated_again(run)
    else:
        kept = run.stored_orbits
        longest = max(map(len, kept))
        needed = bits_needed(run.system, np.array([each for each in kept if len(each) == longest]), rng)
    changed = int((needed > _COARSE_BITS).sum())
    return Coarsened(bits=_COARSE_BITS, tried=len(needed), changed=changed) if len(needed) else None


def bits_needed(system: System, orbits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each stored orbit, without its exit: the fewest with which a true orbit stays beside it.

    Rounding every row shifts the nearest true orbit. That fails once the shift is as large as the region, or
    once the map bends so much across it that Newton's second correction is as large as the first.
    """
    orbits = orbits[: min(_MOST_NUMBERS // max(orbits[0].size * system.dimension, 1), _MOST_ORBITS)]
    if not len(orbits) or orbits.shape[1] < 2:
        return np.zeros(0)
    shadowing, tangent = Shadowing(system, orbits), array_function(system.tangent)
    first = shadowing.shift(_PROBE * _rounding_errors(system, shadowing.states[:, 1:], rng))
    states, shifts = shadowing.states[:, :-1].T, first[:, :-1].T.copy()
    if system.lift:
        shifts[:, 0] = array_function(system.start_tangent)(orbits[:, 0].T, shifts[:, 0])
    with np.errstate(all="ignore"):
        before, here, after = (tangent(states + sign * shifts, shifts) for sign in (-1, 0, 1))
        # The lesser side, since a kink beside the orbit is no bend.
        bends = np.where(np.abs(after - here) < np.abs(here - before), after - here, here - before).T / 2
        size, correction = (
            np.abs(each / system.region.widths)[:, bool(system.lift) :].max(axis=(1, 2))
            for each in (first, shadowing.shift(np.nan_to_num(bends)))
        )
        needed = np.log2(np.fmax(np.fmax(size, correction / size) / _PROBE, 1))
    return needed[np.isfinite(shadowing.slopes).all(axis=(1, 2, 3))]


def _rounding_errors(system: System, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Equal numbers round alike, which keeps a symmetry, unless fresh digits are drawn for them."""
    shares = np.cos(2.0**40 * np.frexp(states)[0])
    shares[..., system.draining] = rng.uniform(-1, 1, shares[..., system.draining].shape)
    shares[..., system.own_dimension :] = 0
    return shares * states


def _needed_by_draws(run: UniformRun, rng: np.random.Generator) -> np.ndarray:
    """A uniform run keeps no orbits. So some are drawn, and what they need is extrapolated to its depth."""
    system, swarm = run.system, Swarm(run.system, rng)
    depth = int(np.flatnonzero((run.counts + run.last_counts).sum(axis=0)[:-1]).max(initial=0))
    points = swarm.box_points(swarm.affordable(_COORDINATES_DRAWN // system.dimension, _LEAST_DRAWS))
    drawn = swarm.longest_orbits(points, min(depth, _LONGEST[bool(system.steps)]), _MOST_ORBITS)
    if not drawn:
        return np.zeros(0)
    t = len(drawn[len(drawn) // 2]) - 1
    orbits = np.array([orbit[:t] for orbit in drawn if len(orbit) > t])
    whole, half = (bits_needed(system, orbits[:, :rows], rng) for rows in (t, t // 2))
    if not (len(whole) and len(half)):
        return whole
    growth = float(np.median(whole) - np.median(half)) / (t - t // 2)
    return whole + (growth * (depth - t) if growth * t / 2 > _POLYNOMIAL else 0)


def _iterated_again(run: SampleRun) -> Coarsened | None:
    exact = ExactSystem(run.system, run.bits - _FEWER_BITS)
    kept = [
        (start, int(replica.walker.kept_t[int(slot)]))
        for replica in run.replicas
        for slot, start in replica.kept_starts.items()
    ][:_MOST_ORBITS]
    with exact.precision():
        changed = sum(exact.orbit(exact.parse(start), t)[0] != t for start, t in kept)
    return Coarsened(bits=exact.bits, tried=len(kept), changed=changed) if kept else None
