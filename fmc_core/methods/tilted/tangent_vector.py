"""One direction v carried along an orbit, and the sum S_n that a tilted run weighs the orbit by."""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.compiler import native
from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import NativeSystem, has_weight, load, tangent
from fmc_core.compiler.points import Point, dot, store
from fmc_core.mcmc.pseudo_orbits.operations import size_of
from fmc_core.mcmc.pseudo_orbits.products import RESCALE_AT, rough_log


class TangentVector(NamedTuple):
    """Row n of each array depends on the orbit's rows before n."""

    system: NativeSystem
    per_unit: np.ndarray  # of each coordinate, in a length
    carried: np.ndarray  # DFⁿ v, over exp(ln_scale)
    ln_scale: np.ndarray
    ln_peak: np.ndarray  # roughly, ln of the largest size so far
    sums: np.ndarray  # of the user's weight. For the stretch, −ln of the length that v has as a state.

    @inlined
    def start(self, point: Point) -> None:
        """From the direction that stands in row 0."""
        system, direction = self.system, load(self.system, self.carried, 0)
        self.ln_peak[0] = rough_log(size_of(system, direction))
        offset = native.state_offset(system, 0, point, direction)
        self.sums[0] = 0.0 if has_weight(system) else -self.ln_length(offset)

    @inlined
    def extend(self, n: int, point: Point) -> None:
        """Row n + 1, given z_n."""
        system = self.system
        self.sums[n + 1] = self.sums[n] + self.weight_at(n, point)
        carried, ln_scale = tangent(system, n, point, load(system, self.carried, n)), self.ln_scale[n]
        size = size_of(system, carried)
        self.ln_peak[n + 1] = max(self.ln_peak[n], ln_scale + rough_log(size))
        if size > 0 and not 1 / RESCALE_AT < size < RESCALE_AT:
            carried, ln_scale = (1 / size) * carried, ln_scale + math.log(size)
        store(self.carried, n + 1, carried)
        self.ln_scale[n + 1] = ln_scale

    @inlined
    def weight_at(self, n: int, point: Point) -> float:
        """The user's, or 0."""
        system = self.system
        return native.weight_of(system, native.state_of(system, n, point)) if has_weight(system) else 0.0

    @inlined
    def total(self, n: int) -> float:
        """S_n."""
        if n == 0:
            return 0.0
        if has_weight(self.system):
            return self.sums[n]
        return self.sums[n] + self.ln_scale[n] + self.ln_length(load(self.system, self.carried, n))

    @inlined
    def ln_length(self, offset: Point) -> float:
        scaled = offset * load(self.system, self.per_unit, 0)
        return math.log(dot(scaled, scaled)) / 2

    @inlined
    def take(self, other: "TangentVector", n: int) -> None:
        store(self.carried, n, load(self.system, other.carried, n))
        self.ln_scale[n], self.ln_peak[n], self.sums[n] = other.ln_scale[n], other.ln_peak[n], other.sums[n]

    @inlined
    def last_row_below(self, ln_size: float, last: int) -> int:
        """Up to `last`, with a peak below `ln_size`; or 0."""
        while last > 0 and self.ln_peak[last] >= ln_size:
            last -= 1
        return last


def make_tangent_vector(system: NativeSystem, per_unit: np.ndarray, t_max: int) -> TangentVector:
    return TangentVector(system, per_unit, np.zeros((t_max + 1, system.dimension)), *np.zeros((3, t_max + 1)))
