"""Finds the shifts at one row of an orbit, the cut, that each move one expanding coordinate at a later one.

The aim is taken along the centres of the cells of a grid in which the orbit's rows lie. It is therefore the
same for all orbits that keep to those cells, and steps between such orbits are symmetric.
"""

from typing import NamedTuple

import numpy as np

from fmc_core.compiler.kernels import inlined, subroutine
from fmc_core.compiler.matrices import Elimination, make_elimination
from fmc_core.compiler.native import NativeSystem, dimension, load, tangent
from fmc_core.compiler.points import magnitude, store
from fmc_core.mcmc.pseudo_orbits.operations import size_of

_CELL = 0.2  # of the region, just before the pivot. Earlier cells shrink as the slowest steps do.


class Aim(NamedTuple):
    system: NativeSystem
    axes: np.ndarray  # the expanding coordinates
    widths: np.ndarray  # the region's in those, and 0 in the rest
    cells: np.ndarray  # their sizes, by rows before the pivot
    per_cell: np.ndarray
    centres: np.ndarray
    units: np.ndarray  # row j is the region's width in x_j
    elimination: Elimination
    columns: np.ndarray  # row j is the shift at the cut that moves x_j at the pivot by the region's width

    @subroutine
    def take(self, path: np.ndarray, cut: int, pivot: int, grid: float) -> float:
        """`grid` places the cells' walls. Returns the most that any x grows from the cut to the pivot."""
        system, rows = self.system, self.elimination.rows
        for n in range(cut, pivot):
            for axis in range(dimension(system)):
                cell = np.floor(path[n, axis] * self.per_cell[pivot - 1 - n, axis] + grid)
                self.centres[n, axis] = (cell + 0.5 - grid) * self.cells[pivot - 1 - n, axis]
        growth = 0.0
        for j in range(len(rows)):
            offset = load(system, self.units, j)
            for n in range(cut, pivot):
                offset = tangent(system, n, load(system, self.centres, n), offset)
            growth = max(growth, size_of(system, offset) / 8)
            store(rows[j], 0, offset)
        self.elimination.invert(system, len(rows))
        for j in range(len(rows)):
            column = load(system, self.widths, 0) * load(system, rows[j], 0)
            store(self.columns, j, self.widths[self.axes[j]] * column)
        return growth

    @inlined
    def holds_for(self, path: np.ndarray, cut: int, pivot: int) -> bool:
        """Whether `path` keeps to the cells."""
        system = self.system
        for n in range(pivot - 1, cut - 1, -1):  # a step is longest in the last
            gap = load(system, path, n) - load(system, self.centres, n)
            if magnitude(gap * load(system, self.per_cell, pivot - 1 - n)) > 0.5:
                return False
        return True


def make_aim(system: NativeSystem, axes: list[int], longest: int, rows: int, slowest: float) -> Aim:
    """For at most so many `rows` from the cut to the pivot."""
    extent, size = system.box.extent, system.dimension
    cells = _CELL * extent * np.exp(-slowest * np.arange(rows))[:, None]
    return Aim(
        system=system,
        axes=np.array(axes, np.uint64),
        widths=extent * np.isin(np.arange(size), axes),
        cells=cells,
        per_cell=1 / cells,
        centres=np.zeros((longest + 1, size)),
        units=np.diag(extent)[axes],
        elimination=make_elimination(size, axes, np.ones(len(axes))),
        columns=np.zeros((size, size)),
    )
