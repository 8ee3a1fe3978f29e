"""Calls a black box's functions, and holds what they return to the rules of docs/black-boxes.md."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NoReturn

import numpy as np

from fmc_core.errors import FmcError, ModelFailure
from fmc_core.inputs.values import parameter_values
from fmc_core.symbolic.tracing import explain, file_of

RNG = "rng"
Function = Callable[..., object]
_SHOWN = 4  # coordinates


def names_taken(function: Function | None, known: Mapping[str, object]) -> list[str]:
    """Those of the `known` names that it takes beside its first argument."""
    with suppress(TypeError, ValueError):  # compiled code may have no signature
        later = list(inspect.signature(getattr(function, "function", function)).parameters.values())[1:]  # type: ignore[arg-type]
        takes_all = any(each.kind is each.VAR_KEYWORD for each in later)
        return [
            name for name in known if name in {each.name for each in later} or (takes_all and name != RNG)
        ]
    return []


def as_numbers(params: Mapping[str, str], defaults: Mapping[str, object]) -> dict[str, object]:
    """A whole number stays one if its default is."""

    def number(name: str, text: str) -> object:
        if text.startswith("["):
            return np.array(parameter_values(text), float)
        return int(text) if isinstance(defaults[name], int | np.integer) and "." not in text else float(text)

    return {name: number(name, text) for name, text in params.items()}


def place_of(state: np.ndarray) -> str:
    return "(" + ", ".join(f"{value:.9g}" for value in state[:_SHOWN]) + ", …" * (len(state) > _SHOWN) + ")"


class Model:
    """States are rows. Each function gets an array that it may change or keep."""

    def __init__(
        self,
        name: str,
        functions: Mapping[str, Function | None],
        values: Mapping[str, object],
        corners: np.ndarray,
    ) -> None:
        self.name, self.functions, self._corners = name, functions, corners
        self._values = {
            role: {name: values[name] for name in names_taken(each, values)}
            for role, each in functions.items()
        }
        self.is_random = RNG not in values and bool(names_taken(functions["step"], {RNG: None}))

    def _fail(self, what: str) -> NoReturn:
        raise ModelFailure(f"black box {self.name}: {what}") from None

    def _called(self, role: str, states: np.ndarray, **more: object) -> np.ndarray:
        function = self.functions[role]
        assert function
        try:
            returned = function(states, **self._values[role], **more)
        except Exception as error:
            source = file_of(getattr(function, "function", function))
            self._fail(f"its {role} failed: {explain(error, source, is_traced=False)}")
        with suppress(ValueError, TypeError):
            if (array := np.asarray(returned)).dtype.kind in "biuf":
                return array
        kind = "complex numbers" if isinstance(returned, np.ndarray) and returned.dtype.kind == "c" else None
        self._fail(f"its {role} must return an array of real numbers, not {kind or type(returned).__name__}")

    def states(self, points: np.ndarray) -> np.ndarray:
        """From points of the box."""
        if not self.functions["start"]:
            return points
        states = self._called("start", points.copy())
        if states.ndim != 2 or len(states) != len(points) or not np.isfinite(states).all():
            self._fail(f"its start must return one finite state in a row for each of {len(points)} points")
        return np.array(states, float, order="C")

    def images(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """They may not be finite, and are the function's own."""
        images = self._called("step", states.copy(), **({RNG: rng} if self.is_random else {}))
        if images.shape == states.shape:
            return images
        if images.shape != (len(states),) or states.shape[1] != 1:
            self._fail(
                f"its step was given an array of shape {states.shape}, with one state in each row, and "
                f"returned one of shape {images.shape}; wrap a function of one state in fmc.one_at_a_time"
            )
        return images[:, None]

    def advance(self, states: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The next states, and whether each has escaped."""
        returned = self.images(states, rng)
        following = np.array(returned, float, order="C")
        has_escaped = self._escaped(returned)
        if (
            not np.isfinite(following).all()
            and (is_lost := ~np.isfinite(following).all(axis=1) & ~has_escaped).any()
        ):
            lost = is_lost.argmax()
            self._fail(
                f"its step takes {place_of(states[lost])} to {place_of(following[lost])}, which is not "
                "finite. If that is an escape, make escape= true of it, as in ~(abs(states) < 9).all(axis=1)"
            )
        return following, has_escaped

    def _escaped(self, states: np.ndarray) -> np.ndarray:
        if not self.functions["escape"]:
            return ((states < self._corners[0]) | (states > self._corners[1])).any(axis=1)
        answers = self._called("escape", states)
        if answers.dtype != bool or answers.shape not in ((len(states),), (len(states), 1)):
            self._fail(
                f"its escape must return True or False for each of {len(states)} rows, as in "
                f"states[:, 0] > 1, and not {answers.dtype} of shape {answers.shape}"
            )
        return answers.ravel()


def check_functions(functions: Mapping[str, object]) -> None:
    for role, function in functions.items():
        if not (callable(function) or (function is None and role != "step")):
            raise FmcError(f"a black box's {role} must be a function of an array with one state in each row")
    if functions["start"] and not functions["escape"]:
        raise FmcError("a black box that has a start must say what escape is, with escape=")
