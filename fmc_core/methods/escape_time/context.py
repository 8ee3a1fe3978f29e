"""The escape-time walk: an orbit's bin is its escape time. Its moves, engines and measurements."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fmc_core.compiler.native import native
from fmc_core.mcmc.context import Measurer, RunContext
from fmc_core.mcmc.engine import Engine
from fmc_core.mcmc.wang_landau.records import Stage
from fmc_core.methods.escape_time.ensemble import EscapeTime
from fmc_core.methods.escape_time.exact_engine import ExactEngine, exact_works
from fmc_core.methods.escape_time.measuring import OrbitMeasurer
from fmc_core.methods.escape_time.moves import endpoint, isotropic, lot, window
from fmc_core.methods.escape_time.records import Pilot
from fmc_core.methods.escape_time.settings import SampleSettings
from fmc_core.systems.lookup import Observable
from fmc_core.systems.probes.sites import MOST_WHOLE, mended_population
from fmc_core.systems.protocol import System

_LEAST_STRIDE = 16
_FEW_EXPONENTS = 4
_BOOSTED_APART = 8  # levels of a lattice. By then its exit multiplicities have forgotten the box.


@dataclass(frozen=True, kw_only=True)
class EscapeContext(RunContext[SampleSettings]):
    MOVES: ClassVar = {"window": window.FACTORY, "endpoint": endpoint.FACTORY, "isotropic": isotropic.FACTORY}
    LARGEST_SLOPE = 0.0

    pilot: Pilot
    bits: int  # 0 in the shadow engine
    stored_directions: int = 0  # of the spectrum, if any orbit has been measured

    @staticmethod
    def of(
        settings: SampleSettings, system: System, pilot: Pilot, bits: int, width: int = 0
    ) -> "EscapeContext":
        # `auto` fits σ to each orbit. Deep orbits differ in their stretching by many powers of e, and one
        # σ(t) would reach only a band of them.
        lag = min(pilot.lag, settings.t_max) if settings.fits_steps else settings.t_max
        mended = mended_population(system)
        ln_rho = pilot.first_guess(mended.ln_rho(settings.t_max) if mended else None)
        guesses = (ln_rho, pilot.rate, pilot.expanding, pilot.lower, lag, settings.tuned)
        shares = mended.multiplicities()[: min(settings.t_max, _BOOSTED_APART)] if mended else None
        kind = _AbsorbingContext if system.absorbed else EscapeContext
        return kind(settings, system, *guesses, shares, pilot=pilot, bits=bits, stored_directions=width)

    def make_ensemble(self) -> EscapeTime:
        return EscapeTime(native(self.system))

    def longest(self, upper: int) -> int:
        return upper

    @property
    def bins(self) -> np.ndarray:
        return self.pilot.bins

    @property
    def ln_sigma(self) -> np.ndarray:
        ln_width = math.log(self.system.box.widths.max())
        return ln_width + np.minimum(-1.5, 1 - self.rate * np.arange(len(self.ln_rho)))

    @property
    def step_work(self) -> int:
        return exact_works(self.system, self.bits)[0] if self.bits else super().step_work

    def make_engine(self) -> Engine:
        return ExactEngine(self, self.bits) if self.bits else super().make_engine()

    def snapshot_stride(self, stage: Stage) -> int:
        # Round trips for one snapshot of each t. Beside the exact engine's steps they cost little, and where
        # steps have durations κ rests on them.
        trips_each = 0.25 if self.bits else 1 if self.system.duration else 4
        return max(round(trips_each * stage.trip_steps / stage.upper), _LEAST_STRIDE)

    def make_measurer(self, observables: Mapping[str, Observable]) -> Measurer:
        size = self.system.rays.own_dimension
        wanted = self.settings.exponents or (size if size <= MOST_WHOLE else _FEW_EXPONENTS)
        # One direction more than the exponents that are reported, since each one's error depends on the next.
        return OrbitMeasurer(self, self.stored_directions or min(wanted + 1, size), observables)


class _AbsorbingContext(EscapeContext):
    MOVES: ClassVar = EscapeContext.MOVES | {"lot": lot.FACTORY}
