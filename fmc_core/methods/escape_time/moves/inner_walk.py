"""The window move's inner walk: Metropolis steps on the last rows of an orbit, with y held at the first.

It goes in bouts. Each aims anew at a row just before the orbit's end, the pivot, and makes steps that shift
one expanding coordinate there. A third of them choose among the coordinates in which the orbit escapes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fmc_core.compiler.kernels import inlined, subroutine
from fmc_core.compiler.native import NativeSystem, exit_flags, fold, load, native
from fmc_core.compiler.points import dot, store
from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.metropolis import accepts, ln_target
from fmc_core.mcmc.move import Tuning, Walk
from fmc_core.mcmc.pseudo_orbits.operations import copy_rows, size_of
from fmc_core.mcmc.pseudo_orbits.products import rough_log
from fmc_core.mcmc.state import Place, Walker
from fmc_core.methods.escape_time.moves.aim import Aim, make_aim

NEAREST = 2  # iterations from the pivot to the lowest escape time of a bout
COUNTED_LOG = 64  # counts are whole numbers, so they hold this multiple of a logarithm
STEP_WORK = 60
_INFORMED = 1 / 3
_PRIOR_ROWS = 6  # a coordinate's own rate counts as much as the typical one once it is known over so many
_ABOVE_ROUNDING = 8  # the shortest step, over what the cut's last digits have grown to


class Work(NamedTuple):
    iteration: int
    aimed_row: int
    inverse: int


def works(system: NativeSystem, columns: int) -> Work:
    iteration, aimed_row = system.iteration_work + system.vectors // 2, columns * system.iteration_work
    return Work(iteration, aimed_row + 2 * system.dimension, columns**2 * (2 + system.vectors // 2))


class Span(NamedTuple):
    """The rows and escape times of one bout."""

    cut: int  # the first row
    lowest: int
    highest: int

    @inlined
    def pivot(self) -> int:
        return max(self.lowest - NEAREST, 0)


class Bins(NamedTuple):
    """Chooses a run of bins around the walker's own. That one most often lies in the middle, so that the
    walk seldom meets an end."""

    ln_chances: np.ndarray  # of each place in the run
    totals: np.ndarray

    @inlined
    def first_around(self, t: int, rng: Generator) -> int:
        draw, place = rng.random(), 0
        while place + 1 < len(self.totals) and self.totals[place] <= draw:
            place += 1
        return t - place


def make_bins(count: int, peakedness: float) -> Bins:
    chances = np.sin(np.pi * np.arange(1, count + 1) / (count + 1)) ** peakedness
    return Bins(np.log(chances / chances.sum()), chances.cumsum() / chances.sum())


class InnerWalk(NamedTuple):
    system: NativeSystem
    aim: Aim
    bouts: int
    bins: Bins  # of a window
    has_narrow_bouts: bool  # or else each has the whole window
    bout_bins: Bins
    ln_fits: np.ndarray  # by t − lowest: the chance that these two would have been chosen from there
    steps: int  # in a bout
    shortest: float  # a step at the last row inside, as a share of the region
    rate: float  # at which a typical coordinate expands
    rounding: float  # as a share of the region
    informed: float  # the share of the steps that choose among the exits
    # By whether the pivot is past row 0, and by the orbit's exits: the chance to choose one; at 0, any other.
    ln_chances: np.ndarray
    edges: np.ndarray  # of the box
    is_expanding: np.ndarray
    rates: np.ndarray  # by column
    sigmas: np.ndarray  # the shortest step, by column and by t − pivot
    flags: np.ndarray  # by axis, whether the path and the trial escape there
    exits: np.ndarray  # the columns in which the path escapes
    work: Work

    @inlined
    def run(self, walk: Walk, path: np.ndarray, cut: int, first: int, here: Place) -> Place:
        """Moves `path` within the window whose lowest bin is `first`, and returns where it ends."""
        for _ in range(self.bouts):
            own = self.bout_bins.first_around(here.t, walk.rng) if self.has_narrow_bouts else first
            highest = min(own + len(self.bout_bins.ln_chances), first + len(self.bins.ln_chances)) - 1
            span = Span(cut, max(own, first, 1), min(highest, walk.stage.upper))
            for t in range(span.lowest, span.highest + 1):
                ln_fit = self.bins.ln_chances[t - first] + self.bout_bins.ln_chances[t - own]
                self.ln_fits[t - span.lowest] = ln_fit
            columns = self.take_aim(walk, path, span)
            if columns:
                here = self.bout(walk, path, span, columns, here)
        return here

    @subroutine
    def take_aim(self, walk: Walk, path: np.ndarray, span: Span) -> int:
        """Returns the number of columns, or 0 if rounding would swamp the shortest steps."""
        system, aim, state = self.system, self.aim, walk.walker.state[0]
        pivot, deepest = span.pivot(), span.highest - span.pivot()
        rows, growth = pivot - span.cut, 1.0
        if pivot:
            growth, columns = aim.take(path, span.cut, pivot, walk.rng.random()), len(aim.axes)
            state.work += rows * self.work.aimed_row + self.work.inverse
        else:  # y_0 can move too
            columns = len(self.edges)
            copy_rows(system, self.edges, aim.columns, 0, columns - 1)
        least_growth, shortest = math.inf, math.inf
        for j in range(columns):
            ln_growth = -rough_log(size_of(system, load(system, aim.columns, j)) / 8) if pivot else 0.0
            self.rates[j] = max((ln_growth + _PRIOR_ROWS * self.rate) / (rows + _PRIOR_ROWS), 0.0)
            self.sigmas[j, 1], shrink = self.shortest, math.exp(-self.rates[j])
            for depth in range(1, deepest):
                self.sigmas[j, depth + 1] = self.sigmas[j, depth] * shrink
            least_growth, shortest = min(least_growth, ln_growth), min(shortest, self.sigmas[j, deepest])
        _count_growth(walk.walker, rows, least_growth, rough_log(growth))
        return columns if _ABOVE_ROUNDING * self.rounding * growth < shortest else 0

    @subroutine
    def bout(self, walk: Walk, home: np.ndarray, span: Span, columns: int, here: Place) -> Place:
        system, ensemble, stage, walker, trial, rng = walk
        (cut, lowest, highest), pivot, aim, path = span, span.pivot(), self.aim, home
        ln_chances = self.ln_chances[int(pivot > 0)]
        self.flag_exits(path, here.t, 0)
        exits, iterations, falls = self.list_exits(pivot), 0, 0
        ln_density = ln_target(walker, stage, here) + self.ln_fits[here.t - lowest]
        for _ in range(self.steps):
            choice = rng.random()
            if choice >= self.informed:
                column = min(int((choice - self.informed) / (1 - self.informed) * columns), columns - 1)
            elif exits:
                column = self.exits[int(choice / self.informed * exits)]
            else:
                continue
            length = self.sigmas[column, here.t - pivot] / (2 * rng.random() - 1)  # Pareto's law, either sign
            start = load(system, path, cut) + length * load(system, aim.columns, column)
            store(trial, cut, fold(system, cut, start))
            t = ensemble.complete(trial, cut, here.t, highest, rng)
            iterations, falls = iterations + t - cut, falls + (t < here.t)
            if not (lowest <= t <= highest and abs(length) >= self.sigmas[column, t - pivot]):
                continue
            there = ensemble.place(path, trial, cut, t)
            axis = aim.axes[column] if pivot else np.uint64(column)
            ln_density_there = ln_target(walker, stage, there) + self.ln_fits[t - lowest]
            back = self.flag_exits(trial, t, 1) * int(self.flags[1, axis])
            ln_choices = ln_chances[back] - ln_chances[exits * int(self.flags[0, axis])]
            ln_lengths = self.rates[column] * (here.t - t)
            gain = ln_density_there - ln_density
            if accepts(gain + ln_choices + ln_lengths, rng) and aim.holds_for(trial, cut, pivot):
                store(self.flags, 0, load(system, self.flags, 1))
                path, trial, here, ln_density = trial, path, there, ln_density_there
                exits = self.list_exits(pivot)
        state = walker.state[0]
        state.window_steps += self.steps
        state.window_falls += falls
        state.map_iterations += iterations
        state.work += iterations * self.work.iteration + self.steps * STEP_WORK
        copy_rows(system, path, home, cut, here.t)
        return here

    @inlined
    def flag_exits(self, orbit: np.ndarray, t: int, row: int) -> int:
        """Writes that row of `flags`, and returns how many it has set."""
        system = self.system
        is_expanding = load(system, self.is_expanding, 0)
        store(self.flags, row, exit_flags(system, load(system, orbit, t)) * is_expanding)
        return int(dot(load(system, self.flags, row), is_expanding))

    @inlined
    def list_exits(self, pivot: int) -> int:
        count = 0
        for j in range(len(self.aim.axes)):
            axis = self.aim.axes[j]
            self.exits[count] = j if pivot else np.int64(axis)
            count += self.flags[0, axis] != 0
        return count


@inlined
def _count_growth(walker: Walker, rows: int, ln_least: float, ln_most: float) -> None:
    state = walker.state[0]
    if abs(ln_least) < 100 and abs(ln_most) < 100:  # or the aim has failed
        state.window_rows += rows
        state.window_least_growth += int(COUNTED_LOG * ln_least)
        state.window_most_growth += int(COUNTED_LOG * ln_most)


def make_inner_walk(context: RunContext, tuning: Tuning) -> InnerWalk:
    system, size, axes = native(context.system), context.system.dimension, list(context.expanding)
    bins, bout_bins, starts = int(tuning["window_bins"]), int(tuning["window_bout_bins"]), context.system.box
    slowest, fastest, rows = tuning["window_slowest"], tuning["window_fastest"], tuning["window_aimed"] + bins
    sites = set(context.system.declared_exits) & set(axes)
    informed = _INFORMED * (len(sites) > 1 and not context.system.parametrisation)  # or row 0 has no sites
    columns, per_exit = np.array([[starts.dimension], [len(axes)]]), np.r_[0, 1 / np.arange(1, size + 1)]
    return InnerWalk(
        system=system,
        aim=make_aim(system, axes, context.longest(context.last_bin), int(rows), slowest),
        bouts=int(tuning["window_bouts"]),
        bins=make_bins(bins, tuning["window_peakedness"]),
        has_narrow_bouts=bout_bins < bins,
        bout_bins=make_bins(bout_bins, 2 * (bout_bins < bins)),
        ln_fits=np.zeros(bout_bins),
        steps=int(tuning["window_bout_steps"]),
        shortest=tuning["window_shortest"],
        rate=(slowest + 2 * fastest) / 3,  # over few rows the slowest seems slower than it is
        rounding=float((system.box.rounding / system.box.extent)[axes].max()),
        informed=informed,
        ln_chances=np.log((1 - informed) / columns + informed * per_exit),
        edges=np.diag(system.box.widths)[: starts.dimension],
        is_expanding=np.isin(np.arange(size), axes).astype(float),
        rates=np.zeros(size),
        sigmas=np.zeros((size, bout_bins + NEAREST)),
        flags=np.zeros((2, size)),
        exits=np.zeros(size + 1, np.int64),
        work=works(system, len(axes)),
    )
