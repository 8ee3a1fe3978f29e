"""What a tilted walker carries beside its orbit, and what it measures. It is stored as the replica's sums."""

from typing import NamedTuple, Self

import numpy as np

from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import NativeSystem
from fmc_core.mcmc.pseudo_orbits.operations import copy_rows
from fmc_core.mcmc.state import Replica

COUNT, UP, DOWN, TOTAL = range(4)  # the last axis of `flux`
SEEN, TAKEN, STRIDE = range(3)  # of `thinning`
LOW, HIGH = range(2)  # the tails
_SAMPLES, _LEAST_SAMPLES = 2**15, 64  # over all walkers, and for each


class Accumulators(NamedTuple):
    direction: np.ndarray  # v
    # By (batch, t): the measurements, and their sums of the chances of a step up and down, and of S.
    flux: np.ndarray
    samples: np.ndarray  # (S, batch), at every stride-th step spent at the horizon
    thinning: np.ndarray
    tail_totals: np.ndarray  # the least and the largest S among them
    tail_orbits: np.ndarray
    tail_directions: np.ndarray
    overflow: np.ndarray  # one number: an n at which a user's weight was found not finite, or 0
    reach: np.ndarray  # by (batch, tail): the most that a measured orbit's last step took from S, or added

    @inlined
    def sample(self, system: NativeSystem, orbit: np.ndarray, t: int, total: float, batch: int) -> None:
        thinning, samples = self.thinning, self.samples
        thinning[SEEN] += 1
        if thinning[SEEN] & (thinning[STRIDE] - 1):
            return
        samples[thinning[TAKEN], 0], samples[thinning[TAKEN], 1] = total, batch
        thinning[TAKEN] += 1
        if thinning[TAKEN] == len(samples):
            thinning[TAKEN], thinning[STRIDE] = len(samples) // 2, 2 * thinning[STRIDE]
            for row in range(thinning[TAKEN]):
                samples[row, 0], samples[row, 1] = samples[2 * row + 1, 0], samples[2 * row + 1, 1]
        for tail in range(2):
            if total > self.tail_totals[HIGH] if tail == HIGH else total < self.tail_totals[LOW]:
                self.tail_totals[tail] = total
                copy_rows(system, orbit, self.tail_orbits[tail], 0, t)
                copy_rows(system, self.direction, self.tail_directions[tail], 0, 0)

    @classmethod
    def blank(cls, batches: int, rows: int, dimension: int, walkers: int) -> Self:
        return cls(
            direction=np.zeros(dimension),
            flux=np.zeros((batches, rows, 4)),
            samples=np.zeros((2 * max(_SAMPLES // walkers // 2, _LEAST_SAMPLES), 2)),
            thinning=np.array([0, 0, 1]),
            tail_totals=np.array([np.inf, -np.inf]),
            tail_orbits=np.zeros((2, rows, dimension)),
            tail_directions=np.zeros((2, dimension)),
            overflow=np.zeros(1, np.int64),
            reach=np.full((batches, 2), -np.inf),
        )

    @classmethod
    def of(cls, replica: Replica, walkers: int) -> Self:
        if not replica.sums:
            batches, (rows, dimension) = len(replica.walker.tally), replica.walker.orbit.shape
            replica.sums = cls.blank(batches, rows, dimension, walkers)._asdict()
        return cls(**replica.sums)
