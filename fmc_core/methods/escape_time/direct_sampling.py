"""Direct sampling: follows cohorts of uniformly drawn orbits side by side, and counts when they escape."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from fmc_core.compiler.audit import audit_of
from fmc_core.compiler.kernels import Kernel, inlined
from fmc_core.compiler.lanes import LaneCode, LaneFunction, evaluate, in_blocks, lanes_for, random_state
from fmc_core.mcmc.pseudo_orbits.operations import hashed
from fmc_core.methods.escape_time.called_sampling import CalledSampler
from fmc_core.methods.escape_time.draws import Cursor, Draws
from fmc_core.methods.escape_time.sampler import (
    LAST_DIGIT,
    NO_LABELS,
    Escapes,
    Listener,
    Sampler,
    Shaking,
    cohort_size,
)
from fmc_core.symbolic.expression import Expr, as_expr, symbols, with_inputs
from fmc_core.systems.protocol import System

_AUDITED = 4  # iterations that are held against NumPy
_OPERATIONS_A_CALL = 10**9  # after which the kernel returns, since Python hears no signal meanwhile
_SMALLEST_NORMAL = 2.0**-1022
_LOGGED = 2**16  # escapes, after which a listener hears of them


class _Engine(NamedTuple):
    draw: LaneCode
    start: LaneCode
    is_parametrised: bool
    step: LaneCode
    flags: np.ndarray  # for each block, a bit for each lane whose orbit has just escaped
    lane_bits: int
    shaken_axes: int
    shaking: Shaking
    fewest: int  # with fewer orbits inside, it pauses
    labels: np.ndarray  # that move with the orbits; empty if none are wanted
    log: np.ndarray  # the rows of `Escapes`; it has no columns if nobody listens
    logged: np.ndarray  # one number: how many of those are filled


@inlined
def _next(engine: _Engine, orbit: int, has_escaped: bool) -> int:
    """The first orbit from that one on which has just escaped, or which has not. There must be one."""
    lanes = 1 << engine.lane_bits
    block, flip = orbit >> engine.lane_bits, 0 if has_escaped else (1 << lanes) - 1
    found = (engine.flags[block] ^ flip) & -1 << (orbit & lanes - 1)
    while not found:
        block += 1
        found = engine.flags[block] ^ flip
    return (block << engine.lane_bits) + trailing_zeros(found)


@inlined
def _close_gaps(engine: _Engine, states: np.ndarray, staying: int, escaped: int) -> None:
    """Survivors from the back take the places of escaped orbits at the front."""
    shift, lane = engine.lane_bits, (1 << engine.lane_bits) - 1
    engine.flags[(staying + escaped + lane) >> shift] = 1  # so that the search for gaps ends
    gap, survivor = _next(engine, 0, True), staying - 1
    while gap < staying:
        survivor = _next(engine, survivor + 1, False)
        for axis in range(states.shape[1]):
            states[gap >> shift, axis, gap & lane] = states[survivor >> shift, axis, survivor & lane]
        if len(engine.labels):
            engine.labels[gap] = engine.labels[survivor]
        gap = _next(engine, gap + 1, True)


@inlined
def _log(engine: _Engine, states: np.ndarray, escaped: int, t: int, bin: int) -> None:
    shift, lane, riders = engine.lane_bits, (1 << engine.lane_bits) - 1, len(engine.log) - 2
    orbit, first = -1, engine.logged[0]
    for column in range(first, first + escaped):
        orbit = _next(engine, orbit + 1, True)
        engine.log[0, column], engine.log[1, column] = t, bin
        for rider in range(riders):
            engine.log[2 + rider, column] = states[
                orbit >> shift, states.shape[1] - riders + rider, orbit & lane
            ]
    engine.logged[0] = first + escaped


@inlined
def _shake(engine: _Engine, states: np.ndarray, random: np.ndarray, inside: int) -> None:
    lanes, seed = states.shape[2], random[0, 0]
    for block in range((inside + lanes - 1) // lanes):
        for axis in range(engine.shaken_axes):
            for lane in range(lanes):
                seed += np.uint64(1)
                share = np.int64(hashed(0, seed)) * 2.0**-63 * engine.shaking.share
                value = states[block, axis, lane]
                # An orbit that sinks to the origin would stay among the subnormals, which are very slow.
                states[block, axis, lane] = 0.0 if abs(value) < _SMALLEST_NORMAL else value + share * value
    random[0, 0] = seed


@inlined
def _keep(states: np.ndarray, inside: int, room: np.ndarray, kept: int) -> int:
    lanes, count = states.shape[2], min(inside, len(room) - kept)
    for orbit in range(count):
        for axis in range(states.shape[1]):
            room[kept + orbit, axis] = states[orbit // lanes, axis, orbit % lanes]
    return kept + count


def _follow(
    engine: _Engine,
    states: np.ndarray,
    random: np.ndarray,
    room: np.ndarray,
    cursor: Cursor,
    ends: np.ndarray,
    escapes: np.ndarray,
    allowed: int,
) -> Cursor:
    """Bin k holds the times up to ends[k], and the last of those is the horizon."""
    waiting, size, inside, t, bin, iterations, kept = cursor
    while allowed > 0 and engine.logged[0] < _LOGGED and not 0 < inside < engine.fewest:
        if not inside or t == ends[-1]:
            if not waiting:
                break
            size = inside = min(waiting, len(states) << engine.lane_bits)
            waiting, t, bin = waiting - size, 0, 0
            evaluate(engine.draw, states, states, engine.flags, random, inside)
            if engine.is_parametrised:
                evaluate(engine.start, states, states, engine.flags, random, inside)
            continue
        escaped = evaluate(engine.step, states, states, engine.flags, random, inside)
        iterations += inside
        allowed -= max(inside, states.shape[2])
        t += 1
        bin += t > ends[bin]
        if escaped:
            escapes[bin] += escaped
            if engine.log.shape[1]:
                _log(engine, states, escaped, t, bin)
            inside -= escaped
            _close_gaps(engine, states, inside, escaped)
        if not t & engine.shaking.period - 1:
            _shake(engine, states, random, inside)
        if t == ends[-1]:
            kept = _keep(states, inside, room, kept)
    return Cursor(waiting, size, inside, t, bin, iterations, kept)


def _uniform_point(system: System) -> list[Expr]:
    """Of the box, from noise. It has zeros for the axes that only the state has."""
    box, point = system.box, [as_expr(0)] * system.dimension
    noise = symbols(1, 2 * box.dimension)
    for axis, (lower, upper) in enumerate(zip(box.lower, box.upper, strict=True)):
        point[axis] = lower + (upper - lower) * (noise[axis] + Fraction(1, 2))
        if system.lossy_axes:  # near zero a double has room for more digits than one draw gives
            point[axis] += Fraction(box.last_digits[axis]) * noise[box.dimension + axis]
    return point


class DirectSampler(Sampler):
    def __init__(self, system: System, riders: Sequence[Expr] = ()) -> None:
        """`riders` give the next values of further coordinates, which follow the system's and start at
        zero."""
        self.system, self.lanes, self._riders = system, lanes_for(system.dithered), len(riders)
        size, zeros = system.dimension + len(riders), [as_expr(0)] * len(riders)
        self._size, self._log = size, np.zeros((2 + len(riders), 0))
        exits = with_inputs(list(system.exits.values()), system.dithered)
        self._draw = LaneFunction([*_uniform_point(system), *zeros], size, self.lanes)
        self._start = (
            LaneFunction([*system.start, *symbols(0, size)[system.dimension :]], size, self.lanes)
            if system.start
            else self._draw
        )
        self.function = LaneFunction([*system.dithered, *riders], size, self.lanes, exits)
        self._follow, self.iterations_a_call = Kernel(_follow), 1 + _OPERATIONS_A_CALL // max(system.cost, 1)
        self._audit()

    def _audit(self) -> None:
        system, audit = self.system, audit_of(self.system)
        random = random_state(self.lanes, np.random.default_rng(0))
        points, _ = self._draw(np.zeros((self._size, max(audit.most_rows // 4, 16))), random)
        states = self._start(points, random)[0] if system.start else points

        def stepped(states: np.ndarray) -> tuple[np.ndarray, ...]:
            draws = self.function.second_argument(states.shape[1], random) if system.has_noise else states
            return states[: system.dimension], draws, *self.function(states, random)

        rows = [(system.states(points[: system.dimension]), *stepped(states)[1:])]
        while len(rows) < _AUDITED and (states := rows[-1][2][:, ~rows[-1][3]]).size:
            rows.append(stepped(states))
        before, draws, after, has_escaped = (
            np.concatenate(each, axis=-1) for each in zip(*rows, strict=True)
        )
        audit.steps(before.T, after[: system.dimension].T, draws)
        audit.exits(after[: system.dimension].T, has_escaped)

    def step(self, states: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return self.function(states, random_state(self.lanes, rng))

    def uniform(self, count: int, rng: np.random.Generator, survivors: int = 0, cohort: int = 0) -> Draws:
        size, cohort = self._size, cohort or cohort_size(self.system)
        blocks = -(-min(count, cohort) // self.lanes)
        states, room = np.zeros((blocks, size, self.lanes)), np.zeros((survivors, size))
        return Draws(np.array(Cursor(count, 0, 0, 0, 0)), states, random_state(self.lanes, rng), room)

    def given(self, states: np.ndarray, rng: np.random.Generator, t: int = 0, bin: int = 0) -> Draws:
        cursor = Cursor(0, len(states), len(states), t, bin)
        blocks = in_blocks(states.T, self.lanes, self._size)
        return Draws(
            np.array(cursor), blocks, random_state(self.lanes, rng), np.zeros((len(states), self._size))
        )

    def of_the_box(self, count: int, write: Callable[[np.ndarray], None], rng: np.random.Generator) -> Draws:
        """One cohort, from the points of the box and the riders that `write` puts into its blocks."""
        blocks = np.zeros((-(-count // self.lanes), self._size, self.lanes))
        random = random_state(self.lanes, rng)
        write(blocks)
        if self.system.start:
            self._start.in_place(blocks, random, count)
        return Draws(np.array(Cursor(0, count, count, 0, 0)), blocks, random, np.zeros((0, self._size)))

    def advance(
        self,
        draws: Draws,
        ends: np.ndarray,
        escapes: np.ndarray,
        iterations: int,
        shaking: Shaking = LAST_DIGIT,
        labels: np.ndarray = NO_LABELS,
        listener: Listener | None = None,
        fewest: int = 0,
    ) -> bool:
        flags, lane_bits = np.zeros(len(draws.states) + 1, np.int64), self.lanes.bit_length() - 1
        code = (self._draw.code, self._start.code, bool(self.system.start), self.function.code)
        if listener and self._log.shape[1] < (room := _LOGGED + len(flags) * self.lanes):
            self._log = np.zeros((2 + self._riders, room))
        log, logged = self._log if listener else np.zeros((2, 0)), np.array([_LOGGED])
        engine = _Engine(
            *code, flags, lane_bits, self.system.own_dimension, shaking, fewest, labels, log, logged
        )
        arrays, cursor = (draws.states, draws.random, draws.room), draws.place
        until = cursor.iterations + iterations
        while logged[0] >= _LOGGED:
            logged[0] = 0
            cursor = self._follow(engine, *arrays, cursor, ends, escapes, until - cursor.iterations)
            if listener and (count := logged[0]):
                listener(Escapes(log[0, :count], log[1, :count], log[2:, :count]))
        draws.cursor = np.array(cursor)
        return not cursor.waiting and (not cursor.inside or cursor.t == ends[-1])


@lru_cache(maxsize=4)
def compiled_sampler_of(system: System) -> DirectSampler:
    return DirectSampler(system)


def sampler_of(system: System) -> Sampler:
    return compiled_sampler_of(system) if system.has_equations else CalledSampler(system)
