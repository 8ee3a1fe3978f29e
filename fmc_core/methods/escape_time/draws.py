"""How far some starts of direct sampling have come. A checkpoint holds this, so it needs no Numba."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Cursor(NamedTuple):
    waiting: int  # starts that have not been drawn yet
    size: int  # of the cohort under way
    inside: int  # of its orbits
    t: int
    bin: int  # that holds t
    iterations: int = 0  # of all orbits so far
    kept: int = 0  # survivors


@dataclass
class Draws:
    """Some starts, on their way to a horizon. Where they are paused does not change what becomes of them."""

    cursor: np.ndarray  # a Cursor's numbers
    states: np.ndarray  # by (block, coordinate, lane); those inside come first
    random: np.ndarray
    room: np.ndarray  # a row for each of the first orbits that are still inside at the horizon

    @property
    def place(self) -> Cursor:
        return Cursor(*self.cursor.tolist())

    @property
    def inside(self) -> np.ndarray:
        """The states of the cohort's orbits that have not escaped, as rows."""
        return self.states.swapaxes(1, 2).reshape(-1, self.states.shape[1])[: self.place.inside]

    @property
    def survivors(self) -> np.ndarray:
        return self.room[: self.place.kept]
