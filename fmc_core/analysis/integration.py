"""What a flow's results say of its integrator."""

from collections.abc import Iterable

import numpy as np

from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.protocol import System

# The relative error that a step may leave. It matters where every orbit gives one value, as for the energy.
INTEGRATION = 1e-4


def integration_summary(system: System, orbits: Iterable[np.ndarray]) -> dict[str, object]:
    """`orbits` have a state in each row, and no exit. The drift is the largest of any."""
    if not system.steps:
        return {}
    energies = (array_function(system.energy)(orbit.T)[0] for orbit in orbits if system.energy)
    drift = max((float(np.abs(each - each[0]).max()) for each in energies), default=None)
    return {"interval": system.interval, "step": system.interval / system.steps, "energy_drift": drift}
