"""The plane of starts, or the line in a box of one coordinate. A place in it is a share of each side."""

import math

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.inputs.values import parse_decimal, unknown_name
from fmc_core.methods.escape_time.basins.settings import BasinsSettings
from fmc_core.systems.protocol import System

_FINEST, _SPARE_BITS = 40, 8  # halvings of a side


class Plane:
    def __init__(self, system: System, settings: BasinsSettings) -> None:
        self._box, self._names = system.box, system.box_coordinates
        lower, upper = corners = system.box.corners
        through = (
            _numbers("through", settings.through, len(lower)) if settings.through else corners.mean(axis=0)
        )
        if not np.all((lower <= through) & (through <= upper)):
            raise FmcError(f"through must be a point of the box, and {settings.through} lies outside it")
        directions = self._chosen(settings)
        self.dimension, self._is_oblique = len(directions), np.count_nonzero(directions) > len(directions)
        with np.errstate(divide="ignore", invalid="ignore"):
            walls = np.where(
                directions[:, None] == 0, [[-np.inf], [np.inf]], (corners - through) / directions[:, None]
            )
        first, last = walls.min(axis=1).max(axis=1), walls.max(axis=1).min(axis=1)
        if not np.all(last > first):
            raise FmcError(
                "a direction leads out of the box both ways from the point that is given as through"
            )
        self.origin, self.sides = through + first @ directions, (last - first)[:, None] * directions
        # A picture's axis shows a coordinate, or else how many times its direction has been gone.
        along = [
            int(each.argmax()) if np.count_nonzero(each) == each.max() == 1 else None for each in directions
        ]
        self.labels = [
            f"along ({', '.join(f'{part:g}' for part in each[:6])})" if axis is None else self._names[axis]
            for axis, each in zip(along, directions, strict=True)
        ]
        self.ranges = np.column_stack([first, last]) + [
            [0 if axis is None else through[axis]] for axis in along
        ]
        self.zoom_at = self._zoom_place(settings.zoom_at) if settings.zoom_at else None

    def _chosen(self, settings: BasinsSettings) -> np.ndarray:
        axes = np.eye(self._box.dimension)
        if len(axes) == 1 and settings.up:
            raise FmcError("the box has one coordinate, so its picture is a line and has no direction up")
        given = [
            text and self._direction(what, text)
            for what, text in (("across", settings.across), ("up", settings.up))
        ]
        chosen = [each for each in given if isinstance(each, np.ndarray)]
        for axis in axes:
            if len(chosen) < 2 and np.linalg.matrix_rank([*chosen, axis]) > len(chosen):
                chosen.append(axis)
        if np.linalg.matrix_rank(chosen / self._box.widths) < len(chosen):
            raise FmcError("across and up must be two different directions")
        return np.array(chosen[::-1] if settings.up and not settings.across else chosen)

    def _direction(self, what: str, text: str) -> np.ndarray:
        if text in self._names:
            return np.eye(len(self._names))[self._names.index(text)]
        if text.isidentifier():
            raise FmcError(unknown_name("coordinate of the box", text, self._names))
        return _numbers(what, text, len(self._names))

    def _zoom_place(self, text: str) -> np.ndarray:
        first, last = self.ranges.T
        place = (_numbers("zoom_at", text, self.dimension) - first) / (last - first)
        if not np.all((place >= 0) & (place <= 1)):
            spans = " and ".join(f"{low:g} to {high:g}" for low, high in self.ranges)
            raise FmcError(f"zoom_at must lie in the picture, whose axes run from {spans}")
        return place

    @property
    def halvings(self) -> int:
        """Of a side, that doubles resolve well."""
        digits = (np.abs(self.sides) / self._box.last_digits).max(axis=1).min()
        return min(int(math.log2(digits)) - _SPARE_BITS, _FINEST)

    def points(self, places: np.ndarray) -> np.ndarray:
        """Of the box. Both are columns."""
        return self.origin[:, None] + self.sides.T @ places

    def leaves_the_box(self, places: np.ndarray) -> np.ndarray:
        """The numbers of those columns that do, as the corners of an oblique plane may."""
        if not self._is_oblique:
            return np.zeros(0, int)
        points, (lower, upper) = self.points(places), self._box.corners[..., None]
        return np.flatnonzero(((points < lower) | (points > upper)).any(axis=0))


def _numbers(what: str, text: str, count: int) -> np.ndarray:
    numbers = np.array(
        [np.nan if (each := parse_decimal(part)) is None else float(each) for part in text.split(",")]
    )
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise FmcError(f"{what} must be {count} number(s) with commas between them, not {text!r}")
    return numbers
