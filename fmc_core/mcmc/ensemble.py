"""What an ensemble is: it says where an orbit ends, which bin it is in, and what it weighs.

The walk samples initial conditions with the density exp(ln_weight) / ρ(bin), and learns ρ, the density of
states. A bin may be any whole number from 1 up that the orbit determines, and need not be its length.
"""

from typing import Protocol

import numpy as np
from numpy.random import Generator

from fmc_core.compiler.audit import Carried
from fmc_core.mcmc.state import Place, Replica, StageParameters, Walker


class _InPython(Protocol):
    def serving(self, replica: Replica) -> "Ensemble":
        """Itself, with whatever it keeps for this walker in the replica's sums."""

    def check(self) -> None:
        """Raises an FmcError if the walk has met what the user must mend."""

    def last_has_escaped(self) -> bool | None:
        """For the audit: what holds of every orbit's last row, or None."""

    def carried(self, t: int) -> list[Carried]:
        """For the audit: the tangents that it has cached along the walker's orbit."""


class Ensemble(_InPython, Protocol):
    """A NamedTuple with these methods, compiled. An orbit of length t has the rows z_0 .. z_t."""

    def begin(self, orbit: np.ndarray, t: int, rng: Generator) -> None:
        """A walker's turn begins. Nothing that is cached may depend on which one came before it."""

    def complete(self, trial: np.ndarray, first: int, t: int, longest: int, rng: Generator) -> int:
        """Continues `trial` from its row `first` to its end, and returns its length.

        That is 0 if the ensemble has no such orbit, and `longest` + 1 for any length above `longest`.
        `t` is the length that the move asks for, if the orbit does not set its own.
        """

    def place(self, orbit: np.ndarray, trial: np.ndarray, first: int, t: int) -> Place:
        """Of the orbit of length `t` whose rows are `orbit`'s before `first`, and then `trial`'s."""

    def adopt(self, orbit: np.ndarray, changed: int, t: int) -> None:
        """The trial has become the walker's orbit."""

    def measure(self, walker: Walker, stage: StageParameters, batch: int) -> None:
        """Before each step."""
