"""The rates of a flow that has switches or resets, where any step can be tried."""

from collections.abc import Callable
from functools import cache

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, symbols
from fmc_core.symbolic.loops import repeated
from fmc_core.systems.events import Events, Status
from fmc_core.systems.probes.population import place_text
from fmc_core.systems.vector_field import Points, Rates

_CALLS_FOR_AN_EVENT = 300
_FAULTS = {
    Status.SLIDES: (
        "slides along a surface at which its rates jump, since they point at it from both sides, or switches "
        "there without end. fmc cannot follow that: smooth the jump, as with tanh"
    ),
    Status.CHATTERS: (
        "chatters: it is reset without end, as when impacts die out into rest, or a reset leaves its own "
        "condition true. fmc cannot follow that: check the reset, or let such orbits escape"
    ),
}


class HybridRates(Rates):
    def __init__(self, graph: list[Expr], events: Events, name: str, coordinates: list[str]) -> None:
        super().__init__(graph)
        self.calls += _CALLS_FOR_AN_EVENT
        self._events, self._name, self._coordinates = events, name, coordinates
        self._stepper = cache(self._make_stepper)

    def _make_stepper(self, steps: int) -> Callable[..., np.ndarray]:
        time, length = symbols(1, 2)

        def turn(held: list[Expr]) -> list[Expr]:
            return self._events.step(held, held[len(self.graph)], length)

        first = self._events.begun(symbols(0, len(self.graph)), time, length)
        last = repeated(turn, first, steps)
        return array_function([*self._events.ended(last), last[-1]])

    def _stepped(self, points: Points, length: float | np.ndarray, steps: int) -> np.ndarray:
        return self._stepper(steps)(points.states, np.array(np.broadcast_arrays(points.times, length)))

    def advance(self, points: Points, length: float | np.ndarray, steps: int = 1) -> Points:
        return Points(self._stepped(points, length, steps)[: len(self.graph)], points.times + steps * length)

    def check(self, points: Points, length: float | np.ndarray, steps: int) -> None:
        if not points.times.size:
            return
        for state, status in zip(points.states.T, self._stepped(points, length, steps)[-1], strict=True):
            if fault := _FAULTS.get(Status(int(status))):
                place = place_text(self._coordinates[: len(state)], state.tolist())
                raise FmcError(f"after {place}, an orbit of {self._name} {fault}")
