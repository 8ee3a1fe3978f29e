"""A first look at a lattice, in which some site or other escapes at once from nearly every initial condition.

A site that escapes takes the value of the same site in another member of a population, so all members go on.
Those are no true orbits. They give first guesses, and nothing that is reported rests on them.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fmc_core.systems.probes.population import Population
from fmc_core.systems.protocol import System

_MEMBERS, _ITERATIONS = 1024, 12
MOST_WHOLE = 256  # coordinates for which work that grows as their cube is worth doing unasked
_JITTER = 0.005  # of the region. Without it, uncoupled sites would soon all be copies of one.
_LN_SURE = -1 / _MEMBERS  # where no member left
_LN_RARE = -2.5  # of the share that lasts an iteration. Uniform draws then reach no further than t = 5.


class Mended(NamedTuple):
    orbits: np.ndarray  # by (time, member, coordinate)
    hazards: np.ndarray  # by (time, exit): the share of the members that took it

    @property
    def ln_staying(self) -> np.ndarray:
        """In each iteration, were the exits independent."""
        return np.log1p(-self.hazards).sum(axis=1)

    def ln_rho(self, t_max: int) -> np.ndarray:
        """By t, from 0."""
        late = self.ln_staying[_ITERATIONS // 2 :].mean()
        staying = np.r_[self.ln_staying, np.full(t_max, late)][:t_max].clip(None, _LN_SURE)
        return np.r_[0.0, staying.cumsum() - staying + np.log(-np.expm1(staying))]

    def multiplicities(self) -> np.ndarray:
        """By (t − 1, k): the chance that k exits are taken, were they independent."""
        times, _, size = self.orbits.shape
        shares = np.eye(1, size + 1).repeat(times, axis=0)
        for hazard in self.hazards.clip(0.5 / _MEMBERS).T[:, :, None]:
            shares = (1 - hazard) * shares + hazard * np.roll(shares, 1, axis=1)
        return shares


@lru_cache(maxsize=1)
def mended_population(system: System) -> Mended | None:
    """None unless the system is a map that goes on losing sites so fast that uniform draws soon die out."""
    if system.has_integrator or len(system.declared_exits) < 2 or system.dimension > MOST_WHOLE:
        return None
    # A fixed seed: the answer is a property of the system, the same for every run.
    population = Population(system, rng := np.random.default_rng(0))
    rows, hazards = [population.starts(_MEMBERS)], []
    for _ in range(_ITERATIONS):
        following = population.follow(rows[-1])
        taken = population.exits(following)
        if taken.all(axis=1).any():
            return None
        for axis, is_outside in zip(system.exits, taken, strict=True):
            donors = rng.choice(np.flatnonzero(~is_outside), is_outside.sum())
            jitter = _JITTER * system.region.widths[axis] * rng.standard_normal(len(donors))
            following[axis, is_outside] = following[axis, donors] + jitter
            # A site that leaves stretches unlike the rest.
            rows[-1][axis, is_outside] = rows[-1][axis, donors]
        rows.append(following)
        hazards.append(taken.mean(axis=1))
    mended = Mended(np.array(rows[:-1]).swapaxes(1, 2), np.array(hazards))
    return mended if mended.ln_staying[_ITERATIONS // 2 :].mean() < _LN_RARE else None
