"""Compiles kernels with Numba, and keeps them on disk for the next run."""

import hashlib
import os
import time
import types
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, FunctionCache, _CacheLocator
from numba.core.registry import cpu_target
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Reference counting would cost more than a whole step, so kernels allocate nothing.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inlined(function: Function) -> Function:
    """Lets kernels call `function`, at no cost. It stays an ordinary Python function too."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """As `inlined`, for functions large enough that a call is cheaper than a copy."""
    return register_jitable(**_OPTIONS)(function)


class _Locator(_CacheLocator):
    """Our own folder, even if it is read-only: a site may fill it once for all its users."""

    def get_cache_path(self) -> str:
        return str(cache_folder() / _build_digest())

    def get_source_stamp(self) -> str:
        return _build_digest()

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls()


class _Files(CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _ForgivingCache(FunctionCache):
    """A cache that is full, read-only or damaged costs a compilation, never the run."""

    _impl_class = _Files

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


class _CompileClock(event.Listener):
    """CPU seconds spent compiling kernels or loading them."""

    seconds, _depth = 0.0, 0

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._started = time.process_time()

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.process_time() - self._started


compile_clock = _CompileClock()
event.register("numba:compiler_lock", compile_clock)


@cache
def kernel(function: Callable[..., Any], map_digest: str) -> Callable[..., Any]:
    """`function`, compiled for one map when first called.

    Each map and CPU type gets cache files of its own, because processes that add different entries to
    one Numba index at the same moment can be handed each other's code.
    """
    copy = types.FunctionType(function.__code__, function.__globals__, function.__name__)
    copy.__qualname__ = f"{function.__name__}_{map_digest}"
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(copy)
    dispatcher._cache = _ForgivingCache(copy)
    return dispatcher


def cache_folder() -> Path:
    if chosen := os.environ.get("FMC_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "fmc"


@cache
def _build_digest() -> str:
    """Numba watches only a kernel's own file, so the files that it calls are hashed here."""
    package = Path(__file__).parents[1]
    processor = cpu_target.target_context.codegen().magic_tuple()
    digest = hashlib.sha256(repr((numba.__version__, processor)).encode())
    for source in sorted([*package.glob("compiled/*.py"), *package.glob("walk/*.py")]):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
