"""Does a system that is declared closed keep its orbits?"""

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.systems.probes.population import Population, trial_starts
from fmc_core.systems.protocol import System

_SHOWN = 6  # coordinates
_TRIAL_STEPS, _TRIAL_INTERVALS = 100, 16
_SHORTER = 8


def check_closed(population: Population) -> None:
    system = population.system
    states = starts = trial_starts(population)
    for turn in range(1, 1 + (_TRIAL_INTERVALS if system.has_integrator else _TRIAL_STEPS)):
        states = population.follow(states)
        if (is_lost := population.escaped(states)).any():
            place = place_of(system, starts, is_lost)
            if system.has_integrator and _is_kept_by_a_shorter_step(population, starts[:, is_lost], turn):
                step = system.integrator_step
                raise FmcError(
                    f"the integrator overflows on the orbit from {place}, because its step of {step:.3g} is "
                    f"too long there: try --param step={step / _SHORTER:.2g}"
                )
            raise FmcError(
                f"{system.name} is declared closed, but the orbit from {place} is lost; "
                "mend its equations or its box, or declare it open"
            )


def _is_kept_by_a_shorter_step(population: Population, states: np.ndarray, turns: int) -> bool:
    """One interval more, since the loss may only come later."""
    finer = Population(population.system.with_steps(_SHORTER * population.system.steps), population.rng)
    for _ in range(turns + 1):
        states = finer.follow(states)
    return not finer.escaped(states).any()


def place_of(system: System, states: np.ndarray, is_meant: np.ndarray) -> str:
    named = list(zip(system.coordinates, states[:, is_meant.argmax()], strict=True))
    return ", ".join(f"{name} = {value:.6g}" for name, value in named[:_SHOWN])
