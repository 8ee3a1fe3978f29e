"""What a search found, and the files that say so."""

import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import Count, SystemSettings
from fmc_core.inputs.text import read_text
from fmc_core.runtime.result import PlainData, title
from fmc_core.runtime.storage.atomic import write_atomically
from fmc_core.runtime.storage.checkpoints import CURRENT, PREVIOUS
from fmc_core.runtime.storage.lock import live_holder
from fmc_core.runtime.storage.tables import distinct_names, write_json
from fmc_core.runtime.terminal.readable import listed
from fmc_core.systems.protocol import System

TRAJECTORY, _SUMMARY = "trajectory.tsv", "summary.json"


class SearchSettings(SystemSettings):
    KIND, GOALS = "search", ("length",)

    length: Count


@dataclass(frozen=True, repr=False)
class Trajectory:
    """The long orbit that `search` returns.

    `points` is an array with one point in each row, and `coordinates` names its columns, so that
    `trajectory["x"]` is one of them. `settings` and `summary` are plain data, and the entries of `summary`
    can be read directly, as in `trajectory.largest_jump`.
    """

    settings: PlainData
    summary: PlainData
    coordinates: list[str]
    points: np.ndarray

    def __getitem__(self, name: str) -> object:
        is_column = name in self.coordinates
        return self.points[:, self.coordinates.index(name)] if is_column else self.summary[name]

    def __getattr__(self, name: str) -> object:
        if name in vars(self).get("summary", ()):
            return self.summary[name]
        raise AttributeError(f"a Trajectory has no {name!r}")

    @property
    def title(self) -> str:
        return title(self.settings, f"{len(self.points):,} points")

    def __repr__(self) -> str:
        return f"<Trajectory of {self.settings['map']}, {len(self.points):,} points>"


def check_folder(folder: Path, settings: SearchSettings, system: System) -> None:
    """A search may replace only one of its own that is no longer."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not nearest.is_dir():
        raise FmcError(f"{nearest} is a file, not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise FmcError(f"cannot write in {nearest}")
    if (holder := live_holder(folder)) and holder.get("pid") != os.getpid():
        raise FmcError(f"another job is running in {folder}")
    if any((folder / name).exists() for name in (CURRENT, PREVIOUS)):
        raise FmcError(f"{folder} holds a run of another command; choose another folder")
    if not any((folder / name).exists() for name in (TRAJECTORY, _SUMMARY)):
        return
    stored = _read_summary(folder)
    is_same = stored["settings"] | {"length": settings.length} == settings.model_dump()
    if not is_same or stored["equations"] != _digest(system) or stored["length"] > settings.length:
        raise FmcError(f"{folder} holds a different or longer search; choose another folder")


def write_trajectory(folder: Path, found: Trajectory, system: System) -> None:
    def lines() -> Iterator[str]:
        yield "\t".join(["n", *distinct_names(found.coordinates, ["n"])]) + "\n"
        for n, point in enumerate(found.points):
            yield "\t".join(map(repr, [n, *point.tolist()])) + "\n"

    # The summary comes first, since it says whose the folder is.
    whose = {"settings": found.settings, "equations": _digest(system), "coordinates": found.coordinates}
    write_json(folder / _SUMMARY, found.summary | whose)
    write_atomically(folder / TRAJECTORY, "".join(lines()))


def read_trajectory(folder: Path) -> Trajectory:
    summary = _read_summary(folder)
    header, *rows = read_text(folder / TRAJECTORY).splitlines() or [""]
    try:
        points = np.loadtxt(rows, delimiter="\t", ndmin=2)[:, 1:]
    except ValueError as error:
        raise FmcError(f"{folder / TRAJECTORY} is damaged: {error}") from None
    del summary["equations"]
    coordinates = summary.pop("coordinates", header.split("\t")[1:])
    return Trajectory(summary.pop("settings"), summary, coordinates, points)


def _read_summary(folder: Path) -> PlainData:
    try:
        summary = json.loads((folder / _SUMMARY).read_bytes())
    except (FileNotFoundError, ValueError):
        summary = {}
    if not (isinstance(summary, dict) and {"settings", "equations", "length"} <= summary.keys()):
        raise FmcError(f"{folder} holds files that are not those of a whole search; choose another folder")
    return summary


def _digest(system: System) -> str:
    return hashlib.sha256(json.dumps(system.to_json(), sort_keys=True).encode()).hexdigest()[:16]


def describe_search(found: Trajectory) -> str:
    summary = found.summary
    lines = {"largest jump": f"{summary['largest_jump']:.1e}"}
    if summary.get("energy_drift") is not None:
        lines["energy drift"] = f"{summary['energy_drift']:.1e}"
    lines |= {"CPU seconds": f"{summary['cpu_seconds']:.1f}", "note": "; ".join(summary["notes"])}
    return listed(found.title, lines)


def draw_trajectory(found: Trajectory, folder: Path) -> list[str]:
    from fmc_core.runtime.figures import draw_points, literal

    heading = literal(found.title) + "\none orbit on the saddle, and no fair sample of it"
    draw_points(dict(zip(found.coordinates, found.points.T, strict=True)), heading, folder, "trajectory")
    return ["trajectory"]
