"""What a run of `fmc basins` consists of."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fmc_core.methods.escape_time.basins.plane import Plane
from fmc_core.methods.escape_time.basins.settings import BasinsSettings
from fmc_core.methods.escape_time.departures import Departures
from fmc_core.runtime.records import Run
from fmc_core.statistics.sparse_counts import no_counts

# Beside the ways out of `exit_names.py`: an orbit that has not left, and a start that is not in the box.
STAYS, NO_START = 254, 255
BATCHES = 32
PAIRS, BY_WAY, BY_TIME = range(3)


@dataclass
class Picture:
    """Its arrays are by (row, column), from the lower left."""

    corner: list[float]  # a place
    side: float  # as a share of the plane's
    ways: np.ndarray
    t: np.ndarray  # 0 for an orbit that has not left
    times: np.ndarray  # empty unless steps have durations
    seconds: float = 0.0  # of CPU time


@dataclass(kw_only=True)
class BasinsRun(Run):
    settings: BasinsSettings
    horizon: int
    chunk: int  # orbits in a task
    step_shift: float = 0.0  # as a pilot run's
    tasks: int = 0  # that are done. They come in a fixed order, and each has a random stream of its own.
    iterations: int = 0
    pictures: list[Picture] = field(default_factory=list)
    departures: Departures = field(default_factory=Departures)  # of the first picture
    # The boxes, those of them with more than one basin, and the sums of their entropies and of the squares.
    entropy: np.ndarray = field(default_factory=lambda: np.zeros(4))
    neighbours: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), np.int64))  # by (point, basin)
    stretches: np.ndarray = field(default_factory=no_counts)  # see pressure.py
    second_stretch: np.ndarray = field(default_factory=lambda: np.zeros(0))
    pairs: np.ndarray  # by (batch, halving, column): all, and those whose ways or escape times differ
    shares: np.ndarray  # of the pairs of this round, by halving
    rounds: int = 0  # that have been begun

    @cached_property
    def plane(self) -> Plane:
        return Plane(self.system, self.settings)

    @property
    def done(self) -> int:
        return int(self.pairs[..., PAIRS].sum())

    @property
    def headway(self) -> int:
        return self.tasks + bool(self.ending)
