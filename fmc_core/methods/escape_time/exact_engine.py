"""The exact engine: z_0 in gmpy2, iterated directly, as the paper did. It is the reference.

So it has the paper's move and ensemble written in, and shares only their rules with the compiled loop.
"""

import math
from collections.abc import Iterator, Sequence
from types import SimpleNamespace

import gmpy2
import numpy as np

from fmc_core.mcmc import metropolis
from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.engine import Mix
from fmc_core.mcmc.move import Tuning
from fmc_core.mcmc.state import Place, Replica, Snapshots, StageParameters, State, make_snapshots
from fmc_core.methods.escape_time.moves.isotropic import sigma_rule
from fmc_core.methods.escape_time.settings import SampleSettings
from fmc_core.systems.exact import ExactPoint, ExactSystem
from fmc_core.systems.protocol import System


def exact_works(system: System, bits: int) -> tuple[int, int]:
    """Of a step, and of each iteration in it."""
    iteration = system.dimension * (600 + bits)
    return 10_000 + 4 * iteration, iteration


class ExactEngine:
    def __init__(self, context: RunContext[SampleSettings], bits: int) -> None:
        system, t_max = context.system, context.settings.t_max
        self._context, self._places = context, [Place(t, t, 0, 0.0) for t in range(t_max + 1)]
        self._system = ExactSystem(system, bits)
        self._shape = system.box.shape
        self._snapshots = make_snapshots(t_max, system.dimension)
        self._step_work, self._iteration_work = exact_works(system, bits)

    def follow(self, stage: StageParameters, tuning: Tuning, mixes: Sequence[Mix]) -> None:
        self._stage, self._sigma_rule = stage, sigma_rule(self._context, stage.ln_f)

    def place(self, replica: Replica, orbit: np.ndarray) -> None:
        """Starts the walker where `orbit` starts, if that escapes in time here too."""
        start, upper = list(map(repr, orbit[0].tolist())), len(replica.walker.orbit) - 1
        with self._system.precision():
            t, _ = self._system.orbit(self._system.parse(start), upper)
        if 1 <= t <= upper:
            replica.start, replica.walker.state["t"] = start, t

    def advance(self, replica: Replica, work: int) -> Iterator[Snapshots]:
        fields = replica.walker.state.dtype.names or ()
        state = SimpleNamespace(**dict(zip(fields, replica.walker.state[0].tolist(), strict=True)))
        until = state.work + work
        while state.work < until:
            with self._system.precision():
                taken = self._walk(replica, state, until)
            replica.walker.state[0] = tuple(getattr(state, name) for name in fields)
            if taken:
                yield self._snapshots.first(taken)

    def _walk(self, replica: Replica, state: State, until: int) -> int:
        walker, stage, snapshots, taken = replica.walker, self._stage, self._snapshots, 0
        orbit = self._current_orbit(replica, state)
        while state.work < until and taken < len(snapshots.t):
            t, batch = state.t, state.round_trips % len(walker.tally)
            accepted, trial = self._step(replica, state, orbit[0][: self._context.system.box.dimension])
            if accepted:
                orbit, state.t = trial, len(trial) - 1
                metropolis.count_jump(walker, state.t - t)
                if (slot := metropolis.follow_round_trip(walker, state, stage, self._places[state.t])) >= 0:
                    walker.kept[slot, : len(orbit)] = orbit
                    replica.kept_starts[str(slot)] = self._system.decimals(orbit[0])
            state.steps += 1
            metropolis.count_step(walker, stage, batch, self._places[t], self._places[state.t], accepted)
            if stage.snapshot_stride and state.steps % stage.snapshot_stride == 0:
                snapshots.orbits[taken, : len(orbit)] = orbit
                snapshots.t[taken], snapshots.batch[taken], snapshots.mass[taken] = state.t, batch, 1
                taken += 1
        walker.orbit[: len(orbit)] = orbit
        replica.start = self._system.decimals(orbit[0])
        return taken

    def _step(self, replica: Replica, state: State, start: ExactPoint) -> tuple[bool, list[ExactPoint]]:
        walker, stage, rng, t = replica.walker, self._stage, replica.rng, state.t
        radius, direction = rng.standard_exponential(), rng.standard_normal(len(start))
        length = gmpy2.exp(float(walker.ln_sigma[t])) * (radius / math.sqrt(direction @ direction))
        # A double sets only a step's leading bits; the rest are drawn too.
        parts = zip(start, (self._shape * direction).tolist(), self._system.fractions(rng), strict=True)
        moved = [z + length * along * (1 + low_bits * 2.0**-52) for z, along, low_bits in parts]
        proposed, trial = self._system.orbit(moved, stage.upper)

        accepted = False
        if 1 <= proposed <= stage.upper:
            here, there = self._places[t], self._places[proposed]
            gain = metropolis.ln_target(walker, stage, there) - metropolis.ln_target(walker, stage, here)
            ln_hastings = metropolis.step_length_ratio(walker.ln_sigma[t] - walker.ln_sigma[proposed], radius)
            accepted = bool(metropolis.accepts(gain + ln_hastings, rng))
        if stage.ln_f > 0:
            self._sigma_rule.teach(walker.ln_sigma, t, proposed)
        state.map_iterations += len(trial) - 1
        state.work += self._step_work + self._iteration_work * (len(trial) - 1)
        return accepted, trial

    def _current_orbit(self, replica: Replica, state: State) -> list[ExactPoint]:
        stage = self._stage
        if replica.start:
            return self._system.orbit(self._system.parse(replica.start), stage.upper)[1]
        while True:
            state.t, orbit = self._system.orbit(self._system.uniform_point(replica.rng), stage.upper)
            if 1 <= state.t <= stage.upper:
                return orbit
