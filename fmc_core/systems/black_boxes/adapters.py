"""Make a black box's functions from those that take a single state, or that give its time derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.systems.black_boxes.definition import checked_interval
from fmc_core.systems.black_boxes.model import Function, place_of
from fmc_core.systems.definitions.checked_graphs import Untyped

_TOLERANCES = {"rtol": 1e-6, "atol": 1e-9}  # SciPy's own, 1e-3 and 1e-6, would move κ by more than its error
_EXPLICIT = ("RK23", "RK45", "DOP853")
_MOST_TOGETHER = 2**14  # coordinates
_OURS = ("t_span", "y0", "t_eval", "dense_output")


@dataclass(frozen=True, eq=False)
class _OneAtATime:
    function: Function
    least_pace = 2.5e-5  # seconds, at which a run gives each call few states

    def __call__(self, states: np.ndarray, **params: object) -> np.ndarray:
        # Each is copied at once, since compiled code may return one buffer again and again.
        return np.array([np.array(self.function(state, **params)) for state in states])


def one_at_a_time(function: Function) -> Function:
    """Turns `function(state, **params)` into a `step`, an `escape` or a `start` for `black_box`."""
    if not callable(function):
        raise FmcError("one_at_a_time takes a function of one state")
    return _OneAtATime(function)


@dataclass(frozen=True, eq=False)
class _BySolveIvp:
    function: Function
    interval: float
    options: dict[str, Untyped]

    def __call__(self, states: np.ndarray, **params: object) -> np.ndarray:
        options = dict(self.options)
        extra, is_vectorised = options.pop("args", ()), options.get("vectorized", False)

        def rates(time: float, state: np.ndarray) -> Untyped:
            return self.function(time, state, *extra, **params)

        if not (is_vectorised and options.get("method", "RK45") in _EXPLICIT and not options.get("events")):
            return np.array([self._alone(rates, state, extra) for state in states])
        groups = np.array_split(states, min(-(-states.size // _MOST_TOGETHER), len(states)))
        return np.concatenate([self._together(rates, group, extra) for group in groups])

    def _solved(self, rates: Callable[..., Untyped], state: np.ndarray, **changed: object) -> Untyped:
        from scipy.integrate import solve_ivp

        return solve_ivp(rates, (0, self.interval), state, **self.options | changed)

    def _alone(
        self, rates: Callable[..., Untyped], state: np.ndarray, extra: tuple[object, ...]
    ) -> np.ndarray:
        # Events and a Jacobian take `args` too.
        solution = self._solved(lambda time, state, *_: rates(time, state), state, args=extra or None)
        if not solution.success:
            raise FmcError(
                f"solve_ivp gave up on the orbit from {place_of(state)}: {solution.message} If it blows "
                "up after escaping, stop it by a terminal event, or shorten the interval"
            )
        return solution.y[:, -1].copy()

    def _together(
        self, rates: Callable[..., Untyped], states: np.ndarray, extra: tuple[object, ...]
    ) -> np.ndarray:
        """As one system. The solver bounds a mean square, so each orbit needs a share of the tolerance."""
        shape, share = states.T.shape, len(states) ** -0.5
        rtol = max(self.options["rtol"] * share, 1e-13)
        atol = np.broadcast_to(self.options["atol"], shape[:1]).repeat(shape[1]) * share
        solve = partial(
            self._solved, vectorized=False, args=None, rtol=rtol, atol=atol, t_eval=[self.interval]
        )
        solution = solve(lambda time, flat: np.ravel(rates(time, flat.reshape(shape))), states.T.ravel())
        if not solution.success:
            return np.array([self._alone(rates, state, extra) for state in states])
        return solution.y.reshape(shape).T


def by_solve_ivp(rates: Function, interval: float, **options: object) -> Function:
    """Turns `rates(time, state, **params)` into a `step` for `black_box`, by SciPy's `solve_ivp`.

    The time starts at 0 in each step. The black box takes its `interval` from here.

    Args:
        rates: The time derivatives, as `solve_ivp` takes them.
        interval: The time between two tests for escape.
        **options: For `solve_ivp`. The tolerances are `rtol=1e-6` and `atol=1e-9` unless given. With
            `vectorized=True`, where `rates` takes states as columns, an explicit method follows many orbits
            at once, which is far quicker.
    """
    if not callable(rates):
        raise FmcError("by_solve_ivp takes a function of the time and the state")
    for name in (name for name in _OURS if name in options):
        raise FmcError(f"by_solve_ivp sets {name} itself")
    return _BySolveIvp(rates, checked_interval(interval), _TOLERANCES | options)
