"""Follows the orbits of given places of the plane to their ends."""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.kernels import Kernel
from fmc_core.errors import FmcError
from fmc_core.methods.escape_time.basins.plane import Plane
from fmc_core.methods.escape_time.basins.records import BATCHES, NO_START, STAYS, BasinsRun
from fmc_core.methods.escape_time.basins.settings import BasinsSettings
from fmc_core.methods.escape_time.choice import iteration_seconds, start_seconds
from fmc_core.methods.escape_time.departures import Departures
from fmc_core.methods.escape_time.direct_sampling import DirectSampler
from fmc_core.methods.escape_time.draws import Draws
from fmc_core.methods.escape_time.recording import Recorder
from fmc_core.methods.escape_time.sampler import Escapes, Listener
from fmc_core.statistics.lifetimes import LOG_ENDS, bin_of
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.exit_names import way_names
from fmc_core.systems.protocol import System

_FIRST_HORIZON, _LONGER, _LONGEST = 64, 4, 2**24
_PILOT_SECONDS, _PILOT_STARTS, _FOR_A_FIRST_ESCAPE = 0.02, (512, 16384), 10.0
_FEW_LATE = 1e-3  # of the starts
_CHEAP = 2e-6  # seconds that a start may spend on those inside
_TASK_SECONDS, _TASK_COORDINATES, _CHUNK = 0.5, 2**17, (1024, 2**15)


class Outcomes(NamedTuple):
    ways: np.ndarray
    t: np.ndarray  # 0 for an orbit that has not left
    times: np.ndarray  # empty unless steps have durations
    departures: Departures  # only their exits, in logarithmic bins, and only if they were asked for


def _lay_out(
    blocks: np.ndarray, places: np.ndarray, origin: np.ndarray, sides: np.ndarray, numbered: int
) -> None:
    """Writes the points of the box, and their numbers in that axis. NumPy would take longer than short orbits
    do."""
    lanes, count = blocks.shape[2], places.shape[1]
    for block, first in enumerate(range(0, count, lanes)):
        used = min(lanes, count - first)
        across, up = places[0, first:], places[-1, first:]
        for axis in range(len(origin)):
            start, right, high = origin[axis], sides[0, axis], sides[1, axis]
            for lane in range(used):
                blocks[block, axis, lane] = start + right * across[lane] + high * up[lane]
        for lane in range(used):
            blocks[block, numbered, lane] = first + lane


def _note(
    numbers: np.ndarray,
    t: np.ndarray,
    codes: np.ndarray,
    first_way: np.ndarray,
    into: tuple[np.ndarray, np.ndarray],
) -> None:
    for each in range(len(numbers)):
        number = np.uint64(numbers[each])
        into[0][number], into[1][number] = first_way[np.uint64(codes[each])] if len(codes) else 0, t[each]


class Follower:
    def __init__(self, system: System, plane: Plane, horizon: int) -> None:
        self.system, self.plane, self.horizon, self.iterations = system, plane, horizon, 0
        self._recorder, ways = Recorder(system, extra=1), len(way_names(system))
        self._first_way = (np.arange(ways**2) % ways * bool(system.named_exits)).astype(np.uint8)
        self._sides = np.pad(plane.sides, ((0, 2 - plane.dimension), (0, 0)))
        self._lay_out, self._note = Kernel(_lay_out), Kernel(_note)

    def __call__(self, places: np.ndarray, rng: np.random.Generator, counts_exits: bool = False) -> Outcomes:
        """The places are columns."""
        system, count, outside = self.system, places.shape[1], self.plane.leaves_the_box(places)
        times = np.zeros(count * len(system.duration), np.float32)
        found = Outcomes(np.full(count, STAYS, np.uint8), np.zeros(count, np.int32), times, Departures())
        if len(outside):
            found.ways[outside], is_start = NO_START, np.isin(np.arange(count), outside, invert=True)
            inner = self(places[:, is_start], rng, counts_exits)
            for whole, part in zip(found[:3], inner[:3], strict=True):
                whole[is_start[: len(whole)]] = part
            return found._replace(departures=inner.departures)

        def listen(escapes: Escapes) -> None:
            codes, times, (numbers,) = self._recorder.read(escapes)
            self._note(numbers, escapes.t, codes, self._first_way, found[:2])
            if counts_exits and system.named_exits:
                found.departures.count_exits(system, escapes.bins, codes)
            if len(times):
                found.times[numbers.astype(int)] = times

        def write(blocks: np.ndarray) -> None:
            self._lay_out(
                blocks, np.ascontiguousarray(places), self.plane.origin, self._sides, system.dimension
            )

        sampler = self._recorder.sampler
        assert isinstance(sampler, DirectSampler)
        self.finish(sampler, sampler.of_the_box(count, write, rng), listen)
        return found

    def finish(self, sampler: DirectSampler, draws: Draws, listen: Listener) -> None:
        sampler.finish(draws, np.append(LOG_ENDS[: bin_of(self.horizon)], self.horizon), listener=listen)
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
