"""What a walker carries, and what it is told."""

from collections.abc import Sequence
from dataclasses import dataclass, field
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

    t: int  # the orbit's last row
    rung: int  # the stored name of its multiplicity
    highest: int  # of the bins that it has been in
    arrivals: int  # at the upper bound
    descending: int
    round_trips: int
    steps: int
    map_iterations: int
    work: int  # a model of nanoseconds. Decisions rest on it and not on a clock, so runs can be repeated.


class Walker(NamedTuple):
    """Bins count from 1, so element 0 of an array over bins is unused. Orbits have a row for each time."""

    state: np.ndarray
    orbit: np.ndarray  # z_0 .. z_t
    ln_rho: np.ndarray
    ln_sigma: np.ndarray  # before it is divided by the orbit's own stretching, if there is a lag
    tally: np.ndarray  # (batch, bin, 3); round trip j is counted in batch j % batches
    multiplicity_mass: np.ndarray  # laid out as the boosts
    stretching: np.ndarray  # (bin, 2): the steps that have taught σ, and their sum of ln |M|
    kept: np.ndarray  # the orbits with which it last arrived at the upper bound, as a ring
    kept_t: np.ndarray
    jumps: np.ndarray  # (batch, size): moves up in bin less moves down; the last row is the trip under way


@dataclass
class Replica:
    index: int
    rng: np.random.Generator
    walker: Walker
    saddle: np.ndarray  # points from the middle of long orbits
    # Sums over snapshots, or whatever else the method measures, by name.
    sums: dict[str, np.ndarray] = field(default_factory=dict)
    residual: float = 0.0  # the largest |F(z_n) − z_{n+1}| seen
    # The exact engine's z_0, now and for each kept orbit, as decimals.
    start: list[str] = field(default_factory=list)
    kept_starts: dict[str, list[str]] = field(default_factory=dict)
    # A row for each snapshot, where sums will not do.
    timed: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))


class Place(NamedTuple):
    """Where an orbit stands in its ensemble."""

    t: int  # its last row
    bin: int  # of the histogram that the walk makes flat
    multiplicity: int  # of its exit, or just 1. The walk may favour low, rare ones, and corrects for that.
    ln_weight: float  # the orbit's own, relative to uniform initial conditions


class StageParameters(NamedTuple):
    """A stage, as the walk needs it. Fixed while a walker advances."""

    lower: int  # a round trip ends here
    upper: int  # the highest bin
    longest: int  # the last row that an orbit may have
    ln_f: float
    ln_boost: np.ndarray  # extra weight, by (bin − 1, multiplicity). The last row serves all higher bins.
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


def make_jumps(last_bin: int, batches: int) -> np.ndarray:
    return np.zeros((batches + 1, min(last_bin, _LARGEST_JUMP + 1)), np.int64)


def make_walker(
    last_bin: int,
    longest: int,
    dimension: int,
    batches: int,
    kept: int,
    move_counts: Sequence[str],
    boosted: int = 1,
) -> Walker:
    """`boosted` is the number of rows of the boosts."""
    bins, rows = last_bin + 1, longest + 1
    return Walker(
        state=np.zeros(1, [(name, np.int64) for name in (*POSITION, *_COUNTS, *move_counts)]),
        orbit=np.zeros((rows, dimension)),
        ln_rho=np.zeros(bins),
        ln_sigma=np.zeros(bins),
        tally=np.zeros((batches, bins, 3)),
        multiplicity_mass=np.zeros((boosted, dimension + 1)),
        stretching=np.zeros((bins, 2)),
        kept=np.zeros((kept, rows, dimension)),
        kept_t=np.zeros(kept, np.int64),
        jumps=make_jumps(last_bin, batches),
    )


def with_counts(states: np.ndarray, move_counts: Sequence[str]) -> np.ndarray:
    """Those that are new start at zero."""
    names = dict.fromkeys((*(states.dtype.names or ()), *move_counts))
    return require_fields(states, [(name, np.int64) for name in names])


def count_names(states: np.ndarray) -> list[str]:
    return [name for name in states.dtype.names or () if name not in POSITION]


def make_snapshots(longest: int, dimension: int) -> Snapshots:
    count = int(np.clip(2**20 // ((longest + 1) * dimension), 1, 4096))
    orbits = np.zeros((count, longest + 1, dimension))
    return Snapshots(orbits, np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count))
