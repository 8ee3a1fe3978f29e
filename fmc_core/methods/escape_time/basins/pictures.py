"""The pictures: a grid of starts over the plane, and zooms into its boundary. They also say what basins there
are."""

from typing import NamedTuple

import numpy as np

from fmc_core.methods.escape_time.basins.following import Follower, Outcomes
from fmc_core.methods.escape_time.basins.records import NO_START, STAYS, BasinsRun, Picture
from fmc_core.methods.escape_time.basins.thresholds import FAR_MORE, LEAST_BASIN

ZOOM = 10
# Of a start in its pixel. The very middles are round numbers, which may lie exactly on a boundary.
IN_A_PIXEL = 0.5 + np.sqrt([2, 3]) / 40
_WINDOWS = 4  # that are tried along each width of a zoom


class Census(NamedTuple):
    """Of the first picture."""

    shares: np.ndarray  # by way
    basins: list[int]
    unresolved: float  # the share that is still inside, unless that is a basin

    @property
    def tells_by_way(self) -> bool:
        """Otherwise two starts count as different if their escape times are."""
        return len(self.basins) > 1


def census(run: BasinsRun) -> Census:
    whole = run.pictures[0]
    counts = np.bincount(whole.ways.ravel(), minlength=NO_START + 1)[:NO_START]
    shares = counts / max(counts.sum(), 1)
    is_trapped = counts[STAYS] > FAR_MORE * np.count_nonzero(whole.t > run.horizon / 2)
    basins = [way for way in np.flatnonzero(shares >= LEAST_BASIN).tolist() if way != STAYS or is_trapped]
    return Census(shares, basins, 0.0 if is_trapped else float(shares[STAYS]))


def next_picture(run: BasinsRun) -> Picture:
    """A zoom has half as many pixels each way."""
    size, plane = run.settings.pixels // (2 if run.pictures else 1), run.plane
    corner, side, shape = np.zeros(plane.dimension), 1.0, (size ** (plane.dimension - 1), size)
    if run.pictures:
        last = run.pictures[-1]
        side, corner = last.side / ZOOM, np.array(last.corner)
        middle = corner + last.side * _densest(run, last) if plane.zoom_at is None else plane.zoom_at
        corner = np.clip(middle - side / 2, corner, corner + last.side - side)
    times = np.zeros(shape if run.system.duration else 0, np.float32)
    return Picture(
        corner.tolist(), side, np.full(shape, NO_START, np.uint8), np.zeros(shape, np.int32), times
    )


def _densest(run: BasinsRun, picture: Picture) -> np.ndarray:
    """The middle of the window in which most pixels differ from the next, as a share of each side."""
    values = picture.ways if census(run).tells_by_way else picture.t
    differs = np.zeros(values.shape)
    differs[:, 1:] += values[:, 1:] != values[:, :-1]
    differs[1:] += values[1:] != values[:-1]
    middles = np.linspace(0.5 / ZOOM, 1 - 0.5 / ZOOM, _WINDOWS * (ZOOM - 1) + 1)
    rows, columns = (
        np.abs((np.arange(size) + 0.5) / size - middles[:, None]) < 0.5 / ZOOM for size in values.shape
    )
    totals = (rows @ differs if len(differs) > 1 else differs) @ columns.T
    return middles[list(np.unravel_index(totals.argmax(), totals.shape))][::-1][: run.plane.dimension]


def rows_of(run: BasinsRun, picture: Picture) -> list[range]:
    """Those of each task."""
    height, width = picture.t.shape
    each = max(run.chunk // width, 1)
    return [range(first, min(first + each, height)) for first in range(0, height, each)]


def paint(
    corner: list[float], side: float, width: int, rows: range, follower: Follower, rng: np.random.Generator
) -> Outcomes:
    places, pixel = np.empty((len(corner), len(rows), width)), side / width
    places[0] = corner[0] + pixel * (np.arange(width) + IN_A_PIXEL[0])
    places[1:] = corner[-1] + pixel * (np.array(rows)[:, None] + IN_A_PIXEL[1])
    return follower(places.reshape(len(corner), -1), rng, counts_exits=side == 1)


def fill_in(picture: Picture, rows: range, outcomes: Outcomes) -> None:
    for array, values in zip((picture.ways, picture.t, picture.times), outcomes[:3], strict=True):
        if array.size:
            array[rows.start : rows.stop] = values.reshape(len(rows), -1)
