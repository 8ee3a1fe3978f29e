"""The paper's ensemble: an orbit's level is its escape time, and all starts weigh the same."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fmc_core.compiled.kernels import inlined
from fmc_core.compiled.native import NativeSystem, exits_taken, load, native
from fmc_core.settings.run import SampleSettings
from fmc_core.systems.protocol import System
from fmc_core.walk.orbit import is_outside, iterate
from fmc_core.walk.state import Place


class EscapeTime(NamedTuple):
    system: NativeSystem

    @inlined
    def level(self, trial: np.ndarray, first: int, t: int, longest: int, rng: Generator) -> int:
        if is_outside(self.system, first, load(self.system, trial, first)):
            return first
        return iterate(self.system, trial, first, longest, rng)

    @inlined
    def place(self, orbit: np.ndarray, trial: np.ndarray, first: int, t: int) -> Place:
        """The rung is the number of coordinates that are outside at the exit."""
        return Place(t, exits_taken(self.system, load(self.system, trial, t)), 0.0)


def make(settings: SampleSettings, system: System) -> EscapeTime:
    return EscapeTime(native(system))
