"""`@open_map` and its kin: the doors through which every system comes, built-in or not."""

from __future__ import annotations

import inspect
import logging
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fmc_core.errors import FmcError
from fmc_core.inputs.values import exact_decimal, exact_parameter, unknown_name
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.tracing import explain, file_of
from fmc_core.systems.definitions.building import CLOCK, CLOSED, WATCHED, Reading
from fmc_core.systems.definitions.checked_graphs import Untyped
from fmc_core.systems.definitions.noise import DIFFUSION, NOISE, is_a_count
from fmc_core.systems.definitions.on_numbers import BLACK_BOX, Untraceable
from fmc_core.systems.flow import CLOCKS, STEP
from fmc_core.systems.protocol import System

_OF_ONE_KIND = {"duration": "map", "reflectivity": "map", "resets": "flow", WATCHED: "flow"}
_OF_ONE_KIND |= {NOISE: "map", DIFFUSION: "flow"}
_AS_A_PARAMETER = "for a parameter called noise, write its value with a decimal point, as in noise=1.0"
_log = logging.getLogger("fmc")
Declared = dict[str, object]
Definition = TypeVar("Definition", bound="OpenMap")
Decorator = Callable[[Callable[..., object]], Definition]


@dataclass(frozen=True, eq=False)
class OpenMap:
    """A map, as `open_map` returns it. Pass it wherever a map is asked for."""

    KIND: ClassVar[str] = "map"

    function: Callable[..., object]
    declared: dict[str, Untyped]
    defaults: Declared

    @property
    def name(self) -> str:
        return self.function.__name__

    def __call__(self, state: ArrayLike, **params: object) -> np.ndarray:
        """One iteration or interval, in doubles and with fresh noise. In one dimension it gives a number for
        a number."""
        if np.iscomplexobj(state):
            parts = np.ravel(state).astype(complex).view(float)
            return np.ascontiguousarray(self(parts, **params)).view(complex).reshape(np.shape(state))[()]
        point = np.asarray(state, dtype=float)
        system, points = self.bind(params).rays, np.atleast_1d(point)
        if len(points) < (size := system.own_dimension):
            raise FmcError(f"{self.name} takes a state of {size} coordinates, not {len(points)}")
        from_time_zero = np.concatenate([points[:size], np.zeros_like(points[: system.has_clock])])
        draws = np.zeros((system.dimension + system.noises, *points.shape[1:]))
        draws += np.random.default_rng().random(draws.shape) - 0.5 if system.has_noise else 0
        following = array_function(system.image)(from_time_zero, draws)[:size]
        system.check_events(from_time_zero[..., np.isnan(following[0])])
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
                hint = f"; {_AS_A_PARAMETER}" * bool(name == NOISE and self.declared.get(NOISE))
                raise FmcError(unknown_name(f"parameter of {self.name}", name, self.defaults) + hint)
        try:
            given = {**self.defaults, **params}.items()
            exact = {name: exact_parameter(name, value) for name, value in given if self._is_set(name, value)}
            yield Reading(self.function, self.declared, exact)
        except Exception as error:
            is_ours = str(self.function.__module__).startswith("fmc_core.")
            cause, hint = (error.cause, f". {BLACK_BOX}") if isinstance(error, Untraceable) else (error, "")
            if NOISE in self.defaults and re.search("subscriptable|iterable|unpack", str(cause)):
                hint = ". For normal numbers, noise= must be their count, such as 1, not their amplitude"
            reason = explain(cause, "" if is_ours else file_of(self.function))
            raise FmcError(f"{self.KIND} {self.name}: {reason}{hint}") from None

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
                self._chosen[key] = exact_decimal(STEP, reading.chosen_step())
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
    exits: object = None,
    duration: object = None,
    reflectivity: object = None,
    noise: object = None,
    **params: object,
) -> Decorator[OpenMap]:
    """Declares `function(state, **params)`, which returns the next state, to be an open map.

    The function is traced at once, so a mistake is reported here. It may treat the state as a list or an
    array, or in one dimension as a number. `box`, `periodic`, `expanding` and `coordinates` may be functions
    of the parameters, and every function receives only the parameters that it names.

    Args:
        box: One (low, high) for each coordinate. Initial conditions are drawn from it.
        start: A function from a point of the box to the initial state, if the two differ.
        periodic: The coordinates, by index or name, that wrap around their interval of the box. With a
            `start`, it is a mapping from each of them to its (low, high).
        escape: A function that is true of a state that has escaped. By default, that is one outside the box.
        expanding: The coordinates along which the map expands. They are guessed if not given.
        coordinates: The names of the coordinates, for tables and figures.
        check: A function of the parameters that returns a message if they make no sense.
        exits: In place of `escape`, such functions by name. The first that is true names an orbit's exit.
        duration: A function that gives the time that the step from a state takes. Rates are then per unit of
            that time.
        reflectivity: A function that gives the share of an orbit's intensity that outlives the step from a
            state. κ is then the rate at which the intensity decays.
        noise: A whole number K. The rule then takes an argument `noise`, which holds K standard normal
            numbers that are fresh at each step. It may be a function of the parameters.
        **params: The parameters with their default values, which are numbers or arrays.
    """
    declared = {"box": box, "periodic": periodic, "escape": escape, "expanding": expanding}
    declared |= {"coordinates": coordinates, "check": check}
    either = {"start": start, "exits": exits, "duration": duration, "reflectivity": reflectivity}
    return _map_decorator(declared, params, noise, **either)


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
    exits: object = None,
    continuous_escape: object = None,
    resets: object = None,
    diffusion: object = None,
    **params: object,
) -> Decorator[OpenFlow]:
    """Declares `function(state, time, **params)`, which returns the time derivatives, to be an open flow.

    Leave `time` out unless the flow is driven. The arguments not listed here are those of `open_map`.

    Args:
        interval: The time between two tests for escape, which is the unit of the escape time. It may be a
            function of the parameters. For a periodic drive, make it a multiple of the period.
        step: The integrator's step, which is chosen if not given. A run may set it as a parameter.
        energy: A function of the state that the flow conserves. Its drift is reported.
        clock: With `"running"`, `time` runs on. With `"periodic"`, the default, it is 0 at the beginning of
            each interval.
        continuous_escape: If true, an orbit escapes as soon as it enters the escape region, even if it would
            have left again by the end of the interval.
        resets: Pairs of functions of the state, and perhaps of `time`. Whenever the first becomes true, the
            second gives the state to go on from, as at an impact or a spike.
        diffusion: A function of the state, and perhaps of `time`, that gives the amplitudes g of noise in
            dx = f dt + g dW, in Itô's sense. It returns one for each coordinate, whose noises are then
            independent, or a matrix with a row for each coordinate and a column for each noise.
    """
    declared = {"box": box, "periodic": periodic, "escape": escape, "expanding": expanding}
    declared |= {"coordinates": coordinates, "check": check, "interval": interval}
    either = {"start": start, "energy": energy, "exits": exits, "resets": resets, WATCHED: continuous_escape}
    return _flow_decorator(declared, params | {STEP: step}, clock, diffusion=diffusion, **either)


def closed_map(
    box: object,
    *,
    start: object = None,
    periodic: object = (),
    coordinates: object = (),
    check: Callable[..., str | None] | None = None,
    duration: object = None,
    reflectivity: object = None,
    noise: object = None,
    **params: object,
) -> Decorator[OpenMap]:
    """Declares a map from which nothing escapes, for `tilt` and `extremes`. With a `reflectivity` it still
    loses intensity, and so has a κ. The arguments are as for `open_map`."""
    either = {"start": start, "duration": duration, "reflectivity": reflectivity}
    return _map_decorator(_closed(box, periodic, coordinates, check, params), params, noise, **either)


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
    resets: object = None,
    diffusion: object = None,
    **params: object,
) -> Decorator[OpenFlow]:
    """Declares a flow from which nothing escapes. The arguments are as for `open_flow`."""
    declared = _closed(box, periodic, coordinates, check, params) | {"interval": interval}
    either = {"start": start, "energy": energy, "resets": resets, DIFFUSION: diffusion}
    return _flow_decorator(declared, params | {STEP: step}, clock, **either)


def _closed(box: object, periodic: object, coordinates: object, check: object, params: Declared) -> Declared:
    for name in (name for name in ("escape", "exits", WATCHED) if _is_declared(params.get(name))):
        raise FmcError(f"nothing escapes from a closed system; for {name}=, use @open_map or @open_flow")
    params.pop("expanding", None)  # no method for closed systems has a use for it
    declared = {"box": box, "periodic": periodic, "coordinates": coordinates, "check": check}
    return declared | {"escape": None, "expanding": (), CLOSED: True}


def _map_decorator(
    declared: Declared, params: Declared, noise: object, **either: object
) -> Decorator[OpenMap]:
    """A `noise` that is no count is a parameter of that name. So is a count that the map can use only so, as
    earlier releases took it."""
    as_given = _decorator(OpenMap, declared, params, noise=noise, **either)
    if not is_a_count(noise):
        return as_given
    as_noise = _decorator(OpenMap, declared | {NOISE: noise}, params, **either)

    def define(function: Callable[..., object]) -> OpenMap:
        with_a_parameter = None
        with suppress(FmcError):
            with_a_parameter = as_given(function)
        try:
            noisy = as_noise(function)
        except FmcError as error:
            if not with_a_parameter:
                raise
            _log.warning("noise=%s is only a parameter, and there is no noise, since %s", noise, error)
            return with_a_parameter
        if with_a_parameter:
            plain = f"to be plain, index it, as in noise[0] or noise[:]; {_AS_A_PARAMETER}"
            _log.warning("%s: `noise` holds %s normal number(s); %s", noisy.name, noise, plain)
        return noisy

    return define


def _flow_decorator(
    declared: Declared, params: Declared, clock: object, **either: object
) -> Decorator[OpenFlow]:
    """A `clock` that is a number or an array is a parameter of that name."""
    is_named = isinstance(clock, str) and clock.isidentifier()
    if isinstance(clock, bool) or (is_named and clock not in CLOCKS):
        raise FmcError(f'clock must be "{CLOCKS[0]}" or "{CLOCKS[1]}", not {clock!r}')
    if is_a_count(params.get(NOISE)):
        _log.warning("a flow's noise=%s is only a parameter; for noise, give it diffusion=", params[NOISE])
    as_parameter = {} if is_named or clock is None else {CLOCK: clock}
    declared |= {CLOCK: clock if is_named else None}
    return _decorator(OpenFlow, declared, params | as_parameter, **either)


def _is_declared(value: object) -> bool:
    """Whether it is anything but numbers, which would make it a parameter."""
    if isinstance(value, list | tuple):
        return not value or any(map(_is_declared, value))
    return callable(value) or isinstance(value, Mapping | bool)


def _decorator(
    kind: type[Definition], declared: Declared, params: Declared, **either: object
) -> Decorator[Definition]:
    """Each of `either` that is given as numbers is a parameter of that name."""
    for name in (name for name in _OF_ONE_KIND if _is_declared(params.get(name))):
        raise FmcError(f"a {kind.KIND} takes no {name}=, which is for a {_OF_ONE_KIND[name]}")
    functions = {name: value if _is_declared(value) else None for name, value in either.items()}
    numbers = {name: value for name, value in either.items() if value is not None and not _is_declared(value)}
    has_parameters = any(value is not None for value in (numbers | params).values())
    box = declared["box"]
    if inspect.isfunction(box) and inspect.signature(box).parameters and not has_parameters:
        name = f"{'closed' if CLOSED in declared else 'open'}_{kind.KIND}"
        raise FmcError(f"{name} needs a box: write @{name}(box=[(0, 1)])")

    def define(function: Callable[..., object]) -> Definition:
        definition = kind(function, declared | functions, numbers | params)
        _warn_of_idle_numbers(definition)
        definition.try_out()
        return definition

    return define


def _warn_of_idle_numbers(definition: OpenMap) -> None:
    def functions(value: object) -> Iterator[Callable[..., object]]:
        if isinstance(value, Mapping | list | tuple):
            for member in value.values() if isinstance(value, Mapping) else value:
                yield from functions(member)
        elif callable(value):
            yield value

    for name in {"duration", "reflectivity", DIFFUSION} & definition.defaults.keys():
        taken = (
            inspect.signature(each).parameters
            for each in functions([definition.function, definition.declared])
        )
        if not any(name in each for each in taken):
            unused = f"{name} is given as a number, so it is only a parameter, which no function names"
            _log.warning("%s: %s; write %s=lambda state: VALUE", definition.name, unused, name)
