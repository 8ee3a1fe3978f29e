"""A second ensemble and a move for it, with no edit to the package. As a script: FOLDER ROUND_TRIPS.

Level n holds the starts that last n iterations, each weighted by its stretch to the power −β.
"""

import math
import sys
from pathlib import Path
from typing import NamedTuple

from fmc_core.compiled.kernels import inlined
from fmc_core.compiled.native import NativeSystem, box, load, native, tangent
from fmc_core.compiled.points import magnitude
from fmc_core.ensembles.registry import ENSEMBLES
from fmc_core.moves.protocol import Proposal, Recipe
from fmc_core.moves.registry import MOVES
from fmc_core.preparing import prepare_sample
from fmc_core.sampling import flat, mixing
from fmc_core.sampling.control import Control
from fmc_core.sampling.director import start_run
from fmc_core.sampling.world import World
from fmc_core.settings.run import SampleSettings
from fmc_core.storage.checkpoints import find_run, save_run
from fmc_core.walk.orbit import iterate, uniform_point
from fmc_core.walk.state import CYCLE, Place

BETA, HORIZON = -1.0, 6


class Survival(NamedTuple):
    system: NativeSystem
    beta: float

    @inlined
    def level(self, trial, first, t, longest, rng):
        if t > longest:
            return longest + 1
        return t if iterate(self.system, trial, first, t, rng) > t else 0

    @inlined
    def place(self, orbit, trial, first, t):
        offset = load(self.system, box(self.system).diagonal, 0)
        for n in range(t):
            offset = tangent(self.system, n, load(self.system, orbit if n < first else trial, n), offset)
        return Place(t, 1, -self.beta * math.log(magnitude(offset)))


class Redraw(NamedTuple):
    """A fresh start, one level up or down."""

    up: float = 0.5

    @inlined
    def propose(self, walk):
        asked = walk.walker.state[0].t + (1 if walk.rng.random() < self.up else -1)
        uniform_point(walk.system, walk.trial[0], walk.rng)
        return Proposal(walk.ensemble.level(walk.trial, 0, asked, walk.orders.top, walk.rng), 0, 0, 0.0)

    @inlined
    def confirm(self, walk, proposal):
        return proposal

    @inlined
    def forget(self, row):
        pass


def walk(folder, round_trips):
    ENSEMBLES["survival"] = lambda settings, system: Survival(native(system), BETA)
    MOVES["redraw"] = Recipe(lambda *_: Redraw())
    SampleSettings.ENSEMBLE = "survival"
    mixing.first_shares = lambda settings: {"endpoint": [0, 0], "redraw": [CYCLE, CYCLE]}

    world, run = World(), None
    settings = {"t_max": HORIZON, "round_trips": round_trips, "moves": "endpoint"}
    if world.is_root:
        folder.mkdir(exist_ok=True)
        prepared = prepare_sample("tent", {}, settings)
        run = find_run(folder) or start_run(prepared.settings, prepared.system, None)
        run.settings = prepared.settings
    flat.walk(run, {}, world, Control(lambda run: None, lambda progress: None, math.inf))
    if run:
        save_run(folder, run)


if __name__ == "__main__":
    walk(Path(sys.argv[1]), sys.argv[2])
