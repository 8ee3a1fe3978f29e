"""What a walker carries, and what it is told."""

from typing import NamedTuple

import numpy as np

from fmc_core.systems import box

# `t` is the escape time, and `rung` the number of coordinates that are outside at the exit.
# The counts after `descending` start again with each stage. `work` is a model of nanoseconds.
POSITION = ("t", "rung", "highest", "arrivals", "descending")
COUNTS = ("round_trips", "steps", "map_iterations", "work", "endpoint_moves", "endpoint_misses")
STATE = np.dtype([(name, np.int64) for name in (*POSITION, *COUNTS)])

VISITS, MASS, ACCEPTED = range(3)  # the last axis of a tally
CYCLE = 64  # of every CYCLE steps, the first `endpoint_share` are endpoint moves
_LARGEST_JUMP = 64  # larger ones are counted with it


class Walker(NamedTuple):
    """Arrays over levels are indexed by t, so element 0 is unused."""

    state: np.ndarray  # one STATE record
    orbit: np.ndarray  # z_0 .. z_t
    ln_rho: np.ndarray
    ln_sigma: np.ndarray  # before it is divided by the orbit's own stretching, if there is a lag
    tally: np.ndarray  # (batch, t, 3); round trip j is counted in batch j % batches
    rung_mass: np.ndarray
    stretching: np.ndarray  # (t, 2): isotropic steps made while learning, and their sum of ln |M|
    kept: np.ndarray  # the orbits with which it last arrived at the top, as a ring
    kept_t: np.ndarray
    jumps: np.ndarray  # (batch, size): moves up in t less moves down; the last row is the trip under way


class Tuning(NamedTuple):
    """Fixed while a walker advances."""

    bottom: int  # a round trip ends here
    top: int
    ln_f: float
    sigma_up: float  # added to ln σ when t' = t
    sigma_down: float  # taken from ln σ when t' < t
    ln_sigma_limit: float  # for periodic maps, whose box no step can leave
    tail: float  # the power with which long steps get rarer; 0 for the paper's exponential lengths
    lag: int  # σ is divided by how much the orbit stretches up to time t − lag
    diagonal_steps: bool  # step along the box's diagonals, which takes one random number
    ln_boost: np.ndarray  # extra weight of each rung
    unboost: np.ndarray  # exp(-ln_boost)
    endpoint_share: int
    endpoint_size: float  # as a fraction of the box's width
    snapshot_stride: int  # 0 for none


class Snapshots(NamedTuple):
    """Orbits seen at regular steps, for measuring."""

    orbits: np.ndarray
    t: np.ndarray
    batch: np.ndarray
    mass: np.ndarray


class Box(NamedTuple):
    lower: np.ndarray
    widths: np.ndarray
    per_unit: np.ndarray  # offsets are judged in units of an eighth of the box, which is 1 for Hénon
    diagonal: np.ndarray  # a unit vector
    last_digits: np.ndarray  # a few times the rounding of the box's largest numbers


def make_box(starts: box.Box) -> Box:
    widths = starts.widths
    return Box(
        starts.corners[0].copy(), widths, 8 / widths, widths / np.linalg.norm(widths), starts.last_digits
    )


def make_jumps(t_max: int, batches: int) -> np.ndarray:
    return np.zeros((batches + 1, min(t_max, _LARGEST_JUMP + 1)), np.int64)


def make_walker(t_max: int, dimension: int, batches: int, kept: int) -> Walker:
    levels = t_max + 1
    return Walker(
        state=np.zeros(1, STATE),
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


def make_snapshots(t_max: int, dimension: int) -> Snapshots:
    count = int(np.clip(2**20 // ((t_max + 1) * dimension), 1, 4096))
    orbits = np.zeros((count, t_max + 1, dimension))
    return Snapshots(orbits, np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count))
