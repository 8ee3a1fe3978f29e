"""Marks functions and the methods of named records as compiled code, and compiles kernels from them."""

import gc
import hashlib
import inspect
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Generic, ParamSpec, TypeVar, cast

import numba
from numba import types
from numba.core import event
from numba.core.compiler import CompileResult
from numba.extending import register_jitable

from fmc_core.compiler.cache import COMPILED_FOLDERS, ForgivingCache
from fmc_core.compiler.clock import compile_clock
from fmc_core.compiler.fragments import OPTIONS
from fmc_core.compiler.inline import InlineSystem
from fmc_core.compiler.native import NativeSystem
from fmc_core.compiler.records import register_method
from fmc_core.compiler.stubs import Fixed
from fmc_core.compiler.templates import Template, entrance, specialised

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Types = tuple[types.Type, ...]

_marked_modules: set[str] = set()  # outside the package


def inlined(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Lets kernels call a function, or a NamedTuple's method, at no cost. Python can still call it too."""
    _register(function, OPTIONS | {"forceinline": True})
    return function


def subroutine(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """As `inlined`, for functions large enough that a call is cheaper than a copy."""
    _register(function, OPTIONS | {"forceinline": False})  # or it would inherit that from its caller
    return function


def _register(function: Callable[..., object], options: dict[str, object]) -> None:
    register_jitable(**options)(function)
    if not _is_ours(function.__module__):
        _marked_modules.add(function.__module__)
    if next(iter(inspect.signature(function).parameters), None) == "self":
        register_method(function)


class Kernel(Generic[Arguments, Returned]):
    """A function, compiled for the types of its first call. Later calls are not checked, and must match."""

    def __init__(self, function: Callable[Arguments, Returned]) -> None:
        self._function = function
        self._compiled: Callable[..., Returned] | None = None

    def __call__(self, *arguments: Arguments.args, **named: Arguments.kwargs) -> Returned:
        assert not named, "a kernel takes its arguments by position"
        self._compiled = self._compiled or _compile(self._function, arguments)
        return self._compiled(*arguments)


def _compile(function: Callable[..., Returned], arguments: tuple[object, ...]) -> Callable[..., Returned]:
    signature, members = tuple(map(numba.typeof, arguments)), list(_members(arguments))
    codes = [each.code for each in members if isinstance(each, NativeSystem)]
    maps = {code.digest: code for code in codes if isinstance(code, InlineSystem)}
    with _without_collecting():
        if not maps:
            return _whole(function, signature)
        (system,), fixed = maps.values(), {each.number for each in members if isinstance(each, Fixed)}
        template, enter = _in_stages(function, signature)
        address = specialised(template, system, fixed.pop() if len(fixed) == 1 else None)
    return cast("Callable[..., Returned]", lambda *arguments: enter(address, arguments))


def _members(record: tuple[object, ...]) -> Iterator[object]:
    for member in record:
        yield member
        yield from _members(member) if isinstance(member, tuple) else ()


@cache
def _whole(function: Callable[..., Returned], signature: Types) -> Callable[..., Returned]:
    return _cached(function, _name(function, signature), signature)


@cache
def _in_stages(function: Callable[..., object], signature: Types) -> tuple[Template, Callable[..., object]]:
    """The template, and the way in from Python to any map's copy of it."""
    template = Template(_name(function, signature), cache(lambda: _fragment(function, signature)))
    return template, _cached(
        entrance(template), f"enter_{template.name}", (types.int64, types.Tuple(signature))
    )


def _fragment(function: Callable[..., object], signature: Types) -> CompileResult:
    dispatcher = numba.njit(no_cpython_wrapper=True, **OPTIONS)(function)
    dispatcher.compile(signature)
    return dispatcher.overloads[signature]


def _name(function: Callable[..., object], signature: Types) -> str:
    """Of a kernel's files in the cache. It tells the types, and any source from outside the package."""
    digest = hashlib.sha256(str(signature).encode())
    modules = {each.__module__ for each in (function, *_records_in(signature))}
    if not all(map(_is_ours, modules)):  # such code may call any marked function
        modules |= _marked_modules
    for module in sorted(modules):
        digest.update(module.encode() + (b"" if _is_ours(module) else _source_of(module)))
    return f"{function.__name__}_{digest.hexdigest()[:20]}"


def _cached(function: Callable[..., Returned], name: str, signature: Types) -> Callable[..., Returned]:
    copy = FunctionType(function.__code__, function.__globals__, function.__name__)
    copy.__qualname__ = name
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(copy)
    dispatcher._cache = ForgivingCache(copy)
    return dispatcher.compile(signature)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Numba makes millions of objects, and searching them for cycles takes a tenth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _records_in(members: Types) -> Iterator[type]:
    for member in members:
        if isinstance(member, types.BaseNamedTuple):
            yield member.instance_class
            yield from _records_in(member.types)


def _is_ours(module: str) -> bool:
    """Whether the cache's own folder name covers its source."""
    return module.startswith(tuple(f"fmc_core.{folder}." for folder in COMPILED_FOLDERS))


@cache
def _source_of(module: str) -> bytes:
    """Code that has no file is never taken from the cache."""
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    return file.read_bytes() if file.is_file() else os.urandom(16)


class _Listener(event.Listener):
    on_start, on_end = (lambda *_: compile_clock.start()), (lambda *_: compile_clock.end())


event.register("numba:compiler_lock", _Listener())
