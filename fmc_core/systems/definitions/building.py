"""Reads a definition with its parameters set, and makes the map or the flow."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

from fmc_core.errors import FmcError
from fmc_core.symbolic.arrays import pairwise
from fmc_core.symbolic.evaluation import double_constant
from fmc_core.symbolic.expression import CONDITIONS, Expr, as_condition, as_expr, as_number, symbols
from fmc_core.systems.absorption import Absorbing
from fmc_core.systems.box import Box
from fmc_core.systems.definitions.calling_styles import Function, trace_on
from fmc_core.systems.definitions.checked_graphs import (
    MOST_COORDINATES,
    State,
    Untyped,
    Values,
    call,
    checked_axes,
    checked_box,
    exact_values,
    flattened,
    one_for_each,
    single,
    trace_constant,
)
from fmc_core.systems.definitions.noise import trace_steadily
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
from fmc_core.systems.stepping import steps_of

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
        self._box = checked_box(self._constant("box"))
        self._start = self._traced_start() if declared["start"] else []
        self._state = symbols(0, len(self._start or self._box.lower))

    def map(self) -> System:
        def rule(state: State) -> list[Expr]:
            return one_for_each(call(self._function, self._values, state), len(self._state), "value")

        duration = list(map(as_number, self._scalar("duration", "duration must return one number")))
        reflectivity = list(
            map(as_number, self._scalar("reflectivity", "reflectivity must return one number"))
        )
        if reflectivity and reflectivity[0].is_constant and double_constant(reflectivity[0]) == 1:
            reflectivity = []
        made = Map(
            step=self._traced_rule(rule), **self._shared(), duration=duration, reflectivity=reflectivity
        )
        if self._is_closed and keeps_its_box(made):  # an orbit that rounding pushes out must then be dropped
            made = replace(made, escape=[])
        check_first_steps(made := self._finished(self._checked(made)))
        return Absorbing(made) if reflectivity else made

    def flow(self, step: str) -> Flow:
        steps, is_chosen = self.steps_for(step), STEP not in self.params
        params = self.params | {STEP: step}
        flow = self._finished(replace(self.rough_flow, steps=steps, params=params, is_step_chosen=is_chosen))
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
        """With one step in an interval."""
        if _TIME in self.params:
            raise FmcError(f"`{_TIME}` is the flow's own time, and cannot be a parameter")
        values = {**self._values, _TIME: symbols(1, 1)[0]}

        def rates(state: State) -> list[Expr]:
            return one_for_each(call(self._function, values, state), len(self._state), "derivative")

        energy = self._scalar("energy", "energy must return one number")
        traced, clock = self._traced_rule(rates), self._declared[CLOCK] or ""
        shared = _with_clock(self._shared()) if clock == RUNNING else self._shared()
        flow = Flow(
            **shared, rates=traced, exact_interval=self._interval(), steps=1, energy=energy, clock=clock
        )
        if not isinstance(is_watched := self._declared.get(WATCHED) or False, bool):
            raise FmcError(f"{WATCHED} must be True or False")
        flow = self._checked(flow).with_switches_located()
        return replace(flow, resets=self._resets(values), is_watched=is_watched)

    def _resets(self, values: Values) -> list[Reset]:
        given = self._constant("resets") or []
        pairs = [given] if isinstance(given, list | tuple) and any(map(callable, given)) else given
        if not isinstance(pairs, list | tuple) or not all(map(_is_two_functions, pairs)):
            raise FmcError("resets must be a list of pairs of functions, as in [(condition, new_state)]")

        def traced(when: Callable[..., object], then: Callable[..., object]) -> Reset:
            def condition(state: State) -> list[Expr]:
                return single(call(when, values, state), "a reset's condition must return one condition")

            def following(state: State) -> list[Expr]:
                return one_for_each(call(then, values, state), len(self._state), "value")

            (test,) = self._traced("a reset's condition", when, self._state, condition)
            if test.op not in CONDITIONS or _is_an_equality(test):
                raise FmcError("a reset's condition must be a comparison by < or >, such as state[0] < 0")
            return Reset(test, self._traced("a reset", then, self._state, following))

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

    def _traced_rule(self, rule: Function) -> list[Expr]:
        state, name = self._state, self._function.__name__
        return trace_steadily(lambda: trace_on(state, rule, name), self._function, len(state), "it")

    def _traced(self, what: str, declared: object, state: list[Expr], function: Function) -> list[Expr]:
        """`function` calls the one that is `declared`."""
        return trace_steadily(lambda: trace_on(state, function, what), declared, len(state), what)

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
        return self._traced(
            what, function, self._state, lambda z: single(call(function, self._values, z), advice)
        )

    def _traced_start(self) -> list[Expr]:
        def lifted(point: State) -> list[Expr]:
            return list(map(as_number, flattened(call(self._declared["start"], self._values, point))))

        start = self._traced("start", self._declared["start"], symbols(0, self._box.dimension), lifted)
        if len(start) > MOST_COORDINATES:
            raise FmcError(f"start returns {len(start)} coordinates; the limit is {MOST_COORDINATES}")
        check_start(start, self._box)
        return start

    def _shared(self) -> Shared:
        size = len(self._state)
        given = self._constant("coordinates")
        names = list(() if given is None else given) or [f"x_{axis + 1}" for axis in range(size)]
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
