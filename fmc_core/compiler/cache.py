"""Keeps compiled kernels on disk for the next run."""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
from numba.core.base import BaseContext
from numba.core.caching import CompileResultCacheImpl, FunctionCache, _CacheLocator
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

COMPILED_FOLDERS = ("compiler", "mcmc", "methods")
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


class _Entries:
    """In place of Numba's index and data files, whose machine code is run unchecked."""

    def __init__(self, function_name: str) -> None:
        self._function_name = function_name

    def load(self, key: object) -> object:
        content = _read(self._name(key))
        return content and pickle.loads(content)

    def save(self, key: object, kernel: object) -> None:
        _write(self._name(key), dumps(kernel))

    def _name(self, key: object) -> str:
        return f"{self._function_name}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"


class ForgivingCache(FunctionCache):
    """A cache that is full, read-only or damaged costs a compilation, never the run."""

    _impl_class = _Files

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(self._impl.filename_base)

    def load_overload(self, signature: object, context: BaseContext) -> CompileResult | None:
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: object, compiled: CompileResult) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


def kept(name: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns, from the cache if it is there and whole."""
    if (content := _read(name)) is None:
        _write(name, content := make())
    return content


def _read(name: str) -> bytes | None:
    with suppress(OSError):
        stored = (cache_folder() / _build_digest() / name).read_bytes()
        if _checksum(name, stored[:-_CHECKSUM]) == stored[-_CHECKSUM:]:
            return stored[:-_CHECKSUM]
    return None


def _write(name: str, content: bytes) -> None:
    file = cache_folder() / _build_digest() / name
    partial = file.with_name(f"{name}.{os.urandom(4).hex()}")
    with suppress(OSError):
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(content + _checksum(name, content))
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)


def _checksum(name: str, content: bytes) -> bytes:
    """The name counts, so that a file which holds another's content is damaged too."""
    return hashlib.sha256(name.encode() + content).digest()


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
    for source in sorted(file for folder in COMPILED_FOLDERS for file in package.glob(f"{folder}/**/*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
