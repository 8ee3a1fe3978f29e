"""What advances walkers. The shadow engine runs the compiled loop on pseudo-orbits."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Protocol, cast

import numpy as np

from fmc_core.compiler.audit import audit_of, is_due
from fmc_core.compiler.kernels import Kernel
from fmc_core.compiler.native import NativeSystem, native
from fmc_core.compiler.records import check_methods
from fmc_core.mcmc import loop
from fmc_core.mcmc.ensemble import Ensemble
from fmc_core.mcmc.mixture import mixture
from fmc_core.mcmc.move import Move, MoveFactory, MoveIn, Tuning, Walk
from fmc_core.mcmc.state import Replica, Snapshots, StageParameters, make_snapshots
from fmc_core.systems.protocol import System

Factories = Mapping[str, MoveFactory]
Mix = Mapping[str, int]  # the moves in use, by name, with their steps in each cycle


class Engine(Protocol):
    def follow(self, stage: StageParameters, tuning: Tuning, mixes: Sequence[Mix]) -> None:
        """Begins a stage. The mixes are dealt out to the walkers in turn."""

    def place(self, replica: Replica, orbit: np.ndarray) -> None:
        """Starts the walker on `orbit`, if the engine can."""

    def advance(self, replica: Replica, work: int) -> Iterator[Snapshots]:
        """Does `work` more work, yielding snapshots as they come."""


def plain_work(system: NativeSystem) -> int:
    """Of a step, without what its move adds."""
    return 50 + 3 * system.vectors


class ShadowEngine:
    def __init__(
        self, system: System, longest: int, ensemble: Ensemble, moves: Factories, context: object
    ) -> None:
        check_methods(ensemble, Ensemble)
        self._context, self._ensemble, self._factories = context, ensemble, moves
        self._source, self._system = system, native(system)
        self._calls: Counter[tuple[object, ...]] = Counter()  # of each kernel
        self._trial = np.zeros((longest + 1, system.dimension))
        self._snapshots = make_snapshots(longest, system.dimension)
        self._plain_work = plain_work(self._system)

    def follow(self, stage: StageParameters, tuning: Tuning, mixes: Sequence[Mix]) -> None:
        self._stage = stage
        names = {name for mix in mixes for name in mix}
        factories, context = self._factories, self._context
        made = {name: cast(Move, factories[name].make(context, tuning, stage.ln_f)) for name in names}
        for move in made.values():
            check_methods(move, MoveIn)
        self._resets = [partial(self._factories[name].reset, move) for name, move in made.items()]
        alternates = any(self._factories[name].alternates for name in names)
        self._moves = [mixture([(made[name], mix[name]) for name in mix], alternates) for mix in mixes]
        self._kernels = [Kernel(loop.advance) for _ in mixes]
        self._parts = [{name: made[name] for name in mix} for mix in mixes]

    def place(self, replica: Replica, orbit: np.ndarray) -> None:
        replica.walker.orbit[: len(orbit)], replica.walker.state["t"] = orbit, len(orbit) - 1

    def advance(self, replica: Replica, work: int) -> Iterator[Snapshots]:
        until, turn = int(replica.walker.state["work"][0]) + work, replica.index % len(self._moves)
        ensemble = self._ensemble.serving(replica)
        walk = Walk(self._system, ensemble, self._stage, replica.walker, self._trial, replica.rng)
        for reset in self._resets:
            reset()
        while True:
            taken = self._kernels[turn](walk, self._moves[turn], self._snapshots, self._plain_work, until)
            ensemble.check()
            self._audit(walk, self._parts[turn], taken)
            if taken > 0:
                yield self._snapshots.first(taken)
            if 0 <= taken < len(self._snapshots.t):
                return

    def _audit(self, walk: Walk, moves: Mapping[str, Move], taken: int) -> None:
        """Production is counted apart, so that what it measures is audited from its first call."""
        self._calls[kernel := (*moves, self._stage.ln_f > 0)] += 1
        if not is_due(self._calls[kernel]):
            return
        system, snapshots, t = self._source, self._snapshots, int(walk.walker.state["t"][0])
        audit, orbit = audit_of(system), walk.walker.orbit[: min(t, self._stage.longest) + 1]
        if taken == loop.NO_START:
            if t > self._stage.longest:
                audit.orbits([orbit], last_has_escaped=False)
            return
        seen = (snapshots.orbits[index, : snapshots.t[index] + 1] for index in range(taken))
        audit.orbits(chain([orbit], seen), walk.ensemble.last_has_escaped())
        claims = (each for name, move in moves.items() for each in self._factories[name].carried(move))
        for carried in (*claims, *walk.ensemble.carried(t)):
            audit.tangents(orbit, carried)
