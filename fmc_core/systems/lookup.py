"""Finds a map or an observable by its name, or as `FILE.py:NAME`."""

import importlib
import inspect
import runpy
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fmc_core.errors import FmcError
from fmc_core.inputs.values import unknown_name
from fmc_core.symbolic.tracing import explain
from fmc_core.systems.definitions.decorators import OpenMap
from fmc_core.systems.protocol import Source, System

_CLOSED = ("closed_tent", "closed_standard")
_BILLIARDS = ("three_discs", "stadium")
BUILT_IN = ("henon", "tent", "logistic", "standard", *_BILLIARDS, "heiles", "lorenz", "oscillator", *_CLOSED)
Observable = Callable[..., ArrayLike]
Observables = Observable | str | Iterable[Observable | str] | Mapping[str, Observable | str]
_seen: ContextVar[dict[Path, bytes]] = ContextVar("the content of files")


def find_map(spec: str | OpenMap) -> OpenMap:
    if isinstance(spec, str) and spec in BUILT_IN:
        return getattr(importlib.import_module(f"fmc_core.systems.builtin.{spec}"), spec)
    if isinstance(spec, str) and ".py" not in spec:
        raise FmcError(unknown_name("map", spec, BUILT_IN) + " (or FILE.py:NAME)")
    found = find_in_file(spec) if isinstance(spec, str) else spec
    if not isinstance(found, OpenMap):
        raise FmcError(
            f"{spec} is not a map; put @open_map(box=...), @closed_map or @open_flow above it, "
            "or wrap it in fmc.black_box"
        )
    return found


def name_observables(given: Observables) -> dict[str, Observable | str]:
    """By name, from a mapping, a list or a single one; each is a function or `FILE.py:NAME`."""
    listed = [given] if isinstance(given, str) or callable(given) else given
    entries = listed.items() if isinstance(listed, Mapping) else [("", each) for each in listed]
    found: dict[str, Observable | str] = {}
    for label, entry in entries:
        find_observable(entry)
        name = label or (split_spec(entry)[1] if isinstance(entry, str) else getattr(entry, "__name__", ""))
        if not str(name).isidentifier() or name[0] == "_" or name in ("t", "lyapunov", *found):
            raise FmcError(f"observable {name!r} needs a plain name of its own, as in {{'mean_x': function}}")
        found[name] = entry
    return found


def find_observable(entry: Observable | str) -> Observable:
    function = find_in_file(entry) if isinstance(entry, str) else entry
    if not callable(function):
        raise FmcError(f"observable {entry} must be a function of an orbit")
    return function


def observed(observable: Observable, orbit: np.ndarray) -> ArrayLike:
    """The orbit's last row is the escaped state, which the function gets only if it asks for that."""
    asks = {"escaped": orbit[-1]} if _asks_for_the_end(observable) else {}
    return observable(orbit[:-1], **asks)


def _asks_for_the_end(observable: Observable) -> bool:
    code = getattr(observable, "__code__", None)
    if code and "escaped" not in code.co_varnames and not hasattr(observable, "__wrapped__"):
        return False  # much sooner than a signature would tell
    with suppress(TypeError, ValueError):
        later = list(inspect.signature(observable).parameters.values())[1:]
        return any(each.name == "escaped" and each.default is each.empty for each in later)
    return False


def split_spec(spec: str) -> tuple[Path, str]:
    file, _, name = spec.rpartition(":")
    if not file or not name.isidentifier():
        raise FmcError(f"write '{spec}' as FILE.py:NAME, where NAME is a function in the file")
    return Path(file).expanduser(), name


@contextmanager
def reading_files_once() -> Iterator[None]:
    """Within the block, a user's file stays as it was when it was first read."""
    token = _seen.set({})
    try:
        yield
    finally:
        _seen.reset(token)


def find_in_file(spec: str) -> object:
    path, name = split_spec(spec)
    if not path.is_file():
        raise FmcError(f"there is no file {path}")
    path, seen = path.resolve(), _seen.get({})
    if path not in seen:
        seen[path] = path.read_bytes()
    defined = _run_file(path, seen[path])
    if name not in defined:
        functions = [key for key, value in defined.items() if callable(value) and not key.startswith("_")]
        raise FmcError(unknown_name(f"name in {path.name}", name, functions))
    return defined[name]


@cache
def _run_file(path: Path, content: bytes) -> dict[str, object]:
    """`content` is in the cache's key, so an edited file is read again."""
    sys.path.insert(0, str(path.parent))  # as for a script, its neighbours can be imported
    try:
        return runpy.run_path(str(path), run_name=f"fmc_user_{path.stem}")
    except FmcError:
        raise
    except Exception as error:
        raise FmcError(f"cannot load {path.name}: {explain(error, str(path))}") from None
    finally:
        sys.path.remove(str(path.parent))


def bind(map: str | OpenMap, params: Mapping[str, object] | None) -> tuple[System, dict[str, object]]:
    """The map, and the settings that name it. A user's map is known by its equations, not by its path."""
    definition = find_map(map)
    system = definition.bind(params or {})
    if isinstance(map, str) and not system.has_equations:
        file, name = split_spec(map)
        system.source = Source(f"{file.resolve()}:{name}", str(Path.cwd()))
    is_built_in = system.name in BUILT_IN and definition is find_map(system.name)
    return system, {"map": system.name if is_built_in else f"user:{system.name}", "params": system.params}
