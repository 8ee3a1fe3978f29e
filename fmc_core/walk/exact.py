"""The exact engine: z_0 in gmpy2, iterated directly, as the paper did. It is the reference."""

import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import gmpy2
import numpy as np

from fmc_core.systems.exact import ExactPoint, ExactSystem
from fmc_core.systems.protocol import System
from fmc_core.walk.replica import Replica
from fmc_core.walk.rules import (
    accepts,
    count_jump,
    count_step,
    follow_round_trip,
    learn_sigma,
    ln_weight,
    step_length_ratio,
)
from fmc_core.walk.state import STATE, Snapshots, Tuning, make_snapshots


class ExactEngine:
    def __init__(self, system: System, t_max: int, bits: int) -> None:
        self._map = ExactSystem(system, bits)
        self._snapshots = make_snapshots(t_max, system.dimension)
        self._iteration_work = system.dimension * (600 + bits)
        self.step_work = 10_000 + 4 * self._iteration_work

    def place(self, replica: Replica, orbit: np.ndarray) -> None:
        """Starts the walker where `orbit` starts, if that escapes in time here too."""
        start, top = list(map(repr, orbit[0].tolist())), len(replica.walker.orbit) - 1
        with self._map.precision():
            t, _ = self._map.orbit(self._map.parse(start), top)
        if 1 <= t <= top:
            replica.start, replica.walker.state["t"] = start, t

    def advance(self, replica: Replica, tuning: Tuning, work: int) -> Iterator[Snapshots]:
        """Does `work` more work, yielding snapshots as they come."""
        fields = STATE.names or ()
        state = SimpleNamespace(**dict(zip(fields, replica.walker.state[0].tolist(), strict=True)))
        until = state.work + work
        while state.work < until:
            with self._map.precision():
                taken = self._walk(replica, state, tuning, until)
            replica.walker.state[0] = tuple(getattr(state, name) for name in fields)
            if taken:
                yield Snapshots(*(array[:taken] for array in self._snapshots))

    def _walk(self, replica: Replica, state: Any, tuning: Tuning, until: int) -> int:
        walker, snapshots, taken = replica.walker, self._snapshots, 0
        orbit = self._current_orbit(replica, state, tuning)
        while state.work < until and taken < len(snapshots.t):
            t, batch = state.t, state.round_trips % len(walker.tally)
            accepted, trial = self._step(replica, state, tuning, orbit[0])
            if accepted:
                orbit, state.t = trial, len(trial) - 1
                count_jump(walker, state.t - t)
                if (slot := follow_round_trip(walker, state, tuning)) >= 0:
                    walker.kept[slot, : len(orbit)] = orbit
                    replica.kept_starts[str(slot)] = self._map.decimals(orbit[0])
            count_step(walker, state, tuning, batch, t, 0, accepted)
            if tuning.snapshot_stride and state.steps % tuning.snapshot_stride == 0:
                snapshots.orbits[taken, : len(orbit)] = orbit
                snapshots.t[taken], snapshots.batch[taken], snapshots.mass[taken] = state.t, batch, 1
                taken += 1
        walker.orbit[: len(orbit)] = orbit
        replica.start = self._map.decimals(orbit[0])
        return taken

    def _step(
        self, replica: Replica, state: Any, tuning: Tuning, start: ExactPoint
    ) -> tuple[bool, list[ExactPoint]]:
        walker, rng, t = replica.walker, replica.rng, state.t
        radius, direction = rng.standard_exponential(), rng.standard_normal(len(start))
        length = gmpy2.exp(float(walker.ln_sigma[t])) * (radius / math.sqrt(direction @ direction))
        # A double sets only a step's leading bits; the rest are drawn too.
        parts = zip(start, direction.tolist(), self._map.fractions(rng), strict=True)
        moved = [z + length * along * (1 + low_bits * 2.0**-52) for z, along, low_bits in parts]
        proposed, trial = self._map.orbit(moved, tuning.top)

        accepted = False
        if 1 <= proposed <= tuning.top:
            gain = ln_weight(walker, tuning, proposed, 0) - ln_weight(walker, tuning, t, 0)
            ln_hastings = step_length_ratio(walker.ln_sigma[t] - walker.ln_sigma[proposed], radius)
            accepted = bool(accepts(gain + ln_hastings, rng))
        if tuning.ln_f > 0:
            learn_sigma(walker, tuning, t, proposed)
        state.map_iterations += len(trial) - 1
        state.work += self.step_work + self._iteration_work * (len(trial) - 1)
        return accepted, trial

    def _current_orbit(self, replica: Replica, state: Any, tuning: Tuning) -> list[ExactPoint]:
        if replica.start:
            return self._map.orbit(self._map.parse(replica.start), tuning.top)[1]
        while True:
            state.t, orbit = self._map.orbit(self._map.uniform_point(replica.rng), tuning.top)
            if 1 <= state.t <= tuning.top:
                return orbit
