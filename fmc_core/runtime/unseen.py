"""How many of a flow's orbits cross the escape region between two of the looks that test for escape."""

import numpy as np

from fmc_core.compiler.lanes import LaneFunction, lanes_for, random_state
from fmc_core.runtime.records import Unseen
from fmc_core.symbolic.expression import with_inputs
from fmc_core.systems.probes.population import Population
from fmc_core.systems.protocol import System

_ORBITS, _OPERATIONS, _INTERVALS = 2048, 4 * 10**8, 512  # each at most
_LEAST_ORBITS, _LEAST_INTERVALS = 64, 32


def count_unseen(system: System, rng: np.random.Generator) -> Unseen | None:
    """Uniform starts are followed to their first entry. It is unseen if they are out again at the next
    look."""
    count = int(np.clip(_OPERATIONS // (_LEAST_INTERVALS * system.cost), _LEAST_ORBITS, _ORBITS))
    states, lanes = Population(system, rng).starts(count), lanes_for(system.image)
    watching, looking = (_step(each, lanes) for each in (system.watched, system))
    random, last_inside, left = random_state(lanes, rng), list[np.ndarray](), _OPERATIONS
    while states.size and left > 0 and len(last_inside) < _INTERVALS:
        states = np.r_[states, rng.random((system.noises, states.shape[1])) - 0.5]
        following, has_entered = watching(states, random)
        last_inside.append(states[:, has_entered])
        states, left = following[:, ~has_entered], left - system.cost * len(has_entered)
    if not (entering := np.hstack(last_inside)).size:
        return None
    return Unseen(entering.shape[1], int((~looking(entering, random)[1]).sum()))


def _step(system: System, lanes: int) -> LaneFunction:
    image = system.with_noise_as_coordinates(system.image, system.dimension)
    tests = with_inputs(list(system.exits.values()), image)
    return LaneFunction(image, system.dimension + system.noises, lanes, tests)
