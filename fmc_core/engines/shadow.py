"""The shadow engine: the walk on a whole orbit held in doubles, compiled."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np

from fmc_core.compiled.kernels import Kernel
from fmc_core.compiled.native import native
from fmc_core.compiled.records import check_methods
from fmc_core.engines import loop
from fmc_core.engines.mixture import mixture
from fmc_core.engines.protocol import Mix
from fmc_core.ensembles.protocol import Ensemble
from fmc_core.moves.protocol import Context, Move, MoveIn, Recipe, Tuning, Walk
from fmc_core.walk.replica import Replica
from fmc_core.walk.state import Orders, Snapshots, make_snapshots


class ShadowEngine:
    def __init__(self, context: Context, ensemble: Ensemble, recipes: Mapping[str, Recipe]) -> None:
        check_methods(ensemble, Ensemble)
        self._context, self._ensemble, self._recipes = context, ensemble, recipes
        self._system = native(context.system)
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
            if taken:
                yield self._snapshots.first(taken)
            if taken < len(self._snapshots.t):
                return
