"""The tilted ensemble: bin n + 1 holds the orbits that last n iterations, each weighted by exp(β S_n).

So ρ(n + 1) is the partition function Z_n(β). The last row of an orbit looks ahead, and may have escaped.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fmc_core.compiler.audit import Carried, carried_along
from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import NativeSystem, box_dimension, escaped, has_weight, load, native
from fmc_core.compiler.points import dot, store
from fmc_core.errors import FmcError
from fmc_core.mcmc.pseudo_orbits.operations import follow, is_outside
from fmc_core.mcmc.state import Place, Replica, StageParameters, Walker
from fmc_core.methods.tilted.accumulators import COUNT, DOWN, HIGH, LOW, TOTAL, UP, Accumulators
from fmc_core.methods.tilted.settings import BetaSettings
from fmc_core.methods.tilted.tangent_vector import TangentVector, make_tangent_vector
from fmc_core.systems.protocol import System

_STEPS_FOR_A_MEASUREMENT = 3  # which costs as much as a step in length


@inlined
def _chance(ln_ratio: float) -> float:
    """Metropolis's, which is 0 for NaN."""
    if ln_ratio < 0:
        return math.exp(ln_ratio)
    return 1.0 if ln_ratio < math.inf else 0.0


class Tilted(NamedTuple):
    system: NativeSystem
    beta: float
    walkers: int
    units: np.ndarray  # of the box's axes, and their inverses, in which a direction has length 1
    held: TangentVector  # along the walker's orbit
    tried: TangentVector  # along the trial. A move that changes row 0 first calls `aim`.
    sums: Accumulators

    def serving(self, replica: Replica) -> "Tilted":
        return self._replace(sums=Accumulators.of(replica, self.walkers))

    def check(self) -> None:
        if n := self.sums.overflow[0]:
            raise FmcError(
                f"the weight is not finite along a rare orbit of {n} step(s), found at β = {self.beta:g}; "
                "it must be finite wherever orbits go"
            )

    def last_has_escaped(self) -> bool | None:
        return None

    def carried(self, t: int) -> list[Carried]:
        return [carried_along(self.held.carried, self.held.ln_scale, t - 1)]

    @inlined
    def aim(self, kept: float, fresh: float, rng: Generator) -> None:
        """The trial's direction: so much of the walker's, and so much of a Gaussian vector."""
        system, carried = self.system, self.tried.carried
        store(carried, 0, kept * load(system, self.sums.direction, 0))
        if fresh:
            for axis in range(box_dimension(system)):
                carried[0, axis] += fresh * self.units[0, axis] * rng.standard_normal()
            scaled = load(system, carried, 0) * load(system, self.units, 1)
            store(carried, 0, (1 / math.sqrt(dot(scaled, scaled))) * load(system, carried, 0))

    @inlined
    def retrace(self, orbit: np.ndarray, t: int) -> None:
        """Carries the trial's direction along a whole orbit."""
        self.tried.start(load(self.system, orbit, 0))
        for n in range(t - 1):
            self.tried.extend(n, load(self.system, orbit, n))

    @inlined
    def begin(self, orbit: np.ndarray, t: int, rng: Generator) -> None:
        direction = load(self.system, self.sums.direction, 0)
        self.aim(1.0, 0.0 if dot(direction, direction) else 1.0, rng)
        self.retrace(orbit, t)
        self.adopt(orbit, 0, t)

    @inlined
    def complete(self, trial: np.ndarray, first: int, t: int, longest: int, rng: Generator) -> int:
        system, point = self.system, load(self.system, trial, first)
        if is_outside(system, first, point):
            return 0
        if first:
            self.tried.take(self.held, first)
        else:
            self.tried.start(point)
        for n in range(first + 1, t + 1):
            store(trial, n, follow(system, n - 1, point, rng))
            if n < t:
                if escaped(system, load(system, trial, n)):
                    return 0
                self.tried.extend(n - 1, point)
            point = load(system, trial, n)
        return t

    @inlined
    def place(self, orbit: np.ndarray, trial: np.ndarray, first: int, t: int) -> Place:
        total = self.held.total(t - 1) if t - 1 <= first else self.tried.total(t - 1)
        if math.isfinite(total):
            return Place(t, t, 1, self.beta * total)
        if has_weight(self.system):  # a stretch of zero is met only by rounding
            self.sums.overflow[0] = t - 1
        return Place(t, t, 1, math.nan)

    @inlined
    def adopt(self, orbit: np.ndarray, changed: int, t: int) -> None:
        for n in range(changed + 1 if changed else 0, t):
            self.held.take(self.tried, n)
        if changed == 0:
            store(self.sums.direction, 0, load(self.system, self.held.carried, 0))
        if changed < t:
            self.held.extend(t - 1, load(self.system, orbit, t - 1))

    @inlined
    def measure(self, walker: Walker, stage: StageParameters, batch: int) -> None:
        """The mean chances of a step up from one bin and down from the next give their ratio."""
        if stage.ln_f > 0 or walker.state[0].steps % _STEPS_FOR_A_MEASUREMENT:
            return
        t, ln_rho, flux = walker.state[0].t, walker.ln_rho, self.sums.flux
        total = self.held.total(t - 1)
        flux[batch, t, COUNT] += 1
        flux[batch, t, TOTAL] += total
        if t > 1:
            last, reach = total - self.held.total(t - 2), self.sums.reach
            reach[batch, LOW] = max(reach[batch, LOW], -last)
            reach[batch, HIGH] = max(reach[batch, HIGH], last)
            flux[batch, t, DOWN] += _chance(-self.beta * last + ln_rho[t] - ln_rho[t - 1])
        if t == stage.upper:
            self.sums.sample(self.system, walker.orbit, t, total, batch)
        elif not escaped(self.system, load(self.system, walker.orbit, t)):
            gain = self.beta * (self.held.total(t) - total)
            flux[batch, t, UP] += _chance(gain + ln_rho[t] - ln_rho[t + 1])


def make_tilted(settings: BetaSettings, system: System) -> Tilted:
    compiled = native(system)
    held, tried = (make_tangent_vector(compiled, system.units.per_state, settings.t_max) for _ in range(2))
    box = system.units.padded_box
    units = np.array([box, 1 / np.where(box > 0, box, np.inf)])
    sums = Accumulators.blank(0, 0, 0, settings.walkers)
    return Tilted(compiled, settings.beta, settings.walkers, units, held, tried, sums)
