"""Cached products M_n = DF(z_{n-1})···DF(z_0), which make a step's cost independent of t.

For most of a deep orbit a step is so small that the map is linear across it, so one multiplication by
M_n carries it there. For a large system that would cost more than the orbit, so only M_n times a few fixed
probes is kept, which tells its size, and a step is carried along the orbit.
"""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import NativeSystem, carried_columns, dimension, load, tangent, zero
from fmc_core.compiler.points import Point, store
from fmc_core.mcmc.pseudo_orbits.operations import LINEAR, size_of

# The two times that matter: until which a typical step stays below rounding, and until which it is linear.
ROUNDING_ENDS, LINEAR_ENDS = range(2)
LN_LIMITS = (math.log(2e-16), math.log(LINEAR))
RESCALE_AT = 1e100


class Step(NamedTuple):
    """A shift of z_0 by radius·σ, which may be far below the range of a double."""

    direction: np.ndarray
    radius: float
    ln_sigma: float


class Products(NamedTuple):
    system: NativeSystem
    columns: np.ndarray  # row n·C + j is column or probe j of C at time n, over exp(ln_scale[n])
    shares: np.ndarray  # of each column in a step, which has the box's proportions
    ln_scale: np.ndarray  # kept apart, since M_n overflows a double near n = 500
    ln_size: np.ndarray  # roughly, ln |M_n|
    ln_peak: np.ndarray  # the running maximum of ln_size
    valid: np.ndarray  # one number: M_0 .. M_valid fit the walker's orbit
    times: np.ndarray  # the two times, as last found
    power: np.ndarray  # the last exponent, and e to that power

    @inlined
    def extend(self, orbit: np.ndarray, n: int) -> None:
        """M_{n+1} from M_n."""
        system = self.system
        size = carried_columns(system)
        point = load(system, orbit, n)
        largest = 1e-300
        for row in range(n * size, (n + 1) * size):
            column = tangent(system, n, point, load(system, self.columns, row))
            store(self.columns, row + size, column)
            largest = max(largest, self.shares[row - n * size] * size_of(system, column))
        self.ln_scale[n + 1] = self.ln_scale[n]
        self.ln_size[n + 1] = self.ln_scale[n] + rough_log(largest)
        self.ln_peak[n + 1] = max(self.ln_peak[n], self.ln_size[n + 1])
        if not 1 / RESCALE_AT < largest < RESCALE_AT:
            self.ln_scale[n + 1] += math.log(largest)
            for row in range((n + 1) * size, (n + 2) * size):
                store(self.columns, row, (1 / largest) * load(system, self.columns, row))
        self.valid[0] = n + 1

    @inlined
    def ln_stretch(self, orbit: np.ndarray, n: int) -> float:
        """ln |M_n|, and 0 before the orbit begins."""
        if n <= 0:
            return 0.0
        while self.valid[0] < n:
            self.extend(orbit, self.valid[0])
        return self.ln_size[n] - self.ln_size[0]

    @inlined
    def is_never_linear(self, ln_sigma: float) -> bool:
        """Whether a step of length σ is past the limit at time 0, and so on every orbit."""
        return self.ln_peak[0] >= LN_LIMITS[LINEAR_ENDS] - ln_sigma

    @inlined
    def find_time(self, orbit: np.ndarray, t: int, ln_sigma: float, which: int) -> int:
        """The last time up to t at which a step of length σ is still below its limit."""
        room = LN_LIMITS[which] - ln_sigma
        if self.ln_peak[0] >= room:
            return 0
        n = min(self.times[which], self.valid[0], t)
        while self.ln_peak[n] >= room:
            n -= 1
        while n < t:
            if n == self.valid[0]:
                self.extend(orbit, n)
            if self.ln_peak[n + 1] >= room:
                break
            n += 1
        self.times[which] = n
        return n

    @inlined
    def exp(self, exponent: float) -> float:
        """The paper's σ seldom changes from step to step, and an accepted step is carried twice."""
        if exponent != self.power[0]:
            self.power[0], self.power[1] = exponent, math.exp(exponent)
        return self.power[1]

    @inlined
    def carry(self, orbit: np.ndarray, n: int, step: Step) -> Point:
        """The step's offset at time n."""
        system = self.system
        if n == 0:
            return step.radius * self.exp(step.ln_sigma) * load(system, step.direction, 0)
        size, ln_scale = dimension(system), self.ln_scale
        if carried_columns(system) == size:
            offset = zero(system)
            for axis in range(size):
                offset = offset + step.direction[axis] * load(system, self.columns, n * size + axis)
        else:
            offset = math.exp(-ln_scale[0]) * load(system, step.direction, 0)
            for row in range(n):
                offset = tangent(system, row, load(system, orbit, row), offset)
                if ln_scale[row + 1] != ln_scale[row]:
                    offset = math.exp(ln_scale[row] - ln_scale[row + 1]) * offset
        return step.radius * self.exp(step.ln_sigma + ln_scale[n]) * offset


def make_products(system: NativeSystem, t_max: int) -> Products:
    size, count, rows = system.dimension, system.facts.carried_columns, t_max + 1
    widths = system.box.widths
    is_start, per_unit, shape = widths > 0, 8 / widths.max(), widths / widths.max()
    probes = shape * np.random.default_rng(0).standard_normal((count, size)) / math.sqrt(is_start.sum())
    columns = np.zeros((rows * count, size))
    columns[:count] = (np.eye(size) if count == size else probes) * is_start / per_unit
    ln_scale = np.full(rows, math.log(per_unit))
    shares, logs = shape if count == size else np.ones(count), np.array([ln_scale] * 3)
    valid, times = np.zeros(1, np.int64), np.zeros(2, np.int64)
    return Products(system, columns, shares, logs[0], logs[1], logs[2], valid, times, np.array([0.0, 1.0]))


@inlined
def rough_log(value: float) -> float:
    """A double's bits are its logarithm, at most 0.06 too low, which is plenty for choosing a step."""
    return (np.float64(value).view(np.int64) * 2.0**-52 - 1023) * math.log(2)
