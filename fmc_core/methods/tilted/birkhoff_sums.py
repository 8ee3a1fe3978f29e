"""The sum S_n that a tilted run weighs orbits by: a user's weight traced, and S_n in NumPy's doubles."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.inputs.values import unknown_name
from fmc_core.methods.tilted.settings import STRETCH
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, as_number, symbols
from fmc_core.symbolic.tracing import explain, file_of
from fmc_core.systems.definitions.calling_styles import trace_on
from fmc_core.systems.definitions.checked_graphs import State, call, exact_values, single
from fmc_core.systems.definitions.decorators import OpenMap
from fmc_core.systems.definitions.own_randomness import trace_steadily
from fmc_core.systems.lookup import find_in_file, split_spec
from fmc_core.systems.probes.population import Population, trial_starts
from fmc_core.systems.protocol import System

Weight = Callable[..., object] | str
_SHOWN = 6  # coordinates
_TRIAL_STEPS, _TRIAL_INTERVALS = 100, 16
_SHORTER = 8


def traced_weight(function: Callable[..., object], name: str, system: System) -> list[Expr]:
    """Like a map's own functions, it is given the parameters that it names."""
    values, state = exact_values(system.params), symbols(0, system.own_dimension)

    def weight(given: State) -> list[Expr]:
        return list(map(as_number, single(call(function, values, given), "it must return one number")))

    try:
        return trace_steadily(lambda: trace_on(state, weight, name), function, len(state), "it")
    except Exception as error:
        raise FmcError(f"weight {name}: {explain(error, file_of(function))}") from None


@lru_cache(maxsize=1)
def weight_spread(system: System) -> float:
    """The scale on which a user's weight varies."""
    if not system.weight:
        return 1.0
    values = array_function(system.weight)(Population(system, np.random.default_rng(0)).starts(512))[0]
    values = values[np.isfinite(values)]
    return float(np.ptp(np.quantile(values, [0.02, 0.98])) or np.ptp(values) or 1) if len(values) else 1.0


class BirkhoffSums:
    """Weighs many orbits side by side, sharing no code with the walk."""

    def __init__(self, population: Population, shakes: bool = False) -> None:
        """If it `shakes` the last digits, no orbit can stay for ever where rounding has put it."""
        self.population, system = population, population.system
        self._noise = system.region.last_digits[:, None] if shakes else None
        self._weight = array_function(system.weight) if system.weight else None
        self._tangent, self._per_unit = array_function(system.tangent), system.units.per_state[:, None]

    def totals(self, points: np.ndarray, depth: int, strict: bool = False) -> np.ndarray:
        """S by (n, orbit) from points of the box, and NaN once an orbit has escaped.

        A sum that is not finite is NaN too, or an error if `strict`.
        """
        population, system = self.population, self.population.system
        totals = np.full((depth + 1, points.shape[1]), np.nan)
        states, inside, carried = system.states(points), np.arange(points.shape[1]), self._directions(points)
        totals[0] = 0
        for n in range(depth):
            following = population.follow(states)
            if self._noise is not None:
                following += self._noise * (population.rng.random(following.shape) - 0.5)
            with np.errstate(all="ignore"):
                if self._weight:
                    gains = self._weight(states)[0]
                else:
                    carried = self._tangent(states, carried)
                    lengths = np.linalg.norm(self._per_unit * carried, axis=0)
                    carried, gains = carried / lengths, np.log(lengths)
            stays = ~population.escaped(following)
            if strict:
                self._refuse_faults(states, stays, gains)
            stays &= np.isfinite(gains)
            if not stays.all():
                following, carried = following[:, stays], carried[:, stays]
                gains, inside = gains[stays], inside[stays]
            states, totals[n + 1, inside] = following, totals[n, inside] + gains
            if not len(inside):
                break
        return totals

    def _directions(self, points: np.ndarray) -> np.ndarray:
        system = self.population.system
        directions = np.array(system.units.box)[:, None] * self.population.rng.standard_normal(points.shape)
        if system.parametrisation:
            directions = array_function(system.start_tangent)(points, directions)
        with np.errstate(all="ignore"):
            return directions / np.linalg.norm(self._per_unit * directions, axis=0)

    def _refuse_faults(self, states: np.ndarray, stays: np.ndarray, gains: np.ndarray) -> None:
        if not (is_faulty := stays & ~np.isfinite(gains)).any():
            return
        place, value = place_of(self.population.system, states, is_faulty), gains[is_faulty.argmax()]
        if self._weight:
            cause = f"it is {value}. It must be finite wherever orbits go"
        else:
            cause = f"ln of the stretch is {value} there. Give a weight of your own with --weight"
        raise FmcError(f"the weight is not finite at {place}: {cause}")


def check_closed(population: Population) -> None:
    system = population.system
    states = starts = trial_starts(population)
    for turn in range(1, 1 + (_TRIAL_INTERVALS if system.has_integrator else _TRIAL_STEPS)):
        states = population.follow(states)
        if (is_lost := population.escaped(states)).any():
            place = place_of(system, starts, is_lost)
            if system.has_integrator and _is_kept_by_a_shorter_step(population, starts[:, is_lost], turn):
                step = system.integrator_step
                raise FmcError(
                    f"the integrator overflows on the orbit from {place}, because its step of {step:.3g} is "
                    f"too long there: try --param step={step / _SHORTER:.2g}"
                )
            raise FmcError(
                f"{system.name} is declared closed, but the orbit from {place} is lost; "
                "mend its equations or its box, or declare it open"
            )


def _is_kept_by_a_shorter_step(population: Population, states: np.ndarray, turns: int) -> bool:
    """One interval more, since the loss may only come later."""
    finer = Population(population.system.with_steps(_SHORTER * population.system.steps), population.rng)
    for _ in range(turns + 1):
        states = finer.follow(states)
    return not finer.escaped(states).any()


def place_of(system: System, states: np.ndarray, is_meant: np.ndarray) -> str:
    named = list(zip(system.coordinates, states[:, is_meant.argmax()], strict=True))
    return ", ".join(f"{name} = {value:.6g}" for name, value in named[:_SHOWN])


def find_weight(given: Weight) -> tuple[str, Callable[..., object]]:
    """And its name."""
    if isinstance(given, str) and ".py" not in given:
        raise FmcError(unknown_name("weight", given, [STRETCH]) + " (or FILE.py:NAME)")
    function = find_in_file(given) if isinstance(given, str) else given
    if not callable(function) or isinstance(function, OpenMap):
        raise FmcError(f"weight {getattr(given, 'name', given)} must be a plain function of the state")
    return split_spec(given)[1] if isinstance(given, str) else getattr(given, "__name__", "weight"), function
