"""The shadow engine: the walk on a whole orbit held in doubles, compiled."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import cast

import numpy as np

from fmc_core.compiler.audit import audit_of, is_due
from fmc_core.compiler.kernels import Kernel
from fmc_core.compiler.native import native
from fmc_core.compiler.records import check_methods
from fmc_core.mcmc import loop
from fmc_core.mcmc.engine_protocol import Mix
from fmc_core.mcmc.ensemble import Ensemble
from fmc_core.mcmc.mixture import mixture
from fmc_core.mcmc.move import Context, Move, MoveIn, Recipe, Tuning, Walk
from fmc_core.mcmc.replica import Replica
from fmc_core.mcmc.state import Orders, Snapshots, make_snapshots


class ShadowEngine:
    def __init__(self, context: Context, ensemble: Ensemble, recipes: Mapping[str, Recipe]) -> None:
        check_methods(ensemble, Ensemble)
        self._context, self._ensemble, self._recipes = context, ensemble, recipes
        self._system = native(context.system)
        self._calls: Counter[tuple[object, ...]] = Counter()  # of each kernel
        t_max, size = context.settings.t_max, context.system.dimension
        self._trial, self._snapshots = np.zeros((t_max + 1, size)), make_snapshots(t_max, size)
        self._plain_work = 50 + 3 * self._system.vectors
        self.step_work = self._plain_work + 4 * self._system.iteration_work

    def follow(self, orders: Orders, tuning: Tuning, mixes: Sequence[Mix]) -> None:
        self._orders = orders
        names = {name for mix in mixes for name in mix}
        made = {
            name: cast(Move, self._recipes[name].make(self._context, tuning, orders.ln_f)) for name in names
        }
        for move in made.values():
            check_methods(move, MoveIn)
        self._resets = [partial(self._recipes[name].reset, move) for name, move in made.items()]
        alternates = any(self._recipes[name].alternates for name in names)
        self._moves = [
            mixture([(made[name], share) for name, share in mix.items()], alternates) for mix in mixes
        ]
        self._kernels = [Kernel(loop.advance) for _ in mixes]
        self._parts = [{name: made[name] for name in mix} for mix in mixes]

    def place(self, replica: Replica, orbit: np.ndarray) -> None:
        replica.walker.orbit[: len(orbit)], replica.walker.state["t"] = orbit, len(orbit) - 1

    def advance(self, replica: Replica, work: int) -> Iterator[Snapshots]:
        until, turn = int(replica.walker.state["work"][0]) + work, replica.index % len(self._moves)
        ensemble = self._ensemble.serving(replica)
        walk = Walk(self._system, ensemble, self._orders, replica.walker, self._trial, replica.rng)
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
        self._calls[kernel := (*moves, self._orders.ln_f > 0)] += 1
        if not is_due(self._calls[kernel]):
            return
        system, snapshots, t = self._context.system, self._snapshots, int(walk.walker.state["t"][0])
        audit, orbit = audit_of(system), walk.walker.orbit[: min(t, self._orders.top) + 1]
        if taken == loop.NO_START:
            if t:
                audit.orbits([orbit], last_has_escaped=False)
            return
        seen = (snapshots.orbits[index, : snapshots.t[index] + 1] for index in range(taken))
        audit.orbits(chain([orbit], seen), walk.ensemble.last_has_escaped())
        claims = (each for name, move in moves.items() for each in self._recipes[name].carried(move))
        for carried in (*claims, *walk.ensemble.carried(t)):
            audit.tangents(orbit, carried)
