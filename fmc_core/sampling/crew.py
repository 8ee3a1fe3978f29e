"""The walkers of one rank, and how a stage's orders reach them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fmc_core.sampling.measuring import Measurer, Observable
from fmc_core.sampling.records import Stage, Survey
from fmc_core.sampling.weights import ln_sigma_limit, stretch_lag
from fmc_core.settings.run import SampleSettings
from fmc_core.systems.protocol import System
from fmc_core.walk.exact import ExactEngine
from fmc_core.walk.orbit import RANDOM_BITS
from fmc_core.walk.replica import Replica
from fmc_core.walk.shadow import ShadowEngine
from fmc_core.walk.state import COUNTS, Tuning

_SIGMA_PACE = 2.0  # on the ladder, σ learns this much faster than ρ
_BOLDNESS = 2.0  # `auto` lets P(t' < t) reach this multiple of P(t' = t); the paper's rule has 1
_LEAST_STRIDE = 16


@dataclass(frozen=True)
class Brief:
    """What every rank knows of a run."""

    settings: SampleSettings
    system: System
    survey: Survey
    bits: int

    def make_engine(self) -> ShadowEngine | ExactEngine:
        if self.settings.engine == "exact":
            return ExactEngine(self.system, self.settings.t_max, self.bits)
        return ShadowEngine(
            self.system, self.settings.t_max, self.survey.expanding if self.settings.tuned else []
        )

    def tuning(self, stage: Stage, index: int) -> Tuning:
        settings = self.settings
        sigma_step = stage.ln_f * (_SIGMA_PACE if settings.schedule == "auto" else 1)
        boldness = _BOLDNESS if settings.tuned else 1
        # Round trips for one snapshot of each level. Beside the exact engine's steps they cost little.
        trips_each = 4 if settings.engine == "shadow" else 0.25
        stride = max(round(trips_each * stage.trip_steps / stage.top), _LEAST_STRIDE)
        return Tuning(
            bottom=min(self.survey.bottom, stage.top - 1),
            top=stage.top,
            ln_f=float(stage.ln_f),
            sigma_up=float(sigma_step * boldness),
            sigma_down=float(sigma_step),
            ln_sigma_limit=ln_sigma_limit(self.system),
            tail=float(stage.tail),
            lag=stretch_lag(settings, self.survey),
            diagonal_steps=settings.tuned and self.system.dimension <= RANDOM_BITS,
            ln_boost=stage.ln_boost,
            unboost=np.exp(-stage.ln_boost),
            endpoint_share=stage.endpoint_shares[index % 2],
            endpoint_size=float(stage.endpoint_size),
            snapshot_stride=stride if stage.production else 0,
        )


def begin_stage(replica: Replica, stage: Stage, previous_top: int) -> None:
    walker = replica.walker
    walker.ln_rho[:], walker.ln_sigma[:] = stage.ln_rho, stage.ln_sigma + stage.ln_stretch
    walker.tally[:] = walker.rung_mass[:] = walker.stretching[:] = walker.jumps[:] = 0
    for count in COUNTS:
        walker.state[count] = 0
    if stage.top != previous_top:
        walker.state["descending"] = 0


class Crew:
    def __init__(
        self, brief: Brief, stage: Stage, replicas: list[Replica], observables: Mapping[str, Observable]
    ) -> None:
        self.replicas, self._brief = replicas, brief
        self._engine = brief.make_engine()
        self._measurer = Measurer(brief.system, brief.settings.walkers, observables)
        self._follow(stage)

    def begin(self, stage: Stage) -> None:
        for replica in self.replicas:
            self._measurer.try_observables(replica)
            begin_stage(replica, stage, self._top)
        self._follow(stage)

    def advance(self, work: int) -> None:
        """Gives each walker `work` to do."""
        for replica in self.replicas:
            for snapshots in self._engine.advance(replica, self._tunings[replica.index % 2], work):
                self._measurer.add(replica, snapshots)

    def _follow(self, stage: Stage) -> None:
        self._top, self._tunings = stage.top, [self._brief.tuning(stage, parity) for parity in (0, 1)]
