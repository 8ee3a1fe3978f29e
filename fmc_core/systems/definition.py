"""`@open_map` and its kin: the doors through which every system comes, built-in or not."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fmc_core.errors import FmcError
from fmc_core.inputs.values import exact_decimal, exact_parameter, unknown_name
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.tracing import explain
from fmc_core.systems.declared import Untyped
from fmc_core.systems.flow import CLOCKS, STEP
from fmc_core.systems.protocol import System
from fmc_core.systems.reading import CLOCK, CLOSED, Reading
from fmc_core.systems.stepping import choose_step

Definition = TypeVar("Definition", bound="OpenMap")
Decorator = Callable[[Callable[..., object]], Definition]


@dataclass(frozen=True, eq=False)
class OpenMap:
    """A map, as `open_map` returns it. Pass it wherever a map is asked for."""

    KIND: ClassVar[str] = "map"

    function: Callable[..., object]
    declared: dict[str, Untyped]
    defaults: dict[str, object]

    @property
    def name(self) -> str:
        return self.function.__name__

    def __call__(self, state: ArrayLike, **params: object) -> np.ndarray:
        """One iteration or interval, in doubles. In one dimension it gives a number for a number."""
        point = np.asarray(state, dtype=float)
        system, points = self.bind(params), np.atleast_1d(point)
        if len(points) < (size := system.own_dimension):
            raise FmcError(f"{self.name} takes a state of {size} coordinates, not {len(points)}")
        from_time_zero = np.concatenate([points[:size], np.zeros_like(points[: system.has_clock])])
        following = array_function(system.image)(from_time_zero)[:size]
        return following if point.ndim else following[0]

    def bind(self, params: Mapping[str, object]) -> System:
        """Traces the system with these parameters."""
        with self._reading(params) as reading:
            return reading.map()

    def try_out(self) -> None:
        self.bind({})

    @contextmanager
    def _reading(self, params: Mapping[str, object]) -> Iterator[Reading]:
        for name in params:
            if name not in self.defaults:
                raise FmcError(unknown_name(f"parameter of {self.name}", name, self.defaults))
        try:
            given = {**self.defaults, **params}.items()
            exact = {name: exact_parameter(name, value) for name, value in given if self._is_set(name, value)}
            yield Reading(self.function, self.declared, exact)
        except Exception as error:
            is_ours = self.function.__module__.startswith("fmc_core.")
            source = "" if is_ours else self.function.__code__.co_filename
            raise FmcError(f"{self.KIND} {self.name}: {explain(error, source)}") from None

    def _is_set(self, name: str, value: object) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class OpenFlow(OpenMap):
    """A flow, as `open_flow` returns it. Its integrator's step is one of its parameters."""

    KIND: ClassVar[str] = "flow"

    _chosen: dict[str, str] = field(default_factory=dict, repr=False)  # steps, by the other parameters

    def bind(self, params: Mapping[str, object]) -> System:
        with self._reading(params) as reading:
            if STEP not in reading.params and (key := str(reading.params)) not in self._chosen:
                self._chosen[key] = exact_decimal(STEP, choose_step(reading.rough_flow))
            return reading.flow(reading.params.get(STEP) or self._chosen[key])

    def try_out(self) -> None:
        """Choosing a step takes a moment, and waits for the parameters that are wanted."""
        with self._reading({}) as reading:
            reading.steps_for(reading.params.get(STEP, "1e300"))

    def _is_set(self, name: str, value: object) -> bool:
        return name != STEP or not (value is None or (isinstance(value, str) and value == "auto"))


def open_map(
    box: object,
    *,
    start: object = None,
    periodic: object = (),
    escape: Callable[..., object] | None = None,
    expanding: object = (),
    coordinates: object = (),
    check: Callable[..., str | None] | None = None,
    **params: object,
) -> Decorator[OpenMap]:
    """Makes `function(state, **params) -> next state` an open map. It is tried at once.

    box: one (low, high) for each coordinate. Starts are drawn from it, and leaving it is escape.
    start: `function(point, **params)`, which lifts a point of the box to the state.
    periodic: the coordinates (indices or names) that wrap around their interval of the box. With a `start`,
        a mapping from each to its (low, high).
    escape: `function(state, **params)`, true where an orbit has escaped, in place of leaving the box.
    expanding: the coordinates that the endpoint move shifts. Guessed if not given.
    coordinates: names for the columns of tables.
    check: `function(**params)` that returns a message if the parameters make no sense.
    params: the parameters, with their defaults, which are numbers or arrays.

    `box`, `periodic`, `expanding` and `coordinates` may be functions of the parameters. Every function
    is given only the parameters that it names. It may treat the state as a list or as an array, and in one
    dimension as a number.
    """
    declared = {"box": box, "periodic": periodic, "escape": escape, "expanding": expanding}
    return _decorator(OpenMap, declared | {"coordinates": coordinates, "check": check}, params, start=start)


def open_flow(
    box: object,
    *,
    interval: object = None,
    step: object = None,
    energy: object = None,
    clock: object = None,
    start: object = None,
    periodic: object = (),
    escape: Callable[..., object] | None = None,
    expanding: object = (),
    coordinates: object = (),
    check: Callable[..., str | None] | None = None,
    **params: object,
) -> Decorator[OpenFlow]:
    """Makes `function(state, time, **params) -> rates` an open flow. Leave `time` out if it is not driven.

    interval: the time for which t counts one, after which escape is tested. If the flow is driven, a
        multiple of the drive's period. It may be a function of the parameters.
    step: the integrator's. Chosen if not given. It is a parameter too, so a run may set it.
    energy: `function(state, **params)`, which the flow conserves. Its drift is reported.
    clock: "running" lets `time` run on. "periodic" declares the default: it starts again in each interval.

    The rest are as for `open_map`.
    """
    declared = {"box": box, "periodic": periodic, "escape": escape, "expanding": expanding}
    declared |= {"coordinates": coordinates, "check": check, "interval": interval}
    return _flow_decorator(declared, params | {STEP: step}, clock, start=start, energy=energy)


def closed_map(
    box: object,
    *,
    start: object = None,
    periodic: object = (),
    coordinates: object = (),
    check: Callable[..., str | None] | None = None,
    **params: object,
) -> Decorator[OpenMap]:
    """As `open_map`, but nothing escapes: the box only gives the starts. It is for `tilt`."""
    return _decorator(OpenMap, _closed(box, periodic, coordinates, check, params), params, start=start)


def closed_flow(
    box: object,
    *,
    interval: object = None,
    step: object = None,
    energy: object = None,
    clock: object = None,
    start: object = None,
    periodic: object = (),
    coordinates: object = (),
    check: Callable[..., str | None] | None = None,
    **params: object,
) -> Decorator[OpenFlow]:
    """As `open_flow`, but nothing escapes: the box only gives the starts. It is for `tilt`."""
    declared = _closed(box, periodic, coordinates, check, params) | {"interval": interval}
    return _flow_decorator(declared, params | {STEP: step}, clock, start=start, energy=energy)


def _closed(
    box: object, periodic: object, coordinates: object, check: object, params: dict[str, object]
) -> dict[str, object]:
    if callable(params.get("escape")):
        raise FmcError("nothing escapes from a closed system; for escape=, use @open_map or @open_flow")
    params.pop("expanding", None)  # only the endpoint move has a use for it
    declared = {"box": box, "periodic": periodic, "coordinates": coordinates, "check": check}
    return declared | {"escape": None, "expanding": (), CLOSED: True}


def _flow_decorator(
    declared: dict[str, object], params: dict[str, object], clock: object, **either: object
) -> Decorator[OpenFlow]:
    """A `clock` that is a number or an array is a parameter of that name."""
    is_named = isinstance(clock, str) and clock.isidentifier()
    if isinstance(clock, bool) or (is_named and clock not in CLOCKS):
        raise FmcError(f'clock must be "{CLOCKS[0]}" or "{CLOCKS[1]}", not {clock!r}')
    as_parameter = {} if is_named or clock is None else {CLOCK: clock}
    return _decorator(
        OpenFlow, declared | {CLOCK: clock if is_named else None}, params | as_parameter, **either
    )


def _decorator(
    kind: type[Definition], declared: dict[str, object], params: dict[str, object], **either: object
) -> Decorator[Definition]:
    """Each of `either` is declared if it is a function, and else is a parameter of that name."""
    functions = dict.fromkeys(either) | {name: value for name, value in either.items() if callable(value)}
    numbers = {name: value for name, value in either.items() if value is not None and not callable(value)}
    has_parameters = any(value is not None for value in (numbers | params).values())
    box = declared["box"]
    if inspect.isfunction(box) and inspect.signature(box).parameters and not has_parameters:
        name = f"{'closed' if CLOSED in declared else 'open'}_{kind.KIND}"
        raise FmcError(f"{name} needs a box: write @{name}(box=[(0, 1)])")

    def define(function: Callable[..., object]) -> Definition:
        definition = kind(function, declared | functions, numbers | params)
        definition.try_out()
        return definition

    return define
