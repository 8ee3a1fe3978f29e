"""The paper's ensemble: an orbit's bin is its escape time, and all initial conditions weigh the same."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fmc_core.compiler.audit import Carried
from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import NativeSystem, exits_taken, load
from fmc_core.compiler.points import Point
from fmc_core.mcmc.pseudo_orbits.operations import is_outside, iterate
from fmc_core.mcmc.state import Place, Replica, StageParameters, Walker


@inlined
def exit_place(system: NativeSystem, t: int, exit: Point) -> Place:
    """Of an orbit that escapes to that point. Its multiplicity is the number of coordinates outside."""
    return Place(t, t, exits_taken(system, exit), 0.0)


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
    def complete(self, trial: np.ndarray, first: int, t: int, longest: int, rng: Generator) -> int:
        if is_outside(self.system, first, load(self.system, trial, first)):
            return first
        return iterate(self.system, trial, first, longest, rng)

    @inlined
    def place(self, orbit: np.ndarray, trial: np.ndarray, first: int, t: int) -> Place:
        return exit_place(self.system, t, load(self.system, trial, t))

    @inlined
    def adopt(self, orbit: np.ndarray, changed: int, t: int) -> None:
        pass

    @inlined
    def measure(self, walker: Walker, stage: StageParameters, batch: int) -> None:
        pass
