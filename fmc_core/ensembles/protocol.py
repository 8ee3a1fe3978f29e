"""What an ensemble is: it says what a walker's level and weight are.

The walk samples starts with the density exp(ln_weight) / ρ(t). It learns ρ(t), the weight of each level.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.random import Generator

from fmc_core.settings.run import SampleSettings
from fmc_core.systems.protocol import System
from fmc_core.walk.state import Place


class Ensemble(Protocol):
    """A NamedTuple with these methods, compiled. An orbit of level t has the rows z_0 .. z_t."""

    def level(self, trial: np.ndarray, first: int, t: int, longest: int, rng: Generator) -> int:
        """Continues `trial` from its row `first` to its end, and returns its level.

        That is 0 if the ensemble has no such orbit, and `longest` + 1 for any level above `longest`.
        `t` is the level that the move asks for, if the orbit does not set its own.
        """

    def place(self, orbit: np.ndarray, trial: np.ndarray, first: int, t: int) -> Place:
        """Of the orbit of level `t` whose rows are `orbit`'s before `first`, and then `trial`'s."""


MakeEnsemble = Callable[[SampleSettings, System], Ensemble]
