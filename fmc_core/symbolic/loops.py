"""Builds loops from Python functions, and runs those that end by a condition on arrays of points."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from fmc_core.symbolic.expression import (
    CONDITIONS,
    Expr,
    Loop,
    arguments,
    as_condition,
    as_expr,
    as_number,
    reduce_graph,
    substituted,
)

Body = Callable[..., Sequence[object]]  # of arrays and numbers
_PATIENCE = 16  # quick turns for each careful one, which costs about as much as those together


def repeated(turn: Callable[[list[Expr]], list[Expr]], first: Sequence[Expr], turns: int = 0) -> list[Expr]:
    """The state after so many turns, or else once its first number is no longer positive. Whatever else
    `turn` refers to goes round beside the state."""
    state = [Expr("input", argument=-1) for _ in first]
    slots = {node: Expr("input", axis=axis) for axis, node in enumerate(state)}
    own = set(state)

    def brought_in(node: Expr) -> Expr:
        if node.is_constant:
            return node
        slot = slots.setdefault(node, Expr("input", axis=len(slots)))
        return as_condition(slot) if node.op in CONDITIONS else slot

    def rebuilt(node: Expr, below: list[Expr | None]) -> Expr | None:
        """None for a node that is the same in every turn."""
        if node in own:
            return slots[node]
        return None if all(each is None for each in below) else node.with_arguments(inner(node.args, below))

    def inner(nodes: Sequence[Expr], found: list[Expr | None]) -> list[Expr]:
        return [brought_in(old) if new is None else new for old, new in zip(nodes, found, strict=True)]

    following = list(map(as_number, turn(state)))
    body = inner(following, reduce_graph(following, arguments, rebuilt))
    outer = list(slots)[len(state) :]
    loop = Loop([*body, *(slots[node] for node in outer)], [], turns)
    last = loop.of(given := list(map(as_number, [*first, *outer])))
    return [given[axis] if new is state[axis] else last[axis] for axis, new in enumerate(following)]


def only_if(gate: Expr, change: Callable[[list[Expr]], list[Expr]], state: Sequence[Expr]) -> list[Expr]:
    """The state, changed where `gate` is positive. Elsewhere nothing that depends on it is computed."""
    return repeated(lambda held: [as_expr(0), *change(held[1:])], [gate, *state])[1:]


def without_inner_loops(body: Sequence[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The first numbers of a body's inner loops, and the body as it is where none of those is positive."""
    gates: list[Expr] = []

    def skipped(node: Expr, below: list[Expr]) -> Expr | None:
        gates.extend(below[:1] if node.loop else ())
        return below[0].args[node.axis] if node.op == "item" else None

    return gates, substituted(body, skipped)


def _as_rows(values: Sequence[object], shape: tuple[int, ...]) -> np.ndarray:
    rows = np.empty((len(values), *shape))
    for row, value in enumerate(values):
        rows[row] = np.asarray(value)
    return rows


def _flat(state: Sequence[np.ndarray | float]) -> tuple[np.ndarray, tuple[int, ...]]:
    shape = np.broadcast_shapes(*map(np.shape, state))
    return _as_rows(state, shape).reshape(len(state), -1), shape


def run_while(body: Body, first: Sequence[np.ndarray | float]) -> Sequence[np.ndarray | float]:
    if not np.any(first[0] > 0):
        return first
    state, shape = _flat(first)
    while len(going := np.flatnonzero(state[0] > 0)):
        state[:, going] = _as_rows(body(state[:, going]), going.shape)
    return list(state.reshape(-1, *shape))


def run_in_batches(
    body: Body, quick: Body, drive: np.ndarray, first: Sequence[np.ndarray | float]
) -> Sequence[np.ndarray]:
    """A counted loop that has inner ones. `quick` gives their gates, and then its state without them.

    Among many points, some need an inner loop in nearly every turn. So they wait, and take it together.
    """
    state, shape = _flat(first)
    done = np.zeros(state.shape[1], int)
    for sweep in itertools.count(1):
        if not (moves := done < len(drive)).any():
            break
        driven = drive[done * moves].T
        rows = _as_rows(quick(state, driven), done.shape)
        following, waits = rows[-len(state) :], moves & (rows[: -len(state)] > 0).any(axis=0)
        if sweep % _PATIENCE and (moves & ~waits).any():
            moves &= ~waits
        elif len(waiting := np.flatnonzero(waits)):
            following[:, waiting] = _as_rows(body(state[:, waiting], driven[:, waiting]), waiting.shape)
        state, done = np.where(moves, following, state), done + moves
    return list(state.reshape(len(state), *shape))
