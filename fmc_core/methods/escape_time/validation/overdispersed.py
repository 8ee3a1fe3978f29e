"""Overdispersed chains: walkers that start on orbits which the walk did not find.

Each is pushed up to t_max, and then left to come down under the run's own weights. Where those fit, that
takes half a round trip. On a saddle that outlives them, the chain is held at t_max.
"""

from collections.abc import Callable

import numpy as np

from fmc_core.mcmc.context import RunContext, begin_stage
from fmc_core.mcmc.move_selection import mixes
from fmc_core.mcmc.state import Replica
from fmc_core.mcmc.wang_landau.records import Stage
from fmc_core.methods.escape_time.thresholds import TRAPPED_TRIPS
from fmc_core.statistics.streams import Purpose

_PUSH = 0.5  # added to ln of the weight, for each bin, on the way up
_CLIMBING_TRIPS = 1
_BLOCKS_A_TRIP, _LONGEST_BLOCK = 16, 10**8


class Overdispersed:
    def __init__(
        self, context: RunContext, stage: Stage, trip_work: float, is_stopping: Callable[[], bool]
    ) -> None:
        self._context, self._stage = context, stage
        self._trip_work, self._is_stopping = trip_work, is_stopping
        self._engine = context.make_engine()
        parameters = context.parameters(stage)._replace(snapshot_stride=0)
        self._engine.follow(parameters, stage.tuning, mixes(context, stage)[:1])

    def descent(self, number: int, orbit: np.ndarray) -> float:
        """How long the chain took to come down, in mean round trips. It gives up at TRAPPED_TRIPS."""
        stage = self._stage
        replica = self._context.make_replica(stage, Purpose.OVERDISPERSED, number, 1, 1)
        walker = replica.walker
        self._engine.place(replica, orbit)
        walker.ln_rho[:] -= _PUSH * np.arange(len(walker.ln_rho))
        self._walk_until(replica, "arrivals", _CLIMBING_TRIPS)
        begin_stage(replica, stage, stage.upper)
        walker.state["descending"] = 1
        return self._walk_until(replica, "round_trips", TRAPPED_TRIPS)

    def _walk_until(self, replica: Replica, count: str, most_trips: float) -> float:
        state, block = replica.walker.state, min(int(self._trip_work / _BLOCKS_A_TRIP) + 1, _LONGEST_BLOCK)
        trips = 0.0
        while not state[count][0] and trips < most_trips and not self._is_stopping():
            list(self._engine.advance(replica, block))
            trips = float(state["work"][0] / self._trip_work)
        return trips
