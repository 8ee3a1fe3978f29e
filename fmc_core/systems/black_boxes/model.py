"""Calls a black box's functions, and holds what they return to the rules of docs/black-boxes.md."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial, reduce
from operator import or_
from typing import NoReturn

import numpy as np

from fmc_core.errors import FmcError, ModelFailure
from fmc_core.inputs.values import parameter_values
from fmc_core.symbolic.tracing import explain, file_of

RNG = "rng"
Function = Callable[..., object]
_FAILURES = (Exception, SystemExit)
_SHOWN, _FEW = 4, 8  # coordinates
_DOUBLE, _TRUTH = np.dtype(float), np.dtype(bool)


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
    """States are rows. Each function gets an array that it may change or keep.

    A call may take only microseconds, so what is as it should be passes by the shortest way.
    """

    def __init__(
        self,
        name: str,
        functions: Mapping[str, Function | None],
        values: Mapping[str, object],
        corners: np.ndarray,
    ) -> None:
        self.name, self.functions, self._corners = name, functions, corners
        self._bound = {
            role: partial(each, **{name: values[name] for name in names_taken(each, values)})
            for role, each in functions.items()
            if each
        }
        self._step, self._escape = self._bound["step"], self._bound.get("escape", self._is_outside)
        self.is_random = RNG not in values and bool(names_taken(functions["step"], {RNG: None}))

    def _is_outside(self, states: np.ndarray) -> np.ndarray:
        lower, upper = self._corners
        if len(lower) > _FEW:
            return ((states < lower) | (states > upper)).any(axis=1)
        # NumPy is slow along a short last axis.
        return reduce(
            or_, [(z < low) | (z > high) for z, low, high in zip(states.T, lower, upper, strict=True)]
        )

    def _fail(self, what: str) -> NoReturn:
        raise ModelFailure(f"black box {self.name}: {what}") from None

    def _raised(self, role: str, error: BaseException) -> NoReturn:
        source = file_of(getattr(self.functions[role], "function", self.functions[role]))
        self._fail(f"its {role} failed: {explain(error, source, is_traced=False)}")

    def _as_array(self, role: str, returned: object) -> np.ndarray:
        with suppress(ValueError, TypeError):
            if (array := np.asarray(returned)).dtype.kind in "biuf":
                return array
        kind = "complex numbers" if isinstance(returned, np.ndarray) and returned.dtype.kind == "c" else None
        self._fail(f"its {role} must return an array of real numbers, not {kind or type(returned).__name__}")

    def states(self, points: np.ndarray) -> np.ndarray:
        """From points of the box."""
        if "start" not in self._bound:
            return points
        try:
            returned = self._bound["start"](points.copy())
        except _FAILURES as error:
            self._raised("start", error)
        states = self._as_array("start", returned)
        if states.ndim != 2 or len(states) != len(points) or not np.isfinite(states).all():
            self._fail(f"its start must return one finite state in a row for each of {len(points)} points")
        return np.array(states, float, order="C")

    def images(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """They may not be finite, and are the function's own."""
        try:
            returned = self._step(states.copy(), rng=rng) if self.is_random else self._step(states.copy())
        except _FAILURES as error:
            self._raised("step", error)
        if type(returned) is np.ndarray and returned.dtype is _DOUBLE and returned.shape == states.shape:
            return returned
        images = self._as_array("step", returned)
        if images.shape != states.shape and (*images.shape, 1) != states.shape:
            self._fail(
                f"its step was given an array of shape {states.shape}, with one state in each row, and "
                f"returned one of shape {images.shape}; wrap a function of one state in fmc.one_at_a_time"
            )
        return images.astype(float).reshape(states.shape)

    def advance(self, states: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The next states, and whether each has escaped."""
        following = np.empty(states.shape)
        return following, self.advance_into(following, states, rng)

    def advance_into(self, following: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        following[...] = returned = self.images(states, rng)
        try:
            answers = self._escape(returned)
        except _FAILURES as error:
            self._raised("escape", error)
        if not (
            type(answers) is np.ndarray and answers.dtype is _TRUTH and answers.shape == states.shape[:1]
        ):
            answers = self._as_answers(answers, len(states))
        if np.count_nonzero(np.isfinite(following)) < following.size:
            self._check_finite(states[~answers], following[~answers])
        return answers

    def _as_answers(self, returned: object, count: int) -> np.ndarray:
        answers = self._as_array("escape", returned)
        if answers.dtype != bool or answers.shape not in ((count,), (count, 1)):
            self._fail(
                f"its escape must return True or False for each of {count} rows, as in states[:, 0] > 1, and "
                f"not {answers.dtype} of shape {answers.shape}"
            )
        return answers.ravel()

    def _check_finite(self, states: np.ndarray, following: np.ndarray) -> None:
        for lost in np.flatnonzero(~np.isfinite(following).all(axis=1)):
            self._fail(
                f"its step takes {place_of(states[lost])} to {place_of(following[lost])}, which is not "
                "finite. If that is an escape, make escape= true of it, as in ~(abs(states) < 9).all(axis=1)"
            )


def check_functions(functions: Mapping[str, object]) -> None:
    for role, function in functions.items():
        if not (callable(function) or (function is None and role != "step")):
            raise FmcError(f"a black box's {role} must be a function of an array with one state in each row")
    if functions["start"] and not functions["escape"]:
        raise FmcError("a black box that has a start must say what escape is, with escape=")
