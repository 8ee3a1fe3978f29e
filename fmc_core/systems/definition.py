"""`@open_map`: the one door through which every map comes, built-in or not."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fmc_core.errors import FmcError
from fmc_core.settings.values import exact_parameter, unknown_name
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, as_condition, symbols
from fmc_core.symbolic.tracing import explain
from fmc_core.systems.declared import (
    State,
    Untyped,
    Values,
    call,
    checked_axes,
    checked_box,
    exact_values,
    one_for_each,
    single,
    trace_constant,
    trace_on,
)
from fmc_core.systems.map import Map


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
                {key: exact_parameter(key, value) for key, value in {**self.defaults, **params}.items()}
            )
        except Exception as error:
            source = (
                "" if self.function.__module__.startswith("fmc_core.") else self.function.__code__.co_filename
            )
            raise FmcError(f"map {self.name}: {explain(error, source)}") from None

    def _trace(self, params: dict[str, str]) -> Map:
        values = exact_values(params)
        if problem := self._declared("check", values):
            raise FmcError(problem)
        box = checked_box(self._declared("box", values))
        state = symbols(0, len(box.lower))
        names = self._declared("coordinates", values) or [f"x_{axis + 1}" for axis in range(len(state))]
        if len(set(names)) != len(state) or not all(str(name).isidentifier() for name in names):
            raise FmcError(f"coordinates must be {len(state)} different names, such as 'x' or 'p_1'")

        def rule(point: State) -> list[Expr]:
            return one_for_each(call(self.function, values, point), len(state), "value")

        def escapes(point: State) -> list[Expr]:
            verdict = call(self.declared["escape"], values, point)
            return single(verdict, "escape must return one condition; join several with np.any")

        system = Map(
            name=self.name,
            params=params,
            coordinates=list(names),
            step=trace_on(state, rule, self.name),
            escape=[as_condition(trace_on(state, escapes, "escape")[0])] if self.declared["escape"] else [],
            box=replace(box, periodic=checked_axes("periodic", self._declared("periodic", values), names)),
            expanding=checked_axes("expanding", self._declared("expanding", values), names),
        )
        if not system.declared_exits:
            raise FmcError("no orbit can leave the box; say where the hole is with escape=")
        return system

    def _declared(self, what: str, values: Values) -> Untyped:
        declared = self.declared[what]
        return trace_constant(lambda: call(declared, values)) if callable(declared) else declared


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
