"""Holds a map's durations and reflectivities to their ranges.

A step that escapes may have any, since the formula for a ray that hits nothing means nothing. Such a step
counts towards a lifetime only if its duration is a positive number.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, apply, as_expr
from fmc_core.systems.probes.population import Population, place_text
from fmc_core.systems.protocol import System

_LONGEST, _ROUNDING = 1e300, 1e-12
_COORDINATES_DRAWN, _STEPS = 2**13, 4


def _ranges(system: System) -> list[tuple[str, Expr, Expr]]:
    """What is asked of each value, the value, and whether it is so."""
    return [
        *(("duration must be positive and finite", each, _is_a_time(each)) for each in system.duration),
        *(
            ("reflectivity must lie between 0 and 1", each, (each >= 0) & (each <= 1 + as_expr(_ROUNDING)))
            for each in system.reflectivity
        ),
    ]


def _is_a_time(duration: Expr) -> Expr:
    return (duration > 0) & (duration < _LONGEST)


def counted_duration(system: System) -> Expr:
    (duration,) = system.duration
    return apply("select", _is_a_time(duration), duration, as_expr(0))


def is_in_range(system: System) -> Expr:
    first, *others = (holds for _, _, holds in _ranges(system))
    return first & others[0] if others else first


@lru_cache(maxsize=2)
def _evaluators(system: System) -> list[tuple[str, Callable[[np.ndarray], np.ndarray]]]:
    return [(rule, array_function(graph)) for rule, *graph in _ranges(system)]


def check_values(system: System, states: np.ndarray) -> None:
    """Of steps from these columns, none of which escapes."""
    for rule, evaluate in _evaluators(system):
        values, holds = evaluate(states)
        if not holds.all():
            wrong, names = holds.argmin(), system.rays.coordinates
            place = place_text(names, states[: len(names), wrong].tolist())
            raise FmcError(f"{rule}, but it is {values[wrong]:.3g} at {place}, where the orbit stays inside")


def check_first_steps(system: System) -> None:
    if not _ranges(system):
        return
    population = Population(system, np.random.default_rng(0))
    states = population.starts(max(_COORDINATES_DRAWN // system.dimension, 64))
    for _ in range(_STEPS):
        stays = ~population.escaped(following := population.follow(states))
        check_values(system, states[:, stays])
        states = following[:, stays]
