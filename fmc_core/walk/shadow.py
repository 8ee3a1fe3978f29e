"""The shadow engine: the walk on a whole orbit held in doubles, compiled."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fmc_core.compiled.kernels import inlined, kernel
from fmc_core.compiled.native import NativeSystem, exits_taken, expanding_count, load
from fmc_core.compiled.points import store
from fmc_core.systems.protocol import System
from fmc_core.walk import endpoint, isotropic
from fmc_core.walk.isotropic import Scratch
from fmc_core.walk.newton import Newton, make_newton
from fmc_core.walk.orbit import copy_rows, iterate, uniform_point
from fmc_core.walk.products import make_products
from fmc_core.walk.replica import Replica
from fmc_core.walk.rules import count_jump, count_step, follow_round_trip
from fmc_core.walk.state import CYCLE, Box, Snapshots, Tuning, Walker, make_box, make_snapshots


class Costs(NamedTuple):
    """Rough nanoseconds. Decisions rest on these and not on a clock, so that runs can be repeated."""

    step: int
    iteration: int
    swept_row: int
    factored_row: int


def model_costs(native: NativeSystem, expanding: int) -> Costs:
    iteration = 3 + native.instructions // 24
    swept = 4 + iteration + expanding * native.vectors // 3
    return Costs(
        50 + 3 * native.vectors, iteration, swept, expanding * (6 + expanding * native.vectors * 2 // 3)
    )


@inlined
def _start(system: Any, box: Box, walker: Walker, tuning: Tuning, row: np.ndarray, rng: Any) -> None:
    state = walker.state[0]
    while not 1 <= state.t <= tuning.top:
        point = uniform_point(system, box, row, rng)
        store(walker.orbit, 0, point)
        state.t = iterate(system, walker.orbit, 0, point, tuning.top, rng)
    state.rung = exits_taken(system, load(system, walker.orbit, state.t))


@inlined
def _charge_sweeps(system: Any, state: Any, costs: Costs, newton: Newton) -> None:
    marks = newton.marks[0]
    state.map_iterations += marks.swept + marks.factored * expanding_count(system)
    state.work += marks.swept * costs.swept_row + marks.factored * costs.factored_row
    marks.swept = marks.factored = 0


@inlined
def _walk(
    system: Any,
    box: Box,
    walker: Walker,
    tuning: Tuning,
    costs: Costs,
    scratch: Scratch,
    newton: Newton | None,  # None leaves the endpoint move out of the compilation
    snapshots: Snapshots,
    until: int,
    rng: Any,
) -> int:
    """Walks until the work reaches `until` or the snapshots are full. Returns how many were taken."""
    _start(system, box, walker, tuning, scratch.row, rng)
    state = walker.state[0]
    stride, taken = tuning.snapshot_stride, 0
    next_snapshot = (state.steps // stride + 1) * stride if stride else -1
    trips = state.round_trips
    batch = trips % len(walker.tally)

    while state.work < until and taken < len(snapshots.t):
        t, rung = state.t, state.rung
        if newton is not None and state.steps & (CYCLE - 1) < tuning.endpoint_share:
            accepted, proposed, first, changed = endpoint.attempt(
                system, box, walker, tuning, scratch.trial, newton, rng
            )
            _charge_sweeps(system, state, costs, newton)
        else:
            accepted, proposed, first, changed = isotropic.attempt(system, box, walker, tuning, scratch, rng)
            state.work += costs.iteration * (proposed - changed)
        state.map_iterations += min(proposed, tuning.top)
        state.work += costs.step

        if accepted:
            copy_rows(system, scratch.trial, walker.orbit, first, proposed)
            state.t, state.rung = proposed, exits_taken(system, load(system, scratch.trial, proposed))
            scratch.products.valid[0] = min(scratch.products.valid[0], changed)
            if newton is not None:
                newton.marks[0].valid = min(newton.marks[0].valid, changed)
            count_jump(walker, proposed - t)
            slot = follow_round_trip(walker, state, tuning)
            if slot >= 0:
                copy_rows(system, walker.orbit, walker.kept[slot], 0, state.t)
        count_step(walker, state, tuning, batch, t, rung, accepted)

        if state.round_trips != trips:
            trips = state.round_trips
            batch = trips % len(walker.tally)
        if state.steps == next_snapshot:
            copy_rows(system, walker.orbit, snapshots.orbits[taken], 0, state.t)
            snapshots.t[taken], snapshots.batch[taken] = state.t, batch
            snapshots.mass[taken] = tuning.unboost[state.rung]
            taken, next_snapshot = taken + 1, next_snapshot + stride
    return taken


class ShadowEngine:
    def __init__(self, system: System, t_max: int, expanding: list[int]) -> None:
        """With no `expanding` coordinates there is no endpoint move."""
        self._native = NativeSystem(system, len(expanding))
        self._box = make_box(system.box)
        self._costs = model_costs(self._native, len(expanding))
        size = system.dimension
        self._scratch = Scratch(np.zeros((t_max + 1, size)), np.zeros(size), make_products(t_max, self._box))
        self._newton = make_newton(t_max, size, expanding) if expanding else None
        self._snapshots = make_snapshots(t_max, size)
        self.step_work = self._costs.step + 4 * self._costs.iteration

    def place(self, replica: Replica, orbit: np.ndarray) -> None:
        replica.walker.orbit[: len(orbit)], replica.walker.state["t"] = orbit, len(orbit) - 1

    def advance(self, replica: Replica, tuning: Tuning, work: int) -> Iterator[Snapshots]:
        """Does `work` more work, yielding snapshots as they come."""
        until = int(replica.walker.state["work"][0]) + work
        # Walkers that make no endpoint move use the smaller kernel, which compiles sooner.
        newton = self._newton if tuning.endpoint_share else None
        walk = kernel(_walk, f"{self._native.digest}_{newton is not None:d}")
        while True:
            # The caches start empty, so that no walker depends on which one came before it.
            self._scratch.products.valid[:] = 0
            if newton is not None:
                newton.marks[:] = 0
            arguments = (replica.walker, tuning, self._costs, self._scratch, newton, self._snapshots)
            taken = walk(self._native, self._box, *arguments, until, replica.rng)
            if taken:
                yield Snapshots(*(array[:taken] for array in self._snapshots))
            if taken < len(self._snapshots.t):
                return
