"""The sum S_n that a tilted run weighs orbits by: its scale, and its value in NumPy's doubles."""

from functools import lru_cache

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.probes.closedness import place_of
from fmc_core.systems.probes.population import Population
from fmc_core.systems.protocol import System


@lru_cache(maxsize=1)
def weight_spread(system: System) -> float:
    """The scale on which a user's weight varies."""
    if not system.weight:
        return 1.0
    values = array_function(system.weight)(Population(system, np.random.default_rng(0)).starts(512))[0]
    values = values[np.isfinite(values)]
    return float(np.ptp(np.quantile(values, [0.02, 0.98])) or np.ptp(values) or 1) if len(values) else 1.0


class BirkhoffSums:
    """Weighs many orbits side by side, sharing no code with the walk."""

    def __init__(self, population: Population, shakes: bool = False) -> None:
        """If it `shakes` the last digits, no orbit can stay for ever where rounding has put it."""
        self.population, system = population, population.system
        self._noise = system.region.last_digits[:, None] if shakes else None
        self._weight = array_function(system.weight) if system.weight else None
        self._tangent, self._per_unit = array_function(system.tangent), system.units.per_state[:, None]

    def totals(self, points: np.ndarray, depth: int, strict: bool = False) -> np.ndarray:
        """S by (n, orbit) from points of the box, and NaN once an orbit has escaped.

        A sum that is not finite is NaN too, or an error if `strict`.
        """
        population, system = self.population, self.population.system
        totals = np.full((depth + 1, points.shape[1]), np.nan)
        states, inside, carried = system.states(points), np.arange(points.shape[1]), self._directions(points)
        totals[0] = 0
        for n in range(depth):
            following = population.follow(states)
            if self._noise is not None:
                following += self._noise * (population.rng.random(following.shape) - 0.5)
            with np.errstate(all="ignore"):
                if self._weight:
                    gains = self._weight(states)[0]
                else:
                    carried = self._tangent(states, carried)
                    lengths = np.linalg.norm(self._per_unit * carried, axis=0)
                    carried, gains = carried / lengths, np.log(lengths)
            stays = ~population.escaped(following)
            if strict:
                self._refuse_faults(states, stays, gains)
            stays &= np.isfinite(gains)
            if not stays.all():
                following, carried = following[:, stays], carried[:, stays]
                gains, inside = gains[stays], inside[stays]
            states, totals[n + 1, inside] = following, totals[n, inside] + gains
            if not len(inside):
                break
        return totals

    def _directions(self, points: np.ndarray) -> np.ndarray:
        system = self.population.system
        directions = np.array(system.units.box)[:, None] * self.population.rng.standard_normal(points.shape)
        if system.parametrisation:
            directions = array_function(system.start_tangent)(points, directions)
        with np.errstate(all="ignore"):
            return directions / np.linalg.norm(self._per_unit * directions, axis=0)

    def _refuse_faults(self, states: np.ndarray, stays: np.ndarray, gains: np.ndarray) -> None:
        if not (is_faulty := stays & ~np.isfinite(gains)).any():
            return
        place, value = place_of(self.population.system, states, is_faulty), gains[is_faulty.argmax()]
        if self._weight:
            cause = f"it is {value}. It must be finite wherever orbits go"
        else:
            cause = f"ln of the stretch is {value} there. Give a weight of your own with --weight"
        raise FmcError(f"the weight is not finite at {place}: {cause}")
