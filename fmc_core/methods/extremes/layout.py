"""How the walk holds an orbit, and what a step of it costs.

A row holds a state, the orbit's height so far, and the random numbers that have led to it: digits
for the coordinates that no noise enters, and the noise's normal numbers. Row 0 holds a point of the box.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr
from fmc_core.systems.protocol import System

# Until the burn-in ends, an orbit's height is this times the steps that are left, and so below every score.
# The walk then climbs towards orbits that last the burn-in, however rare those are.
UNSCORED = -1e301
_A_ROW, _A_NUMBER, _AN_OPERATION, _A_CALLED_STEP = 6e-9, 1.5e-9, 6e-11, 2e-7  # seconds


class Layout(NamedTuple):
    size: int  # of the state, or of the box if that has more coordinates. It is also the height's column.
    digits: int
    normals: int
    parts: int  # rows in one step of the system

    @classmethod
    def of(cls, system: System) -> Self:
        _, parts, normals, quiet_axes = system.substep
        return cls(max(system.dimension, system.box.dimension), len(quiet_axes), normals, parts)

    @property
    def width(self) -> int:
        return self.size + 1 + self.digits + self.normals


def row_seconds(system: System) -> float:
    """A rough model, so that what a run does never depends on the clock."""
    layout = Layout.of(system)
    own = _A_ROW + _A_NUMBER * layout.width
    if system.has_equations:
        return own + _AN_OPERATION * system.cost / layout.parts
    return own + (system.seconds_a_step if system.seconds_a_step > 1e-6 else _A_CALLED_STEP)


def values_along(system: System, graphs: Sequence[Expr], orbits: np.ndarray) -> np.ndarray:
    """By (graph, orbit, step). `orbits` have a row for each whole step, and row 0 is taken for a state. A
    graph's second argument is the normal numbers."""
    columns, layout = orbits.reshape(-1, orbits.shape[2]).T, Layout.of(system)
    arguments = columns[: system.dimension], columns[-max(layout.normals, 1) :]
    return array_function(graphs)(*arguments).reshape(len(graphs), *orbits.shape[:2])
