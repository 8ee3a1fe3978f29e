"""Traces a user's function of the state, which it may take as a list, a number or an array."""

import logging
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import SupportsIndex

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.symbolic.arrays import Vector
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr
from fmc_core.symbolic.noise import is_noisy
from fmc_core.symbolic.tracing import trace
from fmc_core.systems.definitions.checked_graphs import State, Untyped

_WANTS_A_LIST = re.compile(
    r"not subscriptable|iterable|has no len|indices for array|0-d|object has no attribute"
)
_TRIALS, _LOG10_SIZES = 256, (-2, 3)  # a distant escape shows only at large states
_log = logging.getLogger("fmc")
Function = Callable[[State], list[Expr]]


class _WatchedList(list[Expr]):
    """Notes when it, or a slice of it, is repeated by `*`."""

    def __init__(self, nodes: list[Expr], repeats: list[SupportsIndex]) -> None:
        super().__init__(nodes)
        self._repeats = repeats

    def __getitem__(self, index: SupportsIndex | slice) -> State:  # type: ignore[override]
        found = super().__getitem__(index)
        return _WatchedList(found, self._repeats) if isinstance(found, list) else found

    def __mul__(self, count: SupportsIndex) -> list[Expr]:
        self._repeats.append(count)
        return list(self) * count

    __rmul__ = __mul__

    # np.real and np.imag ask for these, and would otherwise take any symbol to be real.
    real = property(lambda self: np.array(self, object).view(Vector).real)
    imag = property(lambda self: np.array(self, object).view(Vector).imag)


def trace_on(state: list[Untyped], function: Function, name: str, inputs: int = 0) -> list[Expr]:
    """Only trying tells how it takes the state. Its graph's arguments have no more axes than `inputs`, or
    than the state."""
    repeats: list[SupportsIndex] = []

    def on_an_array() -> list[Expr]:
        return trace(lambda: function(np.array(state, object).view(Vector)))

    try:
        on_a_list = trace(lambda: function(_WatchedList(state, repeats)))
    except Exception as error:
        failure = error
    else:
        with suppress(Exception):
            if differ(on_a_list, other := on_an_array(), inputs or len(state)):
                if repeats:  # 2 * state means twice the state
                    return other
                _warn_of_two_meanings(name)
        return on_a_list
    if len(state) == 1:
        try:
            return trace(lambda: function(state[0]))
        except Exception as error:
            failure = failure if _WANTS_A_LIST.search(str(error)) else error
    try:
        return on_an_array()
    except Exception as error:
        joins_lists = isinstance(failure, FmcError) and "broadcast" in str(error)
        raise failure if joins_lists or len(state) == 1 else error from None


def differ(first: list[Expr], second: list[Expr], size: int) -> bool:
    rng = np.random.default_rng(0)
    points = rng.standard_normal((2, size, _TRIALS)) * 10 ** rng.uniform(*_LOG10_SIZES, _TRIALS)
    points[:, :, ::2] = np.abs(points[:, :, ::2])
    if is_noisy(first):
        points[1] = rng.random(points[1].shape) - 0.5
    one, other = (array_function(each)(*points).astype(float) for each in (first, second))
    if one.shape != other.shape:
        return True
    typical = np.median(np.abs(np.nan_to_num(one)), axis=1, keepdims=True)  # in each output's own unit
    return not np.allclose(one, other, atol=1e-10 * typical, equal_nan=True)


@cache
def _warn_of_two_meanings(name: str) -> None:
    _log.warning(
        "%s works on a list and on an array, with different results, since + joins lists. "
        "It is given a list. To be plain, begin it with state = np.array(state) or state = list(state)",
        name,
    )
