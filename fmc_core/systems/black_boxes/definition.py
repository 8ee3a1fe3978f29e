"""`black_box`: the door for a model that already exists, and that fmc can only call."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fmc_core.errors import FmcError
from fmc_core.inputs.values import exact_parameter, unknown_name
from fmc_core.systems.black_boxes.model import Function, Model, as_numbers, check_functions, names_taken
from fmc_core.systems.black_boxes.probing import measure_pace, probe
from fmc_core.systems.black_boxes.system import BlackBox, digest_of, version_code
from fmc_core.systems.box import Box
from fmc_core.systems.definitions.checked_graphs import checked_box
from fmc_core.systems.definitions.decorators import OpenMap
from fmc_core.systems.fingerprint import fingerprint
from fmc_core.systems.protocol import System

_ROLES = ("step", "escape", "start")


@dataclass(frozen=True, eq=False)
class Callables(OpenMap):
    """A model, as `black_box` returns it. Pass it wherever a map is asked for."""

    KIND: ClassVar[str] = "black box"

    @property
    def name(self) -> str:
        return self.declared["name"]

    def __call__(self, state: ArrayLike, **params: object) -> np.ndarray:
        """One step of one state."""
        point = np.asarray(state, float)
        images = self._model(self._exact(params)).images(point.reshape(1, -1), np.random.default_rng())
        return images.reshape(point.shape)

    def _exact(self, params: Mapping[str, object]) -> dict[str, str]:
        for name in (name for name in params if name not in self.defaults):
            raise FmcError(unknown_name(f"parameter of {self.name}", name, self.defaults))
        return {name: exact_parameter(name, value) for name, value in {**self.defaults, **params}.items()}

    def _model(self, params: Mapping[str, str]) -> Model:
        functions, values = {role: self.declared[role] for role in _ROLES}, as_numbers(params, self.defaults)
        return Model(self.name, functions, values, self.declared["box"].corners)

    def bind(self, params: Mapping[str, object]) -> System:
        exact, box, version = self._exact(params), self.declared["box"], self.declared["version"]
        model, probes = self._model(exact), []
        functions = tuple(model.functions.values())
        inner = getattr(self.function, "function", self.function)
        code = fingerprint(functions, lambda: probes.append(probe(model, box)), inner)
        states, values, remarks = probes[0]
        return BlackBox(
            name=self.name,
            params=exact,
            coordinates=[f"x_{axis + 1}" for axis in range(states.shape[1])],
            box=box,
            interval=self.declared["interval"] or 1.0,
            has_own_time=self.declared["interval"] is not None,
            noises=int(model.is_random),
            code=code if version is None else version_code(version),
            behaviour=digest_of(values),
            values=values,
            ranges=_ranges(states) if self.declared["start"] else [],
            seconds_a_step=max(measure_pace(model, box), getattr(self.function, "least_pace", 0.0)),
            remarks=remarks,
            model=model,
        )


def _ranges(states: np.ndarray) -> list[list[float]]:
    """They only set scales, so a coordinate that has not varied gets the widest."""
    low, widths = states.min(axis=0), np.ptp(states, axis=0)
    widths = np.where(widths > 1e-9 * widths.max(), widths, widths.max() or 1)
    return [low.tolist(), (low + widths).tolist()]


def black_box(
    step: Function,
    box: object,
    escape: Function | None = None,
    *,
    start: Function | None = None,
    interval: float | None = None,
    name: str | None = None,
    version: object = None,
    **params: object,
) -> Callables:
    """Declares a model that fmc only calls, for `rate`, `uniform` and `extremes`.

    Each function takes an array with one state in each row, which it may change, and then the parameters
    that it names.

    Args:
        step: Returns the next states. If it draws random numbers, it takes them from its argument `rng`.
        box: One (low, high) for each coordinate. Initial conditions are drawn from it.
        escape: Returns for each state whether it has escaped. By default, that is one outside the box. A
            state that is not finite and has not escaped is an error.
        start: Returns the initial states for points of the box, if the two differ.
        interval: The time that a step takes. Rates are then per unit of that time.
        name: For titles and folders. By default it is that of `step`.
        version: Any number or text. A resumed run then compares this, in place of the model's code.
        **params: The parameters with their default values, which are numbers or arrays.
    """
    functions = {"step": step, "escape": escape, "start": start}
    check_functions(functions)
    taken = {each for function in functions.values() for each in names_taken(function, params)}
    for idle in (each for each in params if each not in taken):
        raise FmcError(f"black_box takes no {idle}=, and none of its functions has a parameter of that name")
    inner = getattr(step, "function", getattr(step, "func", step))
    name = name or str(getattr(inner, "__name__", type(inner).__name__)).strip("_").replace(
        "<lambda>", "model"
    )
    if not (isinstance(name, str) and name.isidentifier()):
        raise FmcError(f"a black box's name must be a plain one, such as 'my_model', not {name!r}")
    interval = getattr(step, "interval", None) if interval is None else interval
    declared = {"box": _real_box(box), "name": name, "version": version}
    declared |= {"interval": None if interval is None else checked_interval(interval)}
    return Callables(step, functions | declared, params)


def _real_box(box: object) -> Box:
    if np.iscomplexobj(np.array(box, object).ravel().tolist()):
        raise FmcError("a black box takes real states: give a complex coordinate as its two parts")
    return checked_box(box)


def checked_interval(interval: object) -> float:
    if not (isinstance(interval, int | float | np.number) and 0 < float(interval) < np.inf):
        raise FmcError(f"interval must be a positive number, not {interval!r}")
    return float(interval)
