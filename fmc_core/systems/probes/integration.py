"""What a flow's results say of its integrator."""

from collections.abc import Iterable

import numpy as np

from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.probes.population import Population, trial_starts
from fmc_core.systems.protocol import System

_TRIALS, _LARGE_DRIFT = 64, 1e-2  # of the energy's spread over the region


def integration_summary(system: System, orbits: Iterable[np.ndarray]) -> dict[str, object]:
    """`orbits` have a state in each row, and no exit. The drift is the largest of any."""
    if not system.has_integrator:
        return {"interval": system.interval} if system.has_own_time else {}
    drift = _drift(system, orbits)
    return {"interval": system.interval, "step": system.integrator_step, "energy_drift": drift}


def _drift(system: System, orbits: Iterable[np.ndarray]) -> float | None:
    energies = (array_function(system.energy)(orbit.T)[0] for orbit in orbits if system.energy)
    return max((float(np.abs(each - each[0]).max()) for each in energies), default=None)


def _energy_spread(system: System) -> float:
    shares = np.random.default_rng(0).random((_TRIALS, system.dimension))
    energies = array_function(system.energy)(system.region.at(shares).T)[0]
    return float(np.ptp(np.nanquantile(energies, [0.25, 0.75])))


def drift_notes(system: System, orbits: Iterable[np.ndarray]) -> list[str]:
    if not (drift := _drift(system, orbits)):
        return []
    if not drift > _LARGE_DRIFT * _energy_spread(system):
        return []
    return [f"the energy drifts by {drift:.2g}, which is much: check energy=, or shorten the step"]


def keeps_to_one_shell(system: System) -> bool:
    """Whether every initial condition has the same energy."""
    if not (system.energy and system.parametrisation):
        return False
    starts = trial_starts(Population(system, np.random.default_rng(0)))
    energies = array_function(system.energy)(starts)[0]
    return bool(np.ptp(energies) < 1e-10 * max(np.abs(energies).max(), _energy_spread(system)))
