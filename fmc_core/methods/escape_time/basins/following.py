"""Follows the orbits of given places of the plane to their ends."""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.methods.escape_time.basins.plane import Plane
from fmc_core.methods.escape_time.basins.records import BATCHES, NO_START, STAYS, BasinsRun
from fmc_core.methods.escape_time.basins.settings import BasinsSettings
from fmc_core.methods.escape_time.choice import iteration_seconds, start_seconds
from fmc_core.methods.escape_time.departures import Departures
from fmc_core.methods.escape_time.direct_sampling import DirectSampler, Escapes, Listener
from fmc_core.methods.escape_time.recording import Recorder
from fmc_core.statistics.lifetimes import LOG_ENDS, bin_of
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.exit_names import way_names
from fmc_core.systems.protocol import System

_FIRST_HORIZON, _LONGER, _LONGEST = 64, 4, 2**24
_PILOT_SECONDS, _PILOT_STARTS, _FOR_A_FIRST_ESCAPE = 0.02, (512, 16384), 10.0
_FEW_LATE, _CHEAP = (
    1e-3,
    2e-6,
)  # a share of the starts, and the seconds that a start may spend on those inside
_TASK_SECONDS, _TASK_COORDINATES, _CHUNK = 0.5, 2**17, (1024, 2**15)


class Outcomes(NamedTuple):
    ways: np.ndarray
    t: np.ndarray  # 0 for an orbit that has not left
    times: np.ndarray  # empty unless steps have durations
    departures: Departures  # only their exits, in logarithmic bins, and only if they were asked for


class Follower:
    def __init__(self, system: System, plane: Plane, horizon: int) -> None:
        self.system, self.plane, self.horizon, self.iterations = system, plane, horizon, 0
        self._recorder, ways = Recorder(system, extra=1), len(way_names(system))
        self._first_way = (np.arange(ways**2) % ways).astype(np.uint8)

    def __call__(self, places: np.ndarray, rng: np.random.Generator, counts_exits: bool = False) -> Outcomes:
        """The places are columns."""
        points, count = self.plane.points(places), places.shape[1]
        times = np.zeros(count * len(self.system.duration), np.float32)
        found = Outcomes(np.full(count, STAYS, np.uint8), np.zeros(count, np.int32), times, Departures())
        rows = np.vstack([self.system.states(points), np.arange(count)])
        if len(outside := self.plane.leaves_the_box(points)):
            found.ways[outside], rows = NO_START, np.delete(rows, outside, axis=1)

        def listen(escapes: Escapes) -> None:
            codes, times, (numbers,) = self._recorder.read(escapes)
            found.t[numbers := numbers.astype(np.intp)] = escapes.t
            found.ways[numbers] = self._first_way[codes.astype(np.intp)] if self.system.named_exits else 0
            if counts_exits and self.system.named_exits:
                found.departures.count_exits(self.system, escapes.bins, codes)
            if len(times):
                found.times[numbers] = times

        self.finish(self._recorder.sampler, rows, rng, listen)
        return found

    def finish(
        self, sampler: DirectSampler, rows: np.ndarray, rng: np.random.Generator, listen: Listener
    ) -> None:
        if rows.size:
            ends = np.append(LOG_ENDS[: bin_of(self.horizon)], self.horizon)
            sampler.finish(draws := sampler.given(rows.T, rng), ends, listener=listen)
            self.iterations += draws.place.iterations


def pilot_run(settings: BasinsSettings, system: System) -> BasinsRun:
    """It chooses the horizon."""
    follower, each = Follower(system, plane := Plane(system, settings), 0), iteration_seconds(system)
    rng = stream(settings, Purpose.PILOT)
    places = rng.random(
        (plane.dimension, int(np.clip(_PILOT_SECONDS / each / _FIRST_HORIZON, *_PILOT_STARTS)))
    )
    follower.horizon = settings.longest or _FIRST_HORIZON
    while True:
        ways, t, *_ = follower(places, rng)
        inside, late = np.mean(ways == STAYS), np.mean(t > follower.horizon / _LONGER)
        is_worthwhile = late > _FEW_LATE or (late and inside * follower.horizon * each < _CHEAP)
        if not t.any():
            is_worthwhile = follower.iterations * each < _FOR_A_FIRST_ESCAPE / _LONGER
        if settings.longest or not (inside and is_worthwhile) or follower.horizon >= _LONGEST:
            break
        follower.horizon *= _LONGER
    if not t.any():
        raise FmcError(
            f"none of {len(t):,} starts in the plane escaped by t = {follower.horizon:,}: check the escape "
            "condition, choose another plane, or raise --longest"
        )
    # Orbits near the boundary live far longer than these, and where none is trapped it costs nothing to wait.
    horizon = follower.horizon if inside or settings.longest else _LONGER**2 * follower.horizon
    seconds = start_seconds(system) + each * (t.mean() + inside * horizon)
    chunk = 2 ** int(
        math.log2(np.clip(min(_TASK_SECONDS / seconds, _TASK_COORDINATES / system.dimension), *_CHUNK))
    )
    pairs = np.zeros((BATCHES, plane.halvings + 1, 3), np.int64)
    return BasinsRun(
        settings=settings, system=system, horizon=horizon, chunk=chunk, pairs=pairs, shares=np.zeros(0)
    )
