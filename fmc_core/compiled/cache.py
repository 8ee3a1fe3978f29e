"""Keeps compiled kernels on disk for the next run."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
from numba.core.base import BaseContext
from numba.core.caching import CompileResultCacheImpl, FunctionCache, _CacheLocator
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

COMPILED_FOLDERS = ("compiled", "walk", "ensembles", "moves", "engines", "searching")
_CHECKSUM = 32  # bytes


class _Locator(_CacheLocator):
    """Our own folder, even if it is read-only: a site may fill it once for all its users."""

    def get_cache_path(self) -> str:
        return str(cache_folder() / _build_digest())

    def get_source_stamp(self) -> str:
        return _build_digest()

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, function: Callable[..., object], file: str) -> "_Locator":
        return cls()


class _Files(CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class ForgivingCache(FunctionCache):
    """A cache that is full, read-only or damaged costs a compilation, never the run."""

    _impl_class = _Files

    def load_overload(self, signature: object, context: BaseContext) -> CompileResult | None:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: CompileResult) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


def kept(name: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns, from the cache if it is there and whole."""
    file = cache_folder() / _build_digest() / name
    with suppress(OSError):
        stored = file.read_bytes()
        if hashlib.sha256(stored[:-_CHECKSUM]).digest() == stored[-_CHECKSUM:]:
            return stored[:-_CHECKSUM]
    content, partial = make(), file.with_name(f"{name}.{os.urandom(4).hex()}")
    with suppress(OSError):
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(content + hashlib.sha256(content).digest())
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)
    return content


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
    for source in sorted(file for folder in COMPILED_FOLDERS for file in package.glob(f"{folder}/*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
