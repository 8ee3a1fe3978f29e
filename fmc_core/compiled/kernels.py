"""Marks functions and the methods of named records as compiled code, and compiles kernels from them."""

import hashlib
import inspect
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Generic, ParamSpec, TypeVar

import numba
from numba import types
from numba.core import event
from numba.extending import register_jitable

from fmc_core.compiled.cache import ForgivingCache
from fmc_core.compiled.fragments import FragmentCompiler
from fmc_core.compiled.records import register_method

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# Reference counting would cost more than a whole step, so kernels allocate nothing.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": FragmentCompiler,
}


def inlined(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Lets kernels call a function, or a NamedTuple's method, at no cost. Python can still call it too."""
    _register(function, _OPTIONS | {"forceinline": True})
    return function


def subroutine(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """As `inlined`, for functions large enough that a call is cheaper than a copy."""
    _register(function, _OPTIONS)
    return function


def _register(function: Callable[..., object], options: dict[str, object]) -> None:
    register_jitable(**options)(function)
    if next(iter(inspect.signature(function).parameters), None) == "self":
        register_method(function)


class Kernel(Generic[Arguments, Returned]):
    """A function, compiled for the types of its first call. Later calls are not checked, and must match."""

    def __init__(self, function: Callable[Arguments, Returned]) -> None:
        self._function = function
        self._compiled: Callable[..., Returned] | None = None

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Returned:
        self._compiled = self._compiled or _compile(self._function, tuple(map(numba.typeof, arguments)))
        return self._compiled(*arguments)


@cache
def _compile(function: Callable[..., Returned], signature: tuple[types.Type, ...]) -> Callable[..., Returned]:
    """Each signature gets cache files of its own, because processes that add different entries to one
    Numba index at the same moment can be handed each other's code."""
    digest = hashlib.sha256(str(signature).encode())
    for record in _records_in(signature):  # a move may come from outside the package
        digest.update(record.__module__.encode() + _source_of(record))
    copy = FunctionType(function.__code__, function.__globals__, function.__name__)
    copy.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:20]}"
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(copy)
    dispatcher._cache = ForgivingCache(copy)
    return dispatcher.compile(signature)


def _records_in(members: tuple[types.Type, ...]) -> Iterator[type]:
    for member in members:
        if isinstance(member, types.BaseNamedTuple):
            yield member.instance_class
            yield from _records_in(member.types)


@cache
def _source_of(record: type) -> bytes:
    return Path(inspect.getfile(record)).read_bytes()


class _CompileClock(event.Listener):
    """CPU seconds spent compiling kernels or loading them."""

    seconds, _depth = 0.0, 0

    def on_start(self, _: event.Event) -> None:
        self._depth += 1
        if self._depth == 1:
            self._started = time.process_time()

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.process_time() - self._started


compile_clock = _CompileClock()
event.register("numba:compiler_lock", compile_clock)
