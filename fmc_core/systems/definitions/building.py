"""Reads a definition with its parameters set, and makes the map or the flow."""

import inspect
import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Decimal
from functools import cached_property, partial
from typing import TypeVar

from fmc_core.errors import FmcError
from fmc_core.symbolic.arrays import pairwise
from fmc_core.symbolic.complex_pairs import is_complex
from fmc_core.symbolic.evaluation import double_constant
from fmc_core.symbolic.expression import CONDITIONS, Expr, as_condition, as_expr, as_number, symbols
from fmc_core.symbolic.noise import is_noisy
from fmc_core.systems.absorption import Absorbing
from fmc_core.systems.amplitudes import Column
from fmc_core.systems.box import Box
from fmc_core.systems.definitions.checked_graphs import (
    MOST_COORDINATES,
    Untyped,
    Values,
    call,
    checked_axes,
    checked_box,
    complex_intervals,
    exact_values,
    flattened,
    members,
    single,
    trace_constant,
)
from fmc_core.systems.definitions.coordinates import RULE, Coordinates
from fmc_core.systems.definitions.noise import (
    DIFFUSION,
    NOISE,
    amplitudes,
    columns,
    normal_numbers,
    without_zeros,
)
from fmc_core.systems.diffusion import NoisyFlow
from fmc_core.systems.events import Reset
from fmc_core.systems.exit_names import check_names
from fmc_core.systems.flow import RUNNING, STEP, Flow
from fmc_core.systems.map import Map
from fmc_core.systems.map_or_flow import Shared, Written
from fmc_core.systems.parametrisation import (
    check_start,
    keeps_its_box,
    measured_parametrisation,
    nominal_region,
)
from fmc_core.systems.protocol import Parametrisation, System
from fmc_core.systems.step_values import check_first_steps
from fmc_core.systems.stepping import choose_step, shortened_for_noise, steps_of

CLOSED, CLOCK, WATCHED, _TIME = "closed", "clock", "continuous_escape", "time"
_MOST_STEPS = 100_000
Made = TypeVar("Made", bound=Written)


class Reading:
    def __init__(
        self, function: Callable[..., object], declared: Mapping[str, Untyped], params: dict[str, str]
    ) -> None:
        self._function, self._declared, self.params = function, declared, params
        self._is_closed = bool(declared.get(CLOSED))
        self._values = exact_values(params)
        if problem := self._constant("check"):
            raise FmcError(problem)
        self._box = checked_box(box := self._constant("box"))
        self._state = Coordinates(complex_intervals(box), self._box)
        self._start: list[Expr] = []
        if declared["start"]:
            self._start, self._state = self._traced_start()

    def map(self) -> System:
        step, noises = (
            self._noisy_rule() if self._declared.get(NOISE) else (self._rule(self._values, "value"), 0)
        )
        duration = list(map(as_number, self._scalar("duration", "duration must return one number")))
        reflectivity = list(
            map(as_number, self._scalar("reflectivity", "reflectivity must return one number"))
        )
        if reflectivity and reflectivity[0].is_constant and double_constant(reflectivity[0]) == 1:
            reflectivity = []
        made = Map(step=step, **self._shared(), duration=duration, reflectivity=reflectivity, noises=noises)
        # An orbit that rounding pushes out must then be dropped.
        if self._is_closed and not noises and keeps_its_box(made):
            made = replace(made, escape=[])
        check_first_steps(made := self._finished(self._checked(made)))
        return Absorbing(made) if reflectivity else made

    def _noisy_rule(self) -> tuple[list[Expr], int]:
        if NOISE not in inspect.signature(self._function).parameters:
            raise FmcError("noise= gives the rule an argument `noise`, as in def rule(state, noise)")
        noise = normal_numbers(self._constant(NOISE), len(self._state))
        step = without_zeros(self._rule({**self._values, NOISE: noise}, "value"))
        return step, len(noise) * is_noisy(step)

    def chosen_step(self) -> Decimal:
        step = choose_step(self.rough_flow)
        return shortened_for_noise(self._with_noise(self.rough_flow), step) if self._diffusion else step

    def _with_noise(self, flow: Flow) -> NoisyFlow:
        return NoisyFlow.of(flow, self._diffusion, self._is_watched)

    @cached_property
    def _diffusion(self) -> list[Column]:
        if not (function := self._declared.get(DIFFUSION)):
            return []
        if not callable(function):
            raise FmcError("diffusion must be a function of the state, as in lambda state: [0.1, 0]")
        size = len(self._state)
        traced = self._state.traced(DIFFUSION, function, self._in_time, partial(amplitudes, dimension=size))
        if (found := columns(traced, size)) and self._resets():
            raise FmcError("fmc cannot locate resets under noise; write one step of it as a map with noise=")
        return found

    @property
    def _in_time(self) -> Values:
        return {**self._values, _TIME: symbols(1, 1)[0]}

    @property
    def _is_watched(self) -> bool:
        if not isinstance(is_watched := self._declared.get(WATCHED) or False, bool):
            raise FmcError(f"{WATCHED} must be True or False")
        return is_watched

    def flow(self, step: str) -> Flow:
        steps, is_chosen = self.steps_for(step), STEP not in self.params
        params = self.params | {STEP: step}
        flow = replace(self.rough_flow, steps=steps, params=params, is_step_chosen=is_chosen)
        flow = self._finished(self._with_noise(flow) if self._diffusion else flow)
        if "trials" in vars(self.rough_flow):  # they do not depend on the step
            flow.trials = self.rough_flow.trials
        return flow

    def steps_for(self, step: str) -> int:
        interval = self.rough_flow.interval
        if step.startswith("[") or not float(step) > 0:
            raise FmcError(f"step must be a positive number, not {step}")
        if interval / float(step) > _MOST_STEPS:
            raise FmcError(
                f"a step of {float(step):g} makes over {_MOST_STEPS:,} steps in an interval of {interval:g}"
            )
        return steps_of(interval, step)

    @cached_property
    def rough_flow(self) -> Flow:
        """With one step in an interval, and no noise."""
        if _TIME in self.params:
            raise FmcError(f"`{_TIME}` is the flow's own time, and cannot be a parameter")
        energy = self._scalar("energy", "energy must return one number")
        traced, clock = self._rule(self._in_time, "derivative"), self._declared[CLOCK] or ""
        shared = _with_clock(self._shared()) if clock == RUNNING else self._shared()
        flow = Flow(
            **shared, rates=traced, exact_interval=self._interval(), steps=1, energy=energy, clock=clock
        )
        flow, is_watched = self._checked(flow), self._is_watched
        if self._diffusion:  # noise crosses a switch again and again, so none can be located
            return flow
        return replace(flow.with_switches_located(), resets=self._resets(), is_watched=is_watched)

    def _resets(self) -> list[Reset]:
        given = self._constant("resets") or []
        pairs = [given] if isinstance(given, list | tuple) and any(map(callable, given)) else given
        if not isinstance(pairs, list | tuple) or not all(map(_is_two_functions, pairs)):
            raise FmcError("resets must be a list of pairs of functions, as in [(condition, new_state)]")

        def traced(when: Callable[..., object], then: Callable[..., object]) -> Reset:
            condition = partial(single, advice="a reset's condition must return one condition")
            (test,) = self._state.traced("a reset's condition", when, self._in_time, condition)
            if test.op not in CONDITIONS or _is_an_equality(test):
                raise FmcError("a reset's condition must be a comparison by < or >, such as state[0] < 0")
            return Reset(test, self._state.traced("a reset", then, self._in_time, self._state.one_for_each))

        return [traced(*pair) for pair in pairs]

    def _exits(self) -> list[tuple[str, Expr]]:
        if (given := self._declared.get("exits")) is None:
            return []
        if self._declared["escape"]:
            raise FmcError("exits= takes the place of escape=, so give only one of them")
        check_names(given)
        advice = "each exit must return one condition; join several with np.any"
        return [
            (name, as_condition(*self._of_the_state(f"exit {name!r}", function, advice)))
            for name, function in given.items()
        ]

    def _rule(self, values: Values, what: str) -> list[Expr]:
        return self._state.traced(RULE, self._function, values, partial(self._state.one_for_each, what=what))

    def _interval(self) -> Expr:
        given = self._constant("interval")
        if given is None:
            raise FmcError("it needs interval=, the time after which escape is tested")
        try:
            interval = as_expr(given)
        except FmcError:
            raise FmcError(f"interval must be a positive number, not {given!r}") from None
        if not 0 < double_constant(interval) < float("inf"):
            raise FmcError(f"interval must be positive, not {double_constant(interval):g}")
        return interval

    def _constant(self, what: str) -> Untyped:
        declared = self._declared[what]
        return trace_constant(lambda: call(declared, self._values)) if callable(declared) else declared

    def _scalar(self, what: str, advice: str) -> list[Expr]:
        """The graph of a declared function of the state, or none."""
        function = self._declared.get(what)
        return self._of_the_state(what, function, advice) if function else []

    def _of_the_state(self, what: str, function: Callable[..., object], advice: str) -> list[Expr]:
        return self._state.traced(what, function, self._values, partial(single, advice=advice))

    def _traced_start(self) -> tuple[list[Expr], Coordinates]:
        kinds: list[bool] = []

        def lifted(returned: Untyped) -> list[Expr]:
            kinds[:] = kinds or map(is_complex, members(returned))
            return list(map(as_number, flattened(returned)))

        start = self._state.traced("start", self._declared["start"], self._values, lifted)
        if len(start) > MOST_COORDINATES:
            raise FmcError(f"start returns {len(start)} coordinates; the limit is {MOST_COORDINATES}")
        check_start(start, self._box)
        return start, Coordinates(kinds if any(kinds) else [False] * len(start), self._box, start)

    def _shared(self) -> Shared:
        size = len(self._state)
        given = self._constant("coordinates")
        names = self._state.names(list(() if given is None else given))
        if not len(set(names)) == len(names) == size or not all(str(name).isidentifier() for name in names):
            raise FmcError(f"coordinates must be {size} different names, such as 'x' or 'p_1'")
        escape = self._scalar("escape", "escape must return one condition; join several with np.any")
        if exits := self._exits():
            escape = [pairwise(operator.or_, [condition for _, condition in exits])]
        expanding = checked_axes("expanding", self._constant("expanding"), names)
        if max(expanding, default=0) >= self._box.dimension:
            raise FmcError(
                f"with a start, expanding= takes only the first {self._box.dimension} coordinate(s)"
            )
        region = self._region(names, bool(escape))
        return Shared(
            name=self._function.__name__,
            params=self.params,
            coordinates=names,
            box=self._box if self._start else region,
            parametrisation=Parametrisation(self._start, region) if self._start else None,
            escape=[as_condition(as_expr(0))] if self._is_closed else list(map(as_condition, escape)),
            expanding=expanding,
            is_closed=self._is_closed,
            weight=(),
            named_exits=exits,
        )

    def _region(self, names: list[str], has_escape: bool) -> Box:
        """The box itself, unless the state has other coordinates or other periods."""
        periodic, is_alike = self._constant("periodic"), len(names) == self._box.dimension
        if not (is_alike or has_escape or self._is_closed):
            raise FmcError("the state has other coordinates than the box, so say what escape is with escape=")
        if not isinstance(periodic, Mapping) or not self._start:
            axes = checked_axes("periodic", periodic, names)
            if axes and not is_alike:
                raise FmcError("with a start, give each period, as in periodic={'angle': (0, 2 * pi)}")
            return replace(self._box, periodic=axes) if is_alike else nominal_region(len(names), {})
        boxes = {
            checked_axes("periodic", [axis], names)[0]: checked_box(each) for axis, each in periodic.items()
        }
        periods = {axis: (box.lower[0], box.upper[0]) for axis, box in boxes.items()}
        edges = dict(enumerate(zip(self._box.lower, self._box.upper, strict=True))) if is_alike else {}
        return replace(nominal_region(len(names), edges | periods), periodic=sorted(periods))

    def _checked(self, system: Made) -> Made:
        if not (system.declared_exits or system.reflectivity or self._is_closed):
            raise FmcError(
                "no orbit can leave the box; say where the hole is with escape=, or use @closed_map"
            )
        return system

    def _finished(self, system: Made) -> Made:
        if not (system.parametrisation and system.escape):
            return system
        return replace(system, parametrisation=measured_parametrisation(system))


def _is_an_equality(test: Expr) -> bool:
    """Which a step would pass over unnoticed."""
    is_two_sided = test.op == "and" and all(each.op == "le" for each in test.args)
    return is_two_sided and all(map(operator.is_, test.args[0].args, test.args[1].args[::-1]))


def _is_two_functions(pair: object) -> bool:
    return isinstance(pair, list | tuple) and len(pair) == 2 and all(map(callable, pair))


def _with_clock(shared: Shared) -> Shared:
    """One more coordinate, which counts the intervals from 0. No count lies on its edges."""
    box, names = shared["box"], shared["coordinates"]
    start, region, _ = shared["parametrisation"] or Parametrisation(symbols(0, box.dimension), box)
    region = Box([*region.lower, as_expr(-0.5)], [*region.upper, as_expr(7.5)], region.periodic)
    parametrisation, name = Parametrisation([*start, as_expr(0)], region), CLOCK + "_" * (CLOCK in names)
    box = replace(box, periodic=[])
    return shared | {"box": box, "parametrisation": parametrisation, "coordinates": [*names, name]}
