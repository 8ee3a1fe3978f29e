"""Scouts: walkers that start on orbits which the walk did not find.

A scout is pushed to the top, and then left to come down under the run's own weights. Where those fit, that
takes half a round trip. On a saddle that outlives them, the scout is held at the top.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fmc_core.mcmc.context import Brief, begin_stage
from fmc_core.mcmc.move_selection import mixes
from fmc_core.mcmc.replica import Replica
from fmc_core.mcmc.wang_landau.records import TRAPPED_TRIPS, Stage
from fmc_core.statistics.streams import Purpose

_PUSH = 0.5  # added to ln of the weight, for each level, on the way up
_CLIMBING_TRIPS = 1
_BLOCKS_A_TRIP, _LONGEST_BLOCK = 16, 10**8


class Mission(NamedTuple):
    number: int
    orbit: np.ndarray


class Scouting:
    def __init__(self, brief: Brief, stage: Stage, trip_work: float, is_stopping: Callable[[], bool]) -> None:
        self._brief, self._stage, self._trip_work, self._is_stopping = brief, stage, trip_work, is_stopping
        self._engine = brief.make_engine()
        self._engine.follow(brief.orders(stage)._replace(snapshot_stride=0), stage.tuning, mixes(stage)[:1])

    def descent(self, mission: Mission) -> float:
        """How long the scout took to come down, in mean round trips. It gives up at TRAPPED_TRIPS."""
        stage, replica = self._stage, self._brief.make_replica(Purpose.SCOUT, mission.number, 1, 1)
        walker = replica.walker
        begin_stage(replica, stage, 0)
        self._engine.place(replica, mission.orbit)
        walker.ln_rho[:] -= _PUSH * np.arange(len(walker.ln_rho))
        self._walk_until(replica, "arrivals", _CLIMBING_TRIPS)
        begin_stage(replica, stage, stage.top)
        walker.state["descending"] = 1
        return self._walk_until(replica, "round_trips", TRAPPED_TRIPS)

    def _walk_until(self, replica: Replica, count: str, most_trips: float) -> float:
        state, block = replica.walker.state, min(int(self._trip_work / _BLOCKS_A_TRIP) + 1, _LONGEST_BLOCK)
        trips = 0.0
        while not state[count][0] and trips < most_trips and not self._is_stopping():
            list(self._engine.advance(replica, block))
            trips = float(state["work"][0] / self._trip_work)
        return trips
