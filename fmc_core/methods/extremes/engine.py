"""Runs some chains for a block of work."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.kernels import Kernel
from fmc_core.errors import FmcError
from fmc_core.methods.extremes import loop
from fmc_core.methods.extremes.chains import Chains, period_ends
from fmc_core.methods.extremes.ladder import Rungs
from fmc_core.methods.extremes.moves import MOVE
from fmc_core.methods.extremes.settings import ExtremesSettings
from fmc_core.methods.extremes.stepping import Stepper
from fmc_core.methods.extremes.steps import Walk
from fmc_core.methods.extremes.tuning import Menu, Yields
from fmc_core.systems.probes.population import place_text
from fmc_core.systems.protocol import System

_advance = Kernel(loop.advance)


class Block(NamedTuple):
    rungs: Rungs
    menu: Menu
    turns: int  # rows that each chain computes, before it finishes its step
    is_finishing: bool = False


class BadScore(FmcError):
    def __init__(self, settings: ExtremesSettings, system: System, state: np.ndarray, value: float) -> None:
        name, place = settings.score.removeprefix("user:"), place_text(system.coordinates, state.tolist())
        super().__init__(f"score {name} is {value} at {place}. It must be finite wherever orbits go")


@lru_cache(maxsize=2)
def stepper_of(system: System) -> Stepper:
    return Stepper(system, system.weight)


def run_block(
    stepper: Stepper, settings: ExtremesSettings, chains: Chains, block: Block, guide: int = 0
) -> Yields:
    layout, system, count = stepper.layout, stepper.system, len(chains)
    yields = Yields(*np.zeros((2, *block.menu.chances.shape), np.int64))
    steps = -(-np.arange(chains.orbits.shape[1]) // layout.parts)
    walk = Walk(
        layout,
        block.rungs,
        block.menu,
        period_ends(settings)[1:].searchsorted(steps),
        block.is_finishing,
        **vars(chains),
        flat_orbits=chains.orbits.reshape(-1),
        trials=np.zeros(chains.orbits.size),
        moves=np.zeros(count, MOVE),
        **yields._asdict(),
    )
    points, flags = stepper.room(count, settings.burn_in, guide)
    lanes = loop.Lanes(
        stepper.code,
        stepper.lanes,
        points.shape[1],
        points.reshape(-1),
        flags,
        stepper.random,
        homes=np.arange(points.size, dtype=np.uint64).reshape(points.shape)[:, 0].flatten(),
        chains=np.arange(count),
        cursors=np.zeros(count, np.uint64),
        turns_left=np.array([block.turns]),
        fault=np.zeros(1 + layout.size),
    )
    rng = np.random.default_rng([int(chains.state["seed"][0]), chains.total("draws")])
    count = loop.NOT_BEGUN
    while count := _advance(walk, lanes, count):
        stepper.step(points, flags, count, rng)
    if lanes.fault[0]:
        raise BadScore(settings, system, lanes.fault[1 : 1 + system.dimension], np.nan)
    return yields
