"""The state as a user's functions see it, where a complex coordinate is two real ones; and tracing on it."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from fmc_core.symbolic.complex_pairs import Pair, as_pair
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, symbols
from fmc_core.systems.box import Box
from fmc_core.systems.definitions.calling_styles import trace_on
from fmc_core.systems.definitions.checked_graphs import State, Untyped, Values, call, members, one_for_each
from fmc_core.systems.definitions.noise import NOISE
from fmc_core.systems.definitions.on_numbers import Untraceable, check_trace, runs_on_numbers
from fmc_core.systems.definitions.own_randomness import OwnRandomness, trace_steadily

RULE = "it"  # as messages call the decorated function
_CHECKED = 24  # states, at which a trace that has complex numbers is held against plain ones
Part = TypeVar("Part")


class Coordinates:
    def __init__(self, are_complex: list[bool], box: Box, start: Sequence[Expr] = ()) -> None:
        self._are_complex, self._box, self._start = are_complex, box, start

    def __len__(self) -> int:
        return len(self._are_complex) + sum(self._are_complex)

    def _joined(self, parts: Sequence[Part], join: Callable[[Part, Part], object]) -> list[Untyped]:
        each = iter(parts)
        return [join(next(each), next(each)) if is_pair else next(each) for is_pair in self._are_complex]

    def names(self, given: list[str]) -> list[str]:
        """Of the real coordinates."""
        names = given or [f"x_{number}" for number in range(1, len(self._are_complex) + 1)]
        if len(names) != len(self._are_complex):
            return names
        pairs = zip(names, self._are_complex, strict=True)
        return [
            each for name, is_pair in pairs for each in ([f"re_{name}", f"im_{name}"] if is_pair else [name])
        ]

    def one_for_each(self, returned: Untyped, what: str = "value") -> list[Expr]:
        """A complex coordinate may be given a real value."""
        if any(self._are_complex) and len(values := members(returned)) == len(self._are_complex):
            returned = [
                as_pair(each) if is_pair else each
                for each, is_pair in zip(values, self._are_complex, strict=True)
            ]
        return one_for_each(returned, len(self), what)

    def traced(
        self,
        what: str,
        declared: Callable[..., object],
        values: Values,
        read: Callable[[Untyped], list[Expr]],
    ) -> list[Expr]:
        """`read` turns what the `declared` function returns into a graph."""

        def function(state: State, values: Values = values) -> list[Expr]:
            return read(call(declared, values, state))

        pairs, inputs = Pair.made, len(self) + getattr(values.get(NOISE), "size", 0)
        state, name = self._joined(symbols(0, len(self)), Pair), declared.__name__ if what == RULE else what
        try:
            graph = trace_steadily(lambda: trace_on(state, function, name, inputs), declared, inputs, what)
        except OwnRandomness:
            raise
        except Exception as error:
            point, second = self._somewhere(inputs)
            if runs_on_numbers(function, values, self._joined(point.tolist(), complex), second):
                raise Untraceable(error) from None
            raise
        if Pair.made == pairs:
            return graph
        evaluate = array_function(graph)
        for seed in range(_CHECKED):
            point, second = self._somewhere(inputs, seed)
            point *= 1 + seed % 4  # an escape may show only outside the box
            traced = evaluate(point[:, None], second[:, None]).ravel()
            check_trace(traced, function, values, self._joined(point.tolist(), complex), second)
        return graph

    def _somewhere(self, inputs: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """A state, and a second argument for its graphs."""
        rng = np.random.default_rng(seed)
        point = self._box.at(rng.random(self._box.dimension))
        return array_function(self._start)(point[:, None]).ravel() if self._start else point, rng.random(
            inputs
        ) - 0.5
