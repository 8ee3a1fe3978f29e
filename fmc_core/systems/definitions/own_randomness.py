"""Refuses a function that draws random numbers. Tracing would freeze the draw, and run another system."""

import functools
import random
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.symbolic.expression import Expr, nodes_in_order
from fmc_core.systems.definitions.calling_styles import differ

_MOST_FOLLOWED = 1000  # objects that a function can reach
_MAKES_GENERATORS = frozenset({"default_rng", "Random", "RandomState", "SystemRandom", "urandom", "secrets"})
# A function that may make a generator of its own is traced so often, or until it has made so many nodes.
# That misses a toss of chance 1/200 once in 170 times.
_MOST_TRACES, _MOST_NODES = 1024, 2**15
Generator = random.Random | np.random.Generator | np.random.RandomState


class OwnRandomness(FmcError):
    pass


def trace_steadily(trace: Callable[[], list[Expr]], function: object, size: int, what: str) -> list[Expr]:
    """The graph from `trace`, which runs the user's `function` on a state of `size` coordinates.

    A generator that is seeded inside the function gives the same numbers each time, and is no noise.
    """
    first, reached = trace(), list(_reachable(function))
    generators = generators_of(function)
    states, parts = generator_states(generators), _parts(first)
    names = {name for each in reached if isinstance(each, FunctionType) for name in _names(each.__code__)}
    traces = min(_MOST_NODES // parts.total(), _MOST_TRACES) if names & _MAKES_GENERATORS else 1
    second = trace()
    differs = generator_states(generators) != states or _parts(second) != parts or differ(first, second, size)
    if differs or any(_parts(trace()) != parts for _ in range(traces - 1)):
        raise OwnRandomness(
            f"{what} draws random numbers itself, which fmc cannot seed. For noise, give a map noise=K and "
            "its rule an argument `noise`, or give a flow diffusion=; numbers that are meant to stay fixed "
            "must be drawn once outside it"
        )
    return first


def _parts(graph: list[Expr]) -> Counter[tuple[object, ...]]:
    """What it is made of, in whatever order a sum was taken."""
    return Counter((node.op, node.number, node.axis) for node in nodes_in_order(graph))


def generators_of(function: object) -> list[Generator]:
    return [each for each in _reachable(function) if isinstance(each, Generator)]


def generator_states(generators: list[Generator]) -> list[str]:
    """With those of the global ones."""
    found = [repr(random.getstate()), _numpy_state(np.random.get_state(legacy=False))]
    for each in generators:
        if isinstance(each, random.Random):
            with suppress(NotImplementedError):  # the system's has no state
                found.append(repr(each.getstate()))
        elif isinstance(each, np.random.Generator):
            found.append(_numpy_state(each.bit_generator.state))
        else:
            found.append(_numpy_state(each.get_state(legacy=False)))
    return found


def _numpy_state(state: object) -> str:
    if isinstance(state, dict):
        return "".join(map(_numpy_state, state.values()))
    return state.tobytes().hex() if isinstance(state, np.ndarray) else repr(state)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        yield from _names(constant) if isinstance(constant, CodeType) else ()


def _reachable(function: object) -> Iterator[object]:
    """Through the names that its code uses, its closure and its defaults, and so on."""
    pending, names = [function], set()
    seen: dict[int, object] = {}
    while pending and len(seen) < _MOST_FOLLOWED:
        if id(thing := pending.pop(0)) in seen:
            continue
        seen[id(thing)] = thing
        yield thing
        if isinstance(thing, FunctionType):
            if not (thing.__module__ or "").startswith(("fmc_core.", "numpy")):
                names |= (own := set(_names(thing.__code__)))
                pending += [thing.__globals__[name] for name in sorted(own & thing.__globals__.keys())]
                pending += [thing.__defaults__, thing.__kwdefaults__]
                for cell in thing.__closure__ or ():
                    with suppress(ValueError):  # not yet assigned
                        pending.append(cell.cell_contents)
        elif isinstance(thing, functools.partial):
            pending += [thing.func, thing.args, thing.keywords]
        elif isinstance(thing, dict | list | tuple):
            pending += list(thing.values() if isinstance(thing, dict) else thing)[:16]
        elif callable(thing) and hasattr(thing, "__self__"):
            pending += [thing.__self__, getattr(thing, "__func__", None)]
        elif isinstance(thing, ModuleType | type):
            pending += [value for name, value in vars(thing).items() if name in names or name == "__call__"]
        elif hasattr(thing, "__dict__"):
            pending += [*vars(thing).values(), type(thing)]
