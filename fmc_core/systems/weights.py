"""A user's function of the state, such as a tilt's weight or a score, found and traced as a map is."""

from collections.abc import Callable

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.symbolic.arrays import Vector
from fmc_core.symbolic.expression import Expr, as_number, symbols
from fmc_core.symbolic.tracing import explain, file_of
from fmc_core.systems.definitions.calling_styles import trace_on
from fmc_core.systems.definitions.checked_graphs import State, call, exact_values, single
from fmc_core.systems.definitions.decorators import OpenMap
from fmc_core.systems.definitions.own_randomness import trace_steadily
from fmc_core.systems.lookup import find_in_file, split_spec
from fmc_core.systems.protocol import System

Weight = Callable[..., object] | str


def weighted_by(system: System, given: Weight, role: str) -> tuple[str, System]:
    """The function's name, and the system that has it as its `weight`. `role` is what users call it."""
    function = find_in_file(given) if isinstance(given, str) else given
    if not callable(function) or isinstance(function, OpenMap):
        raise FmcError(f"{role} {getattr(given, 'name', given)} must be a plain function of the state")
    name = split_spec(given)[1] if isinstance(given, str) else getattr(given, "__name__", role)
    try:
        return name, system.with_weight(_traced(function, name, system))
    except Exception as error:
        raise FmcError(f"{role} {name}: {explain(error, file_of(function))}") from None


def _traced(function: Callable[..., object], name: str, system: System) -> list[Expr]:
    """Like a map's own functions, it is given the parameters that it names."""
    values, state = exact_values(system.params), symbols(0, system.own_dimension)

    def weight(given: State) -> list[Expr]:
        try:
            returned = call(function, values, given)
        except (TypeError, IndexError, np.exceptions.AxisError):
            if system.has_equations or not isinstance(given, Vector):
                raise
            returned = call(function, values, given[None].view(Vector))  # as its step, it may take rows
        return list(map(as_number, single(returned, "it must return one number")))

    return trace_steadily(lambda: trace_on(state, weight, name), function, len(state), "it")
