"""The tilted walk at one β: its moves, and when it has stalled."""

from typing import ClassVar

from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.wang_landau.controller import WangLandauController
from fmc_core.mcmc.wang_landau.schedule import Schedule
from fmc_core.methods.tilted.ensemble import Tilted, make_tilted
from fmc_core.methods.tilted.moves import length, shift_initial_condition, turn
from fmc_core.methods.tilted.records import BetaRun
from fmc_core.methods.tilted.settings import BetaSettings
from fmc_core.methods.tilted.thresholds import SLOWEST_DIFFUSION


class TiltedContext(RunContext[BetaSettings]):
    MOVES: ClassVar = {
        "shift": shift_initial_condition.FACTORY,
        "turn": turn.FACTORY,
        "length": length.FACTORY,
    }

    def make_ensemble(self) -> Tilted:
        return make_tilted(self.settings, self.system)

    def longest(self, upper: int) -> int:
        return upper


class TiltedController(WangLandauController[BetaSettings]):
    """A walk that gets nowhere only stalls, so that the run goes on to its other βs."""

    def __init__(self, run: BetaRun) -> None:
        super().__init__(run, Schedule(TiltedContext(run.settings, run.system, run.pilot.ln_rho)))
        self._pilot = run.pilot

    def is_hopeless(self) -> bool:
        return bool(self._pilot.why_hopeless)

    def has_met_a_bottleneck(self, least_trip_steps: float) -> bool:
        return least_trip_steps > SLOWEST_DIFFUSION * self.chains.stage.upper**2

    def range_text(self) -> str:
        return f"n < {self.chains.stage.upper}"
