"""Direct sampling that also notes each orbit's way out and the time that it took."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.lanes import LaneFunction, lanes_for
from fmc_core.methods.escape_time.departures import Departures
from fmc_core.methods.escape_time.direct_sampling import DirectSampler, sampler_of
from fmc_core.methods.escape_time.sampler import Escapes, Listener
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, apply, as_number, symbols, with_inputs
from fmc_core.systems.exit_names import way_code
from fmc_core.systems.protocol import System
from fmc_core.systems.step_values import check_values, counted_duration, is_in_range

_NO_NOISE = np.zeros((4, 0), np.uint64)


class WaysOut:
    """Reads the codes of `exit_names.py`. Where the end of a flow's interval does not tell, it is taken
    again."""

    def __init__(self, system: System) -> None:
        self._system = system
        can_repeat = system.has_integrator and system.is_deterministic
        self.needs_last_inside = bool(can_repeat and (system.named_exits or system.has_events))

    @cached_property
    def _again(self) -> LaneFunction:
        watched = self._system.watched
        tests = with_inputs(list(watched.declared_exits.values()), watched.last_state)
        code = with_inputs([way_code(watched)], watched.last_state)
        return LaneFunction(code, watched.dimension, lanes_for(watched.image), tests)

    @cached_property
    def _entering(self) -> LaneFunction:
        return LaneFunction(self._system.last_state, self._system.dimension, lanes_for(self._system.image))

    @cached_property
    def _code(self) -> Callable[[np.ndarray], np.ndarray]:
        return array_function([way_code(self._system)])

    def entries(self, last_inside: np.ndarray) -> np.ndarray:
        return self._entering(last_inside, _NO_NOISE)[0]

    def of_ends(self, last_inside: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return self.settled(self._code(ends)[0], last_inside)

    def settled(self, codes: np.ndarray, last_inside: np.ndarray) -> np.ndarray:
        system = self._system
        if not self.needs_last_inside:
            return np.where(codes < 0, -1 - codes, codes)
        system.check_events(last_inside[:, (is_wild := codes < 0)])
        codes = np.where(is_wild, -1 - codes, codes)
        if system.named_exits and len(unsure := np.flatnonzero(is_wild | system.is_watched)):
            (again,), has_entered = self._again(last_inside[:, unsure], _NO_NOISE)
            codes[unsure[has_entered]] = np.where(again < 0, -1 - again, again)[has_entered]
        return codes


class Recorded(NamedTuple):
    """Of orbits that have just escaped. What the system has no use for is empty."""

    codes: np.ndarray
    times: np.ndarray
    extra: np.ndarray  # rows


class Recorder:
    """Its sampler's orbits carry further coordinates. The first few are the caller's, and never change."""

    def __init__(self, system: System, extra: int = 0) -> None:
        self._system, self._ways, size = system, WaysOut(system), system.dimension
        riders = symbols(0, size + extra)[size:]

        def place(count: int = 1) -> slice:
            return slice(len(riders), len(riders) + count)

        def held(rows: slice) -> list[Expr]:
            return symbols(0, size + rows.stop)[size + rows.start :]

        self._extra, self._code = slice(extra), place(bool(system.named_exits or system.has_events))
        riders += with_inputs([way_code(system)], system.dithered)[: len(held(self._code))]
        self._time = place(len(system.duration))
        riders += [time + counted_duration(system) for time in held(self._time)]
        self._last = place(size * self._ways.needs_last_inside)
        riders += symbols(0, len(held(self._last)))
        # A flag, and the state, of the last step that stayed inside with a value out of its range.
        self._fault = place((1 + size) * bool(system.duration or system.reflectivity))
        if faults := held(self._fault):
            escapes = sum(map(as_number, with_inputs(list(system.exits.values()), system.dithered)))
            is_wrong = ~is_in_range(system) & (escapes < 1)
            now = [as_number(is_wrong), *symbols(0, size)]
            riders += [apply("select", is_wrong, *pair) for pair in zip(now, faults, strict=True)]
        self.sampler = DirectSampler(system, riders) if riders else sampler_of(system)

    def read(self, escapes: Escapes) -> Recorded:
        riders = escapes.riders
        if len(faults := riders[self._fault]) and faults[0].any():
            check_values(self._system, faults[1:, faults[0] > 0])
        codes = self._ways.settled(riders[self._code].ravel(), riders[self._last])
        return Recorded(codes, riders[self._time].ravel(), riders[self._extra])

    def into(self, departures: Departures | None) -> Listener | None:
        def listen(escapes: Escapes) -> None:
            assert departures
            codes, times, _ = self.read(escapes)
            if self._system.named_exits:
                departures.count_exits(self._system, escapes.bins, codes)
            if self._system.duration:
                departures.count_times(escapes.t, times)

        return listen if departures else None


@lru_cache(maxsize=4)
def recorder_of(system: System) -> Recorder:
    return Recorder(system)
