"""Lengthens an orbit: shifts a late row in its expanding directions, solves backwards, and keeps the result
if it escapes later. Corrections die out going back, so each gain costs the same however long the orbit is."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fmc_core.compiler.kernels import inlined, subroutine
from fmc_core.compiler.native import NativeSystem, box, escaped, exits_taken, fold, load, zero
from fmc_core.compiler.points import Point, store
from fmc_core.mcmc.pseudo_orbits.check import is_true_to_rounding
from fmc_core.mcmc.pseudo_orbits.newton import Newton, combine, factor, solve
from fmc_core.mcmc.pseudo_orbits.operations import copy_rows, iterate, size_of

_LINEAR = 1e-9  # a correction below this leaves less than rounding
_LARGEST_SHIFT = 3.0  # in eighths of the region
_LEAST_STRETCH = 1e5  # within a margin
_TRIES = 4  # failures, for each expanding direction, that double the range of pivots


class Bench(NamedTuple):
    """The end of the orbit, and scratch space."""

    orbit: np.ndarray
    trial: np.ndarray
    shift: np.ndarray
    newton: Newton
    e_folding: float  # the rows in which the orbit stretches by e
    margin: int  # rows in which a typical orbit stretches from rounding to the whole box
    lifetime: int  # an orbit that lasts this long past its pivot may have fallen into an attractor


class Aim(NamedTuple):
    t: int  # the escape time
    frozen: int  # rows that may not move
    patience: int  # moves that may fail in a row


class Reach(NamedTuple):
    """Of two orbits with one escape time, that which leaves in fewer coordinates is nearer to a gain."""

    t: int
    exits: int


@inlined
def _reach(system: NativeSystem, path: np.ndarray, pivot: int, longest: int, rng: Generator) -> Reach:
    if escaped(system, load(system, path, pivot)):
        return Reach(0, 0)
    t = iterate(system, path, pivot, longest, rng)
    return Reach(t, exits_taken(system, load(system, path, t))) if t <= longest else Reach(0, 0)


@inlined
def _is_better(new: Reach, old: Reach) -> bool:
    return new.t > old.t or (new.t == old.t and new.exits < old.exits)


@inlined
def _draw_shift(system: NativeSystem, bench: Bench, pivot: int, size: float, rng: Generator) -> Point:
    """In some of the expanding coordinates. Returns the offset that it gives the whole row."""
    newton, axes, share = bench.newton, bench.newton.axes, rng.random()
    chosen = int(rng.random() * len(axes))
    store(bench.shift, 0, zero(system))
    for place in range(len(axes)):
        if place == chosen or rng.random() < share:
            bench.shift[axes[place]] = box(system).extent[axes[place]] * rng.standard_normal()
    offset = combine(newton, newton.frames, pivot, load(system, bench.shift, 0))
    scale = size / size_of(system, offset)
    store(bench.shift, 0, scale * load(system, bench.shift, 0))
    return scale * offset


@inlined
def _sticks(bench: Bench, pivot: int) -> bool:
    """Whether the orbit has all but ceased to stretch, as beside an island. Corrections would not die out."""
    rows = min(pivot - bench.lifetime, bench.margin)  # an orbit may take a lifetime to reach the saddle
    if 3 * rows < bench.margin:
        return False
    stretch = 1.0
    for n in range(pivot - rows, pivot):
        stretch *= bench.newton.determinants[n]
    return stretch < _LEAST_STRETCH ** (rows / bench.margin)


@subroutine
def _try(
    system: NativeSystem, bench: Bench, now: Reach, pivot: int, size: float, frozen: int, rng: Generator
) -> Reach:
    """One move, which changes the orbit if it is for the better. Rows before `frozen` may not move."""
    orbit, trial, newton, marks = bench.orbit, bench.trial, bench.newton, bench.newton.marks[0]
    if marks.valid < pivot:
        factor(newton, orbit, marks.valid, pivot)
        marks.valid = pivot
    offset = _draw_shift(system, bench, pivot, size, rng)
    store(trial, pivot, fold(system, pivot, load(system, orbit, pivot) + offset))
    if not _is_better(_reach(system, trial, pivot, pivot + bench.lifetime, rng), now):
        return now  # by the linearised move, which spares most solving
    if _sticks(bench, pivot):
        return now

    copy_rows(system, orbit, trial, pivot - 1, pivot)
    store(trial, pivot, fold(system, pivot, load(system, orbit, pivot) + load(system, bench.shift, 0)))
    solved = solve(newton, orbit, trial, pivot - 1, pivot - 1, pivot, _LINEAR)
    if not (solved.volume_ratio > 0 and solved.low >= frozen):
        return now
    found = _reach(system, trial, pivot, pivot + bench.lifetime, rng)
    if not (_is_better(found, now) and is_true_to_rounding(system, trial, newton.row, solved.low, pivot)):
        return now
    copy_rows(system, trial, orbit, solved.low, found.t)
    return found


def lengthen(
    system: NativeSystem, bench: Bench, aim: Aim, t: int, failures: int, moves: int, rng: Generator
) -> tuple[int, int]:
    """Until the aim is met or given up, or after so many moves, since Python hears no signal meanwhile.
    Returns the escape time, and the failures since the last gain."""
    now, frozen = Reach(t, exits_taken(system, load(system, bench.orbit, t))), aim.frozen
    while now.t < aim.t and failures < aim.patience and moves:
        moves -= 1
        # An orbit's fate may have been sealed long before its exit.
        widening = (1 + failures / (_TRIES * len(bench.newton.axes))) ** rng.random()
        depth = bench.e_folding * widening * rng.standard_exponential()
        size = _LARGEST_SHIFT * math.exp(-rng.standard_exponential() * (1 + math.log(widening)))
        pivot = max(now.t - 1 - int(depth), frozen + 1)
        found = _try(system, bench, now, pivot, size, frozen, rng) if pivot < now.t else now
        now, failures = found, 0 if _is_better(found, now) else failures + 1
    return now.t, failures
