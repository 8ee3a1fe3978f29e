"""What a walker carries, and what it is told."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.lib.recfunctions import require_fields

# The counts start again with each stage, and so do those that moves add to them.
POSITION = ("t", "rung", "highest", "arrivals", "descending")
_COUNTS = ("round_trips", "steps", "map_iterations", "work")

VISITS, MASS, ACCEPTED = range(3)  # the last axis of a tally
CYCLE = 64  # of every CYCLE steps, each move has its share
_LARGEST_JUMP = 64  # larger ones are counted with it


class State(Protocol):
    """The one record of `Walker.state`."""

    t: int  # the level, which is also the orbit's last row
    rung: int
    highest: int
    arrivals: int  # at the top
    descending: int
    round_trips: int
    steps: int
    map_iterations: int
    work: int  # a model of nanoseconds. Decisions rest on it and not on a clock, so runs can be repeated.


class Walker(NamedTuple):
    """Arrays over levels are indexed by t, so element 0 is unused."""

    state: np.ndarray
    orbit: np.ndarray  # z_0 .. z_t
    ln_rho: np.ndarray
    ln_sigma: np.ndarray  # before it is divided by the orbit's own stretching, if there is a lag
    tally: np.ndarray  # (batch, t, 3); round trip j is counted in batch j % batches
    rung_mass: np.ndarray
    stretching: np.ndarray  # (t, 2): the steps that have taught σ, and their sum of ln |M|
    kept: np.ndarray  # the orbits with which it last arrived at the top, as a ring
    kept_t: np.ndarray
    jumps: np.ndarray  # (batch, size): moves up in t less moves down; the last row is the trip under way


class Place(NamedTuple):
    """Where an orbit stands in its ensemble."""

    t: int
    rung: int  # 1 .. dimension. The walk gives low, rare rungs more weight, and corrects for that.
    ln_weight: float  # the orbit's own, relative to uniform starts


class Orders(NamedTuple):
    """A stage, as the walk needs it. Fixed while a walker advances."""

    bottom: int  # a round trip ends here
    top: int
    ln_f: float
    ln_boost: np.ndarray  # extra weight of each rung
    unboost: np.ndarray  # exp(-ln_boost)
    snapshot_stride: int  # 0 for none


class Snapshots(NamedTuple):
    """Orbits seen at regular steps, for measuring."""

    orbits: np.ndarray
    t: np.ndarray
    batch: np.ndarray
    mass: np.ndarray

    def first(self, count: int) -> "Snapshots":
        return Snapshots(*(array[:count] for array in self))


def make_jumps(t_max: int, batches: int) -> np.ndarray:
    return np.zeros((batches + 1, min(t_max, _LARGEST_JUMP + 1)), np.int64)


def make_walker(t_max: int, dimension: int, batches: int, kept: int, move_counts: Sequence[str]) -> Walker:
    levels = t_max + 1
    return Walker(
        state=np.zeros(1, [(name, np.int64) for name in (*POSITION, *_COUNTS, *move_counts)]),
        orbit=np.zeros((levels, dimension)),
        ln_rho=np.zeros(levels),
        ln_sigma=np.zeros(levels),
        tally=np.zeros((batches, levels, 3)),
        rung_mass=np.zeros(dimension + 1),
        stretching=np.zeros((levels, 2)),
        kept=np.zeros((kept, levels, dimension)),
        kept_t=np.zeros(kept, np.int64),
        jumps=make_jumps(t_max, batches),
    )


def with_counts(states: np.ndarray, move_counts: Sequence[str]) -> np.ndarray:
    """Stored states lack the counts of any move that came later. Those start at zero."""
    names = dict.fromkeys((*(states.dtype.names or ()), *move_counts))
    return require_fields(states, [(name, np.int64) for name in names])


def count_names(states: np.ndarray) -> list[str]:
    return [name for name in states.dtype.names or () if name not in POSITION]


def make_snapshots(t_max: int, dimension: int) -> Snapshots:
    count = int(np.clip(2**20 // ((t_max + 1) * dimension), 1, 4096))
    orbits = np.zeros((count, t_max + 1, dimension))
    return Snapshots(orbits, np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count))
