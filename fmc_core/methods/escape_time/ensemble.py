"""The paper's ensemble: an orbit's level is its escape time, and all starts weigh the same."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fmc_core.compiler.audit import Carried
from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import NativeSystem, exits_taken, load, native
from fmc_core.inputs.settings import SampleSettings
from fmc_core.mcmc.pseudo_orbits.operations import is_outside, iterate
from fmc_core.mcmc.replica import Replica
from fmc_core.mcmc.state import Orders, Place, Walker
from fmc_core.systems.protocol import System


class EscapeTime(NamedTuple):
    system: NativeSystem

    def serving(self, replica: Replica) -> "EscapeTime":
        return self

    def check(self) -> None:
        pass

    def last_has_escaped(self) -> bool | None:
        return True

    def carried(self, t: int) -> list[Carried]:
        return []

    @inlined
    def begin(self, orbit: np.ndarray, t: int, rng: Generator) -> None:
        pass

    @inlined
    def level(self, trial: np.ndarray, first: int, t: int, longest: int, rng: Generator) -> int:
        if is_outside(self.system, first, load(self.system, trial, first)):
            return first
        return iterate(self.system, trial, first, longest, rng)

    @inlined
    def place(self, orbit: np.ndarray, trial: np.ndarray, first: int, t: int) -> Place:
        """The rung is the number of coordinates that are outside at the exit."""
        return Place(t, exits_taken(self.system, load(self.system, trial, t)), 0.0)

    @inlined
    def adopt(self, orbit: np.ndarray, changed: int, t: int) -> None:
        pass

    @inlined
    def measure(self, walker: Walker, orders: Orders, batch: int) -> None:
        pass


def make(settings: SampleSettings, system: System) -> EscapeTime:
    return EscapeTime(native(system))
