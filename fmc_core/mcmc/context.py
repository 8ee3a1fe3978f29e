"""What every rank knows of a run, and the engine, walkers and orders that follow from it."""

from dataclasses import dataclass

import numpy as np

from fmc_core.inputs.settings import SampleSettings
from fmc_core.mcmc.engine import ShadowEngine
from fmc_core.mcmc.engine_protocol import Engine
from fmc_core.mcmc.ensembles import ENSEMBLES
from fmc_core.mcmc.move import Context
from fmc_core.mcmc.moves import all_counts, moves_of
from fmc_core.mcmc.replica import LYAPUNOV, Replica
from fmc_core.mcmc.state import Orders, count_names, make_walker
from fmc_core.mcmc.wang_landau.records import SampleRun, Stage, Survey
from fmc_core.methods.escape_time.exact_engine import ExactEngine
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.probes.stretching import MOST_WHOLE
from fmc_core.systems.protocol import System

_LEAST_STRIDE = 16
_FEW_EXPONENTS = 4


@dataclass(frozen=True)
class Brief:
    settings: SampleSettings
    system: System
    survey: Survey
    bits: int
    stored_directions: int = 0  # of the spectrum, if any orbit has been measured

    @classmethod
    def of(cls, run: SampleRun) -> "Brief":
        widths = (each.sums[LYAPUNOV].shape[-1] for each in run.replicas if LYAPUNOV in each.sums)
        return cls(run.settings, run.system, run.survey, run.bits, next(widths, 0))

    @property
    def directions(self) -> int:
        """One more than the exponents that are reported, since an exponent's error depends on the next."""
        size = self.system.own_dimension
        wanted = self.settings.exponents or (size if size <= MOST_WHOLE else _FEW_EXPONENTS)
        return self.stored_directions or min(wanted + 1, size)

    @property
    def lag(self) -> int:
        """`auto` fits σ to each orbit, by its stretching over all but the last so many iterations.

        Deep orbits differ in it by many powers of e, and one σ(t) would reach only a band of them.
        """
        return min(self.survey.lag, self.settings.t_max) if self.settings.fits_steps else self.settings.t_max

    @property
    def context(self) -> Context:
        return Context(self.settings, self.system, self.survey.rate, self.survey.expanding, self.lag)

    def make_engine(self) -> Engine:
        if self.settings.engine == "exact":
            return ExactEngine(self.context, self.bits)
        ensemble = ENSEMBLES[self.settings.ENSEMBLE](self.settings, self.system)
        return ShadowEngine(self.context, ensemble, moves_of(self.settings))

    def make_replica(self, purpose: Purpose, index: int, batches: int, kept: int) -> Replica:
        size = self.system.dimension
        walker = make_walker(self.settings.t_max, size, batches, kept, all_counts(self.settings))
        return Replica(index, stream(self.settings, purpose, index), walker, np.empty((0, size)))

    def orders(self, stage: Stage) -> Orders:
        # Round trips for one snapshot of each level. Beside the exact engine's steps they cost little.
        trips_each = 4 if self.settings.engine == "shadow" else 0.25
        stride = max(round(trips_each * stage.trip_steps / stage.top), _LEAST_STRIDE)
        return Orders(
            bottom=min(self.survey.bottom, stage.top - 1),
            top=stage.top,
            ln_f=float(stage.ln_f),
            ln_boost=stage.ln_boost,
            unboost=np.exp(-stage.ln_boost),
            snapshot_stride=stride if stage.production and self.settings.TAKES_SNAPSHOTS else 0,
        )


def begin_stage(replica: Replica, stage: Stage, previous_top: int) -> None:
    walker = replica.walker
    walker.ln_rho[:], walker.ln_sigma[:] = stage.ln_rho, stage.ln_sigma + stage.ln_stretch
    walker.tally[:] = walker.rung_mass[:] = walker.stretching[:] = walker.jumps[:] = 0
    for count in count_names(walker.state):
        walker.state[count] = 0
    if stage.top != previous_top:
        walker.state["descending"] = 0
