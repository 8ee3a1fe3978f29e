"""Turns `noise=` and `diffusion=` into graphs. Noise whose amplitude is zero leaves no trace."""

import numbers

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.symbolic.arrays import Vector
from fmc_core.symbolic.evaluation import double_constant
from fmc_core.symbolic.expression import Expr, as_expr, as_number, substituted
from fmc_core.symbolic.noise import draws, normal
from fmc_core.systems.amplitudes import Column
from fmc_core.systems.definitions.checked_graphs import MOST_COORDINATES, Untyped, flattened

NOISE, DIFFUSION = "noise", "diffusion"


def is_a_count(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) > 0


def normal_numbers(count: Untyped, dimension: int) -> Vector:
    if isinstance(count, Expr) and count.op == "number" and count.number.denominator == 1:
        count = int(count.number)
    if not (is_a_count(count) and count <= MOST_COORDINATES):
        raise FmcError(f"noise must say how many normal numbers a step takes, from 1 to {MOST_COORDINATES}")
    return np.array(list(map(normal, draws(dimension, count))), object).view(Vector)


def _is_zero(node: Expr) -> bool:
    return node.is_constant and double_constant(node) == 0


def without_zeros(graph: list[Expr]) -> list[Expr]:
    def vanished(node: Expr, below: list[Expr]) -> Expr | None:
        factors = below if node.op == "mul" else below[: node.op == "div"]
        return as_expr(0) if any(map(_is_zero, factors)) else None

    return substituted(graph, vanished)


def amplitudes(returned: Untyped, dimension: int) -> list[Expr]:
    """Of what `diffusion` returns: one for each coordinate, or else a matrix by rows and then one zero more,
    which tells the two apart."""
    values = list(map(as_number, flattened(returned)))
    if not np.iterable(returned):
        return values * dimension
    if len(rows := list(returned)) == dimension and all(map(np.iterable, rows)):
        if len({len(flattened(row)) for row in rows}) == 1 and values:
            return [*values, as_expr(0)]
    elif len(values) == dimension:
        return values
    raise FmcError(
        f"diffusion must return one amplitude for each of the {dimension} coordinate(s), or a matrix with a "
        "row for each of them and a column for each independent noise"
    )


def columns(traced: list[Expr], dimension: int) -> list[Column]:
    """From the `amplitudes`."""
    values = without_zeros(traced)
    if len(values) == dimension:
        every = [{axis: value} for axis, value in enumerate(values)]
    else:
        count = len(values[:-1]) // dimension
        every = [dict(enumerate(values[first:-1:count])) for first in range(count)]
    kept = ({axis: each for axis, each in column.items() if not _is_zero(each)} for column in every)
    return list(filter(None, kept))
