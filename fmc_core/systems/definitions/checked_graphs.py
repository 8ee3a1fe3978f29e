"""Turns what a user declares into checked graphs: functions of the state, the box and lists of axes."""

import inspect
import operator
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.inputs.values import parameter_values, unknown_name
from fmc_core.symbolic.arrays import Vector, nodes_of
from fmc_core.symbolic.complex_pairs import Pair, as_node, as_pair, is_complex
from fmc_core.symbolic.expression import Expr, as_expr, as_number
from fmc_core.symbolic.tracing import trace
from fmc_core.systems.box import Box

MOST_COORDINATES = 2000
State = list[Expr] | Expr | Vector
Values = Mapping[str, Expr | Vector]  # the parameters
Untyped = Any  # what a user declares or returns, until it has been checked here
Value = TypeVar("Value")


def exact_values(params: Mapping[str, str]) -> Values:
    def exact(text: str) -> Expr | Vector:
        if not text.startswith("["):
            return as_expr(Decimal(text))
        return nodes_of(parameter_values(text)).view(Vector)

    return {name: exact(text) for name, text in params.items()}


def call(function: Callable[..., object], values: Values, *state: State) -> Untyped:
    """With the parameters that it names."""
    wanted = list(inspect.signature(function).parameters.values())[len(state) :]
    fresh = {name: value.copy() if isinstance(value, Vector) else value for name, value in values.items()}
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in wanted):
        return function(*state, **fresh)
    for parameter in wanted:
        if parameter.name not in values and parameter.default is parameter.empty:
            if state and next(iter(inspect.signature(function).parameters)) in ("t", "time"):
                raise FmcError("the state comes first, and then `time` if a flow is driven")
            if parameter.name == "time":
                raise FmcError(
                    "only a flow's rates take `time`, and its resets; as a parameter, it needs time=VALUE"
                )
            if parameter.name == "noise":
                raise FmcError(
                    "only a map's rule takes `noise`, once the decorator says how many normal numbers that "
                    "holds, as in noise=1; a flow's noise is given by diffusion="
                )
            hint = "; in a driven flow, the time is called `time`" * (parameter.name == "t")
            raise FmcError(
                f"{parameter.name} has no default; add {parameter.name}=VALUE to the decorator{hint}"
            )
    return function(*state, **{each.name: fresh[each.name] for each in wanted if each.name in values})


def trace_constant(function: Callable[[], Value]) -> Value:
    """The result of a function of the parameters alone."""
    results = []

    def record() -> list[Expr]:
        results.append(function())
        return []

    trace(record)
    return results[0]


def members(returned: Untyped) -> list[Expr | Pair]:
    """A number, or lists and arrays of them end to end."""
    if returned is None or isinstance(returned, str):
        raise FmcError("it must return a list or an array, such as [x_next]")
    if isinstance(returned, np.ndarray | np.generic):
        return nodes_of(returned).ravel().tolist()
    if np.iterable(returned):
        return [node for part in returned for node in members(part)]
    return [as_node(returned)]


def flattened(returned: Untyped) -> list[Expr]:
    """Likewise, with a complex number as its two parts."""
    parts = ((each.real, each.imag) if isinstance(each, Pair) else (each,) for each in members(returned))
    return [node for each in parts for node in each]


def one_for_each(returned: Untyped, dimension: int, what: str) -> list[Expr]:
    values = list(map(as_number, flattened(returned)))
    if dimension > len(values) and not np.iterable(returned):
        raise FmcError(f"it must return a list of {dimension} {what}s, one for each coordinate")
    if len(values) != dimension:
        raise FmcError(
            f"it returns {len(values)} {what}(s) but the state has {dimension} coordinate(s); "
            "return one for each"
        )
    return values


def single(returned: Untyped, advice: str) -> list[Expr]:
    if returned is None or len(values := flattened(returned)) != 1:
        raise FmcError(advice)
    return values


def _corners(declared: Untyped) -> tuple[Sequence[Untyped], Sequence[Untyped]]:
    try:
        intervals = list(declared)
        lower, upper = zip(*(intervals if any(map(np.iterable, intervals)) else [intervals]), strict=True)
    except (TypeError, ValueError):
        raise FmcError("the box must be a list of (low, high) pairs, such as [(0, 1)]") from None
    return lower, upper


def complex_intervals(declared: Untyped) -> list[bool]:
    """For each interval of a box, whether it is a rectangle of the complex plane."""
    return [is_complex(low) or is_complex(high) for low, high in zip(*_corners(declared), strict=True)]


def checked_box(declared: Untyped) -> Box:
    """A complex interval gives two axes."""
    kinds = complex_intervals(declared)
    lower, upper = (
        [
            part
            for edge, is_pair in zip(corner, kinds, strict=True)
            for part in (flattened(as_pair(edge)) if is_pair else [edge])
        ]
        for corner in _corners(declared)
    )
    if len(lower) > MOST_COORDINATES:
        raise FmcError(f"the box has {len(lower)} coordinates; the limit is {MOST_COORDINATES}")
    box = Box(list(map(as_expr, lower)), list(map(as_expr, upper)), [])
    if not np.all(np.isfinite(box.widths) & (box.widths > 0)):
        raise FmcError("each interval of the box must be (low, high) with low < high")
    return box


def checked_axes(what: str, declared: Untyped, names: Sequence[str]) -> list[int]:
    listed = declared if np.iterable(declared) and not isinstance(declared, str) else [declared]
    axes = set()
    for entry in listed:
        if isinstance(entry, str) and entry not in names:
            raise FmcError(unknown_name(f"coordinate in {what}=", entry, names))
        axis = names.index(entry) if isinstance(entry, str) else operator.index(entry)
        if isinstance(entry, bool) or not 0 <= axis < len(names):
            raise FmcError(f"{what}= takes names, or indices from 0 to {len(names) - 1}, not {entry}")
        axes.add(axis)
    return sorted(axes)
