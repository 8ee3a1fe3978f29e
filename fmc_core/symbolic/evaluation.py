"""Evaluates expression graphs in gmpy2, or on NumPy arrays of doubles."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache, partial, reduce
from types import CodeType
from typing import TypeVar, cast

import gmpy2
import numpy as np

from fmc_core.symbolic import expression, loops, noise
from fmc_core.symbolic.expression import Expr, Loop, arguments, as_expr, nodes_in_order, reduce_graph
from fmc_core.symbolic.tape import Tape

Number = TypeVar("Number")

_FUNCTIONS = (*expression.FUNCTIONS, "floor")
EXPONENT_BITS = 0x7FF << 52
_SOURCE = {"add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "div": "{} / {}", "neg": "-{}"}
_SOURCE |= {"abs": "abs({})", "lt": "{} < {}", "le": "{} <= {}"}
_SOURCE |= {"and": "{} & {}", "or": "{} | {}", "not": "{} ^ True"}
_EXACT: dict[str, Callable[..., object]] = {name: getattr(gmpy2, name) for name in _FUNCTIONS} | {
    "select": lambda c, a, b: a if c else b,
    "floor": gmpy2.rint_floor,  # gmpy2.floor makes an integer, and so raises on NaN
}
_DOUBLE: dict[str, Callable[..., object]] = {
    **{name: getattr(np, expression.numpy_name(name)) for name in _FUNCTIONS},
    "select": np.where,
    **{noise.NORMAL: noise.normal_of_doubles, noise.NEXT_DRAW: noise.next_draw_of_doubles},
    # The power of two at or below a double's size.
    "binade": lambda values: (np.asarray(values).view(np.int64) & EXPONENT_BITS).view(float),
}
_ON_TAPE: dict[str, Callable[..., object]] = _DOUBLE | {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative},
    **{"abs": np.abs, "lt": np.less, "le": np.less_equal, "copy": np.asarray},
    **{"and": np.logical_and, "or": np.logical_or, "not": np.logical_not},
}
_BITS_BEFORE_ROUNDING = 160
_MOST_WRITTEN_OUT = 12  # outputs; more go on a tape
_TAPE_ROOM = 2**20  # values held at once


def exact_function(outputs: Sequence[Expr]) -> Callable[..., list[gmpy2.mpfr]]:
    """A function of lists of `mpfr`. Make it and call it inside the same `gmpy2.context`."""
    return _build(outputs, expression.varying_arguments, _EXACT, exact_constant)


def array_function(outputs: Sequence[Expr]) -> Callable[..., np.ndarray]:
    """A function of arrays whose first axis is the coordinate."""
    if len(outputs) > _MOST_WRITTEN_OUT and not _has_open_loop(outputs):
        return _on_tape(outputs)
    function = _build(outputs, expression.varying_arguments, _DOUBLE, double_constant)

    def evaluate(*points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array(np.broadcast_arrays(*function(*points), points[-1][0])[:-1])

    return evaluate


def _has_open_loop(outputs: Sequence[Expr]) -> bool:
    """One that ends by a condition. A tape can play that only for one point at a time."""
    return any(node.loop and not node.loop.turns for node in nodes_in_order(outputs))


def tape_of(outputs: Sequence[Expr], sizes: Sequence[int]) -> Tape:
    return Tape(outputs, sizes, double_constant, drive_table)


def drive_table(loop: Loop) -> np.ndarray:
    """By (turn, value)."""
    turns = np.arange(loop.turns, dtype=float)[None]
    return array_function(loop.drive)(turns).reshape(len(loop.drive), loop.turns).T.astype(float)


def _on_tape(outputs: Sequence[Expr]) -> Callable[..., np.ndarray]:
    taped = cache(lambda sizes: tape_of(outputs, sizes))
    kind = bool if all(node.op in expression.CONDITIONS for node in outputs) else float

    def evaluate(*points: np.ndarray) -> np.ndarray:
        tape = taped(tuple(map(len, points)))
        shape = np.broadcast_shapes(*(each.shape[1:] for each in points))
        count, width = math.prod(shape), max(_TAPE_ROOM // len(tape.values), 16)
        rows = [np.broadcast_to(np.moveaxis(each, 0, -1), (*shape, len(each))) for each in points]
        rows = [each.reshape(count, each.shape[-1]) for each in rows]
        results = np.empty((len(outputs), count), kind)
        room = np.repeat(np.array(tape.values)[:, None], min(width, count), axis=1)
        for first in range(0, count, width):
            values = room[:, : count - first]
            for start, given in zip(tape.arguments, rows, strict=True):
                values[start : start + given.shape[1]] = given[first : first + width].T
            with np.errstate(all="ignore"):
                _play(tape, values)
            results[:, first : first + width] = values[tape.results :][: len(outputs)]
        return results.reshape(len(outputs), *shape)

    return evaluate


def _play(tape: Tape, values: np.ndarray) -> None:
    place = turn = 0
    while place < len(tape.steps):
        op, target, length, sources = tape.steps[place]
        place += 1
        if op == "repeat":
            turn = (turn + 1) % length
            place = target if turn else place
        elif op == "gather":
            values[target : target + length] = values[tape.indices[sources[0] : sources[0] + length]]
        elif op == "drive":
            values[target : target + length] = values[sources[0] + turn * length :][:length]
        else:
            values[target : target + length] = _ON_TAPE[op](
                *(values[each : each + length] for each in sources)
            )


def exact_constant(node: Expr) -> gmpy2.mpfr:
    if node.op == "pi":
        return gmpy2.const_pi()
    if node.op == "number":
        return gmpy2.mpfr(gmpy2.mpq(node.number.numerator, node.number.denominator))
    return _build([node], arguments, _EXACT, exact_constant)()[0]


def double_constant(node: Expr) -> float:
    if node.op == "number" and abs(node.number) < 2**1023:
        return float(node.number)
    with gmpy2.context(precision=_BITS_BEFORE_ROUNDING):
        value = exact_constant(node)
    return value if isinstance(value, bool) else float(value)


def _build(
    outputs: Sequence[Expr],
    children: Callable[[Expr], tuple[Expr, ...]],
    functions: Mapping[str, Callable[..., object]],
    constant: Callable[[Expr], Number],
) -> Callable[..., list[Number]]:
    """Straight-line Python for the graph. Only fixed templates and integers enter the source."""
    namespace: dict[str, object] = dict(functions)
    lines: list[str] = []

    def emit(node: Expr, operands: list[str]) -> str:
        name = f"v{len(lines) + len(namespace)}"
        if node.op == "input":
            lines.append(f"{name} = p{node.argument:d}[{node.axis:d}]")
        elif node.loop:
            namespace[f"{name}_loop"] = _looped(node.loop, functions, constant)
            lines.append(f"{name} = {name}_loop([{', '.join(operands)}])")
        elif node.op == "item":
            lines.append(f"{name} = {operands[0]}[{node.axis:d}]")
        elif operands and node.op in functions:
            lines.append(f"{name} = {node.op}({', '.join(operands)})")
        elif operands:
            lines.append(f"{name} = " + _SOURCE[node.op].format(*operands))
        else:
            namespace[name] = constant(node)
        return name

    results = reduce_graph(outputs, children, emit)
    body = "\n    ".join([*lines, f"return [{', '.join(results)}]"])
    exec(_compiled(body), namespace)
    return cast(Callable[..., list[Number]], namespace["function"])


def _looped(
    loop: Loop, functions: Mapping[str, Callable[..., object]], constant: Callable[[Expr], Number]
) -> Callable[..., Sequence[object]]:
    build = partial(_build, children=expression.varying_arguments, functions=functions, constant=constant)
    body, drive = map(build, (loop.body, loop.drive))
    if not loop.turns:
        return partial(loops.run_while if functions is _DOUBLE else _while_positive, body)
    if functions is _DOUBLE and _has_open_loop(loop.body):
        gates, plain = loops.without_inner_loops(loop.body)
        return partial(loops.run_in_batches, body, build([*gates, *plain]), drive_table(loop))
    table = [drive([constant(as_expr(turn))]) if loop.drive else [] for turn in range(loop.turns)]
    return lambda state: reduce(body, table, state)


def _while_positive(body: Callable[..., list[gmpy2.mpfr]], state: list[gmpy2.mpfr]) -> list[gmpy2.mpfr]:
    while state[0] > 0:
        state = body(state)
    return state


@lru_cache(maxsize=32)  # the same graph is built again for each precision
def _compiled(body: str) -> CodeType:
    return compile(f"def function(p0=None, p1=None, p2=None):\n    {body}", "<map>", "exec")
