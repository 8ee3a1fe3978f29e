"""The window move's inner walk: Metropolis steps on the last rows of an orbit, with y held at the first.

A step is aimed so that it shifts one expanding coordinate at a later row, the pivot. The aim is taken along
a blurred copy of the orbit, and the walk's target holds it near that copy, so the steps stay symmetric.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fmc_core.compiler.kernels import inlined, subroutine
from fmc_core.compiler.native import NativeSystem, dimension, fold, load, shortest
from fmc_core.compiler.outline import is_inline
from fmc_core.compiler.points import dot, store
from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.metropolis import accepts, ln_target
from fmc_core.mcmc.move import Walk
from fmc_core.mcmc.pseudo_orbits.newton import Newton, aim, width_of
from fmc_core.mcmc.pseudo_orbits.operations import RANDOM_BITS, copy_rows, random_bits, size_of
from fmc_core.mcmc.state import Place

_CHOICE_BITS = 11  # of a step's random bits, which choose its column
_MOST_ROUNDING = 1.0  # in the units of `aim` over those of `sigmas`: about 1% of the shortest step


def has_cheap_inner_walks(context: RunContext) -> bool:
    """With one expanding direction, plain steps already reach all that they would."""
    return is_inline(context.system) and len(context.expanding) > 1


class Span(NamedTuple):
    """The rows and escape times of one window."""

    cut: int  # the first row
    pivot: int
    lowest: int
    highest: int


class InnerWalk(NamedTuple):
    system: NativeSystem
    steps: int
    sigmas: np.ndarray  # the shortest step, by t − pivot, as a share of the region
    rate: float  # at which they fall
    blur: np.ndarray  # by rows before the pivot
    per_blur: np.ndarray
    extent: np.ndarray  # of the expanding coordinates
    edges: np.ndarray  # of the box
    blurred: np.ndarray
    columns: np.ndarray  # row j is the shift at the cut that moves x_j at the pivot by the region's width
    iteration_work: int
    step_work: int

    @inlined
    def take_aim(self, newton: Newton, orbit: np.ndarray, span: Span, rng: Generator) -> float:
        """Returns the size of the longest column, or 0 if rounding would swamp the shortest steps."""
        system, reach = self.system, 0.0
        if span.pivot == 0:  # y_0 can move too
            copy_rows(system, self.edges, self.columns, 0, len(self.edges) - 1)
            return 1.0
        for n in range(span.cut, span.pivot):
            for axis in range(dimension(system)):
                noise = self.blur[span.pivot - 1 - n, axis] * rng.standard_normal()
                self.blurred[n, axis] = orbit[n, axis] + noise
        rounding = aim(newton, self.blurred, span.cut, span.pivot, self.columns)
        for j in range(width_of(newton)):
            store(self.columns, j, self.extent[j] * load(system, self.columns, j))
            reach = max(reach, size_of(system, load(system, self.columns, j)))
        return reach if rounding < _MOST_ROUNDING * self.sigmas[span.highest - span.pivot] else 0.0

    @inlined
    def ln_blur(self, path: np.ndarray, span: Span) -> float:
        """ln of the chance that `path` would have been blurred to the same copy, but for a constant."""
        system, total = self.system, 0.0
        for n in range(span.cut, span.pivot):
            gap = shortest(system, load(system, self.blurred, n) - load(system, path, n))
            scaled = gap * load(system, self.per_blur, span.pivot - 1 - n)
            total += dot(scaled, scaled)
        return -0.5 * total

    @inlined
    def ln_density(self, walk: Walk, path: np.ndarray, span: Span, place: Place) -> float:
        """The inner walk's target."""
        return ln_target(walk.walker, walk.stage, place) + self.ln_blur(path, span)

    @subroutine
    def run(self, walk: Walk, path: np.ndarray, span: Span, here: Place) -> Place:
        """Moves `path`, and returns where it ends."""
        system, ensemble, stage, walker, trial, rng = walk
        cut, pivot, lowest, highest = span
        ln_blur, iterations = self.ln_blur(path, span), 0
        choices = len(self.extent) if pivot else len(self.edges)
        for _ in range(self.steps):
            bits = random_bits(rng)
            column = (bits & (1 << _CHOICE_BITS) - 1) * choices >> _CHOICE_BITS
            centred = ((bits >> _CHOICE_BITS) + 0.5) * 2.0 ** (_CHOICE_BITS + 1 - RANDOM_BITS) - 1
            length = self.sigmas[here.t - pivot] / centred  # Pareto's law, with either sign
            start = load(system, path, cut) + length * load(system, self.columns, column)
            store(trial, cut, fold(system, cut, start))
            t = ensemble.complete(trial, cut, here.t, highest, rng)
            iterations += t - cut
            if not (lowest <= t <= highest and abs(length) >= self.sigmas[t - pivot]):
                continue
            there = ensemble.place(path, trial, cut, t)
            gain = ln_target(walker, stage, there) - ln_target(walker, stage, here)
            if accepts(gain - self.rate * (t - here.t), rng):
                ln_blur_there = self.ln_blur(trial, span)
                if accepts(ln_blur_there - ln_blur, rng):
                    copy_rows(system, trial, path, cut, t)
                    here, ln_blur = there, ln_blur_there
        walker.state[0].map_iterations += iterations
        walker.state[0].work += iterations * self.iteration_work + self.steps * self.step_work
        return here
