"""`@open_map`: the one door through which every map comes, built-in or not."""

from __future__ import annotations

import inspect
import numbers
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fmc_core.errors import FmcError
from fmc_core.settings.values import exact_decimal, unknown_name
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, as_condition, as_expr, as_number, symbols
from fmc_core.symbolic.tracing import explain, trace
from fmc_core.systems.box import Box
from fmc_core.systems.map import Map

MOST_COORDINATES = 2000
State = list[Expr] | Expr
Untyped = Any  # what a user declares or returns, until it has been checked here
Value = TypeVar("Value")
_WANTS_A_LIST = re.compile(
    r"not subscriptable|iterable|has no len|indices for array|0-d|object has no attribute"
)


@dataclass(frozen=True, eq=False)
class OpenMap:
    """A map, as `open_map` returns it. Pass it wherever a map is asked for."""

    function: Callable[..., object]
    declared: dict[str, Untyped]
    defaults: dict[str, object]

    @property
    def name(self) -> str:
        return self.function.__name__

    def __call__(self, state: ArrayLike, **params: object) -> np.ndarray:
        """One iteration, in doubles. A one-dimensional map gives a number for a number."""
        point = np.asarray(state, dtype=float)
        following = array_function(self.bind(params).image)(np.atleast_1d(point))
        return following if point.ndim else following[0]

    def bind(self, params: Mapping[str, object]) -> Map:
        """Traces the map with these parameters."""
        for name in params:
            if name not in self.defaults:
                raise FmcError(unknown_name(f"parameter of {self.name}", name, self.defaults))
        try:
            return self._trace(
                {key: exact_decimal(key, value) for key, value in {**self.defaults, **params}.items()}
            )
        except Exception as error:
            source = (
                "" if self.function.__module__.startswith("fmc_core.") else self.function.__code__.co_filename
            )
            raise FmcError(f"map {self.name}: {explain(error, source)}") from None

    def _trace(self, params: dict[str, str]) -> Map:
        values = {name: as_expr(Decimal(text)) for name, text in params.items()}
        if problem := self._declared("check", values):
            raise FmcError(problem)
        lower, upper = _corners(self._declared("box", values))
        state = symbols(0, len(lower))
        names = self._declared("coordinates", values) or [f"x_{axis + 1}" for axis in range(len(state))]
        if len(set(names)) != len(state) or not all(str(name).isidentifier() for name in names):
            raise FmcError(f"coordinates must be {len(state)} different names, such as 'x' or 'p_1'")

        def rule(point: State) -> list[Expr]:
            return _next_state(_call(self.function, values, point), len(state))

        def escapes(point: State) -> list[Expr]:
            verdict = _call(self.declared["escape"], values, point)
            return [as_expr(bool(verdict) if isinstance(verdict, np.bool_) else verdict)]

        system = Map(
            name=self.name,
            params=params,
            coordinates=list(names),
            step=_trace_on(state, rule),
            escape=[as_condition(_trace_on(state, escapes)[0])] if self.declared["escape"] else [],
            box=Box(lower, upper, _axes("periodic", self._declared("periodic", values), names)),
            expanding=_axes("expanding", self._declared("expanding", values), names),
        )
        if not np.all(np.isfinite(system.box.widths) & (system.box.widths > 0)):
            raise FmcError("each interval of the box must be (low, high) with low < high")
        if not system.declared_exits:
            raise FmcError("no orbit can leave the box; say where the hole is with escape=")
        return system

    def _declared(self, what: str, values: dict[str, Expr]) -> Untyped:
        declared = self.declared[what]
        return trace_constant(lambda: _call(declared, values)) if callable(declared) else declared


def _trace_on(state: list[Expr], function: Callable[[State], list[Expr]]) -> list[Expr]:
    """A function of one coordinate may take a list or a number; only trying tells which."""
    try:
        return trace(lambda: function(list(state)))
    except Exception as as_list:
        if len(state) > 1:
            raise
        try:
            return trace(lambda: function(state[0]))
        except Exception as as_number:
            raise as_list if _WANTS_A_LIST.search(str(as_number)) else as_number from None


def trace_constant(function: Callable[[], Value]) -> Value:
    """The result of a function of the parameters alone."""
    results = []

    def record() -> list[Expr]:
        results.append(function())
        return []

    trace(record)
    return results[0]


def open_map(
    box: object,
    *,
    periodic: object = (),
    escape: Callable[..., object] | None = None,
    expanding: object = (),
    coordinates: object = (),
    check: Callable[..., str | None] | None = None,
    **params: object,
) -> Callable[[Callable[..., object]], OpenMap]:
    """Makes `function(state, **params) -> next state` an open map. It is tried at once.

    box: one (low, high) for each coordinate. Starts are drawn from it, and leaving it is escape.
    periodic: the coordinates (indices or names) that wrap around their interval.
    escape: `function(state, **params)`, true where an orbit has escaped, in place of leaving the box.
    expanding: the coordinates that the endpoint move shifts. Guessed if not given.
    coordinates: names for the columns of tables.
    check: `function(**params)` that returns a message if the parameters make no sense.
    params: the parameters, with their defaults.

    `box`, `periodic`, `expanding` and `coordinates` may be functions of the parameters. Every function
    is given only the parameters that it names. In one dimension the state may be a plain number.
    """
    if inspect.isfunction(box) and not params and list(inspect.signature(box).parameters):
        raise FmcError("open_map needs a box: write @open_map(box=[(0, 1)])")
    declared = {
        "box": box,
        "periodic": periodic,
        "escape": escape,
        "expanding": expanding,
        "coordinates": coordinates,
        "check": check,
    }

    def define(function: Callable[..., object]) -> OpenMap:
        definition = OpenMap(function, declared, params)
        definition.bind({})
        return definition

    return define


def _call(function: Callable[..., object], values: dict[str, Expr], *state: State) -> Untyped:
    wanted = list(inspect.signature(function).parameters.values())[len(state) :]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in wanted):
        return function(*state, **values)
    for parameter in wanted:
        if parameter.name not in values and parameter.default is parameter.empty:
            raise FmcError(f"{parameter.name} has no default; add {parameter.name}=VALUE to @open_map(...)")
    return function(*state, **{each.name: values[each.name] for each in wanted if each.name in values})


def _corners(box: Untyped) -> tuple[list[Expr], list[Expr]]:
    try:
        intervals = list(box)
        lower, upper = zip(*(intervals if any(map(np.iterable, intervals)) else [intervals]), strict=True)
    except (TypeError, ValueError):
        raise FmcError("the box must be a list of (low, high) pairs, such as [(0, 1)]") from None
    if len(lower) > MOST_COORDINATES:
        raise FmcError(f"the box has {len(lower)} coordinates; the limit is {MOST_COORDINATES}")
    return list(map(as_expr, lower)), list(map(as_expr, upper))


def _next_state(returned: Untyped, dimension: int) -> list[Expr]:
    if dimension == 1 and isinstance(returned, Expr | numbers.Real):
        returned = [returned]
    if not np.iterable(returned):
        raise FmcError(f"it must return a list of {dimension} coordinate(s), such as [x_next]")
    state = [as_number(as_expr(value)) for value in returned]
    if len(state) != dimension:
        raise FmcError(
            f"it returns {len(state)} coordinate(s) but the box has {dimension}; return one for each"
        )
    return state


def _axes(what: str, declared: Untyped, names: list[str]) -> list[int]:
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
