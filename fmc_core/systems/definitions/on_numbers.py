"""Runs a user's function on plain numbers, to tell why a trace has failed, or whether it is true."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.symbolic.evaluation import array_function, double_constant
from fmc_core.symbolic.expression import Expr
from fmc_core.systems.definitions.checked_graphs import State, Untyped, Values

BLACK_BOX = "It does run on numbers, so fmc.black_box can take it as it is: see the manual's black boxes"
OnValues = Callable[[State, Values], list[Expr]]


class Untraceable(Exception):
    """Of a function that runs on numbers."""

    def __init__(self, cause: Exception) -> None:
        self.cause = cause


def _results(
    function: OnValues, values: Values, state: list[Untyped], second: np.ndarray
) -> Iterator[list[float]]:
    """In each way of taking the state that works. `second` is the graphs' second argument."""

    def number(value: Untyped) -> Untyped:
        found = array_function(np.ravel(value).tolist())(second[:, None], second[:, None]).reshape(
            np.shape(value)
        )
        return found.astype(float) if found.ndim else int(found) if found % 1 == 0 else float(found)

    numbers = {name: number(value) for name, value in values.items()}
    styles: list[Untyped] = [state, np.array(state), *state[: len(state) == 1]]
    for given in styles:
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            found = list(map(double_constant, function(given, numbers)))
            yield found


def runs_on_numbers(function: OnValues, values: Values, state: list[Untyped], second: np.ndarray) -> bool:
    return any(True for _ in _results(function, values, state, second))


def check_trace(
    traced: np.ndarray, function: OnValues, values: Values, state: list[Untyped], second: np.ndarray
) -> None:
    """NumPy takes a plain array of symbols to be real, and so gives its imaginary part as zero."""
    results = list(_results(function, values, state, second)) if np.isfinite(traced).all() else []
    if results and not any(np.allclose(traced, each, atol=1e-9 * np.abs(each).max()) for each in results):
        raise FmcError(
            "it gives other values on numbers than when it is traced; take .real and .imag of single "
            "numbers or of the state itself, and not of a list or of an array made by np.array"
        )
