"""What the sampling layer asks of an engine."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

from fmc_core.mcmc.move import Tuning
from fmc_core.mcmc.replica import Replica
from fmc_core.mcmc.state import Orders, Snapshots

Mix = Mapping[str, int]  # the moves in use, by name, with their steps in each cycle


class Engine(Protocol):
    step_work: int  # a first guess

    def follow(self, orders: Orders, tuning: Tuning, mixes: Sequence[Mix]) -> None:
        """Begins a stage. The mixes are dealt out to the walkers in turn."""

    def place(self, replica: Replica, orbit: np.ndarray) -> None:
        """Starts the walker on `orbit`, if the engine can."""

    def advance(self, replica: Replica, work: int) -> Iterator[Snapshots]:
        """Does `work` more work, yielding snapshots as they come."""
