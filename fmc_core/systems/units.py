"""The units in which lengths are measured, so that no result depends on those of the coordinates."""

from typing import NamedTuple

import numpy as np


class Units(NamedTuple):
    """The size of one unit along each axis, relative to the largest."""

    box: tuple[float, ...]  # in which a direction is drawn
    state: tuple[float, ...]  # in which it is stretched

    @classmethod
    def of(cls, box: np.ndarray, state: np.ndarray) -> "Units":
        return cls(*(tuple((widths / widths.max()).tolist()) for widths in (box, state)))

    @property
    def padded_box(self) -> np.ndarray:
        """With zeros for the axes that only the state has."""
        return np.pad(self.box, (0, len(self.state) - len(self.box)))

    @property
    def per_state(self) -> np.ndarray:
        return 1 / np.array(self.state)
