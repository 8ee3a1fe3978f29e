"""A digest of what a user's function computes: its code, and the values and functions that the code uses.

Comments, layout and the rest of its file do not count.
"""

import ctypes
import dis
import functools
import hashlib
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from weakref import WeakKeyDictionary

import numpy as np

from fmc_core.symbolic.expression import Expr

_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_PLAIN = (str, bytes, int, float, complex, range, slice, np.generic, type(None), type(...))
_DEEPEST = 32
_USES_FMC = "fmc"
# By function. A cache changes only when it is first filled, but a later look must leave it out too.
_changing: WeakKeyDictionary[object, tuple[str, ...]] = WeakKeyDictionary()


def fingerprint(function: object, exercise: Callable[[], object], known_by: object = None) -> str:
    """What changes when `exercise` calls it, such as a counter or a cache, is no part of the function.
    Several functions in a tuple are `known_by` one of them."""
    key = function if known_by is None else known_by
    reader = _Reader()
    before = dict(reader.parts("", function))
    exercise()
    after = dict(_Reader().parts("", function))
    changed = tuple(path for path, text in before.items() if after.get(path) != text)
    with suppress(TypeError):  # not every callable can be a key
        changed = _changing[key] = (*{*_changing.get(key, ()), *changed},)
    steady = [(path, text) for path, text in before.items() if not path.startswith(changed)]
    digest = hashlib.sha256(repr(steady).encode()).hexdigest()[:16]
    return f"{sys.implementation.cache_tag} {digest} {_USES_FMC if reader.has_met_fmc else 'plain'}"


def is_edited(then: str | None, now: str) -> bool | None:
    """None if that cannot be told. Each version of Python has its own bytecode, and a stored digest with no
    third word may include fmc's own code."""
    stored, (python, digest, kind) = (then or "").split(), now.split()
    if stored[:1] != [python] or (len(stored) == 2 and kind == _USES_FMC):
        return None
    return stored[1] != digest


def _is_fmcs(thing: object) -> bool:
    module = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
    return str(module).partition(".")[0] == "fmc_core"


def _is_a_library(thing: object) -> bool:
    if _is_fmcs(thing):  # also in a clone, where it lies outside the libraries' folders
        return True
    if isinstance(thing, FunctionType):
        return thing.__code__.co_filename.startswith((*_LIBRARIES, "<frozen"))
    module = thing if isinstance(thing, ModuleType) else sys.modules.get(getattr(thing, "__module__", ""))
    if module is None or module.__name__ == "__main__":
        return False
    return (getattr(module, "__file__", None) or _LIBRARIES[0]).startswith(_LIBRARIES)


def users_modules() -> list[ModuleType]:
    """Those that have been imported from source that is not installed, and so may since have been edited."""
    modules = (module for module in list(sys.modules.values()) if type(module) is ModuleType)
    files = {module: str(vars(module).get("__file__")) for module in modules}
    sources = (module for module, file in files.items() if file.endswith(".py") and "-packages" not in file)
    return [module for module in sources if not _is_a_library(module)]


def _instructions(code: CodeType) -> Iterator[tuple[str, object]]:
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)
        elif instruction.opcode in dis.hasconst:
            constant = code.co_consts[instruction.arg or 0]
            is_set = isinstance(constant, frozenset)
            yield "constant", sorted(map(repr, constant)) if is_set else repr(constant)
        elif instruction.opname not in ("NOP", "EXTENDED_ARG"):
            has_name = instruction.opcode in dis.hasname
            yield instruction.opname, instruction.argval if has_name else instruction.arg


class _Reader:
    def __init__(self) -> None:
        self._seen: dict[int, object] = {}
        self._names: set[str] = set()  # that the code met so far uses
        self.has_met_fmc = False

    def parts(self, path: str, thing: object) -> Iterator[tuple[str, str]]:
        """A text for each path by which `thing` leads to a value."""
        if isinstance(thing, _PLAIN):
            yield path, repr(thing)
        elif isinstance(thing, np.ndarray) and thing.dtype != object:
            yield path, f"{thing.dtype} {thing.shape} {hashlib.sha256(thing.tobytes()).hexdigest()}"
        elif id(thing) not in self._seen and path.count("/") < _DEEPEST:
            if not isinstance(thing, ModuleType):  # each function may use other names from it
                self._seen[id(thing)] = thing
            self.has_met_fmc |= _is_fmcs(thing)
            text, members = self._open(thing)
            yield path, text
            for name, member in members.items():
                yield from self.parts(f"{path}{name}/", member)

    def _open(self, thing: object) -> tuple[str, Mapping[str, object]]:
        if isinstance(thing, FunctionType):
            return self._open_function(thing)
        if isinstance(thing, MethodType):
            return "method", {"function": thing.__func__, "self": thing.__self__}
        if isinstance(thing, functools.partial):
            return "partial", {"function": thing.func, "arguments": thing.args, "keywords": thing.keywords}
        if isinstance(thing, set | frozenset):
            return repr(sorted(repr(item) for item in thing if isinstance(item, (*_PLAIN, tuple)))), {}
        if isinstance(thing, Mapping):
            return "mapping", {"items": list(thing.items())}
        if isinstance(thing, list | tuple | np.ndarray):
            items = list(thing.flat if isinstance(thing, np.ndarray) else thing)
            return f"{len(items)} items", {str(place): item for place, item in enumerate(items)}
        if isinstance(thing, ModuleType | type):
            return thing.__name__, {} if _is_a_library(thing) else self._members(thing)
        if isinstance(thing, Expr):  # its pickle would name a private module
            return thing.op, {"arguments": thing.args, "number": thing.number}
        if isinstance(thing, property):
            return "property", {"function": thing.fget}
        if isinstance(thing, ctypes.CDLL):  # its handle differs in each process
            file = Path(thing._name or "")
            return hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else file.name, {}
        if isinstance(thing, ctypes._CFuncPtr):  # type: ignore[attr-defined]
            return getattr(thing, "__name__", "foreign"), {"library": (thing._objects or {}).get("0")}
        if wrapped := getattr(thing, "__wrapped__", None):  # by a cache, or by Numba
            return "wrapper", {"function": wrapped}
        if hasattr(thing, "__dict__") and not isinstance(thing, np.ufunc):
            return "object", {"type": type(thing)} | dict(sorted(vars(thing).items()))
        with suppress(Exception):
            return hashlib.sha256(pickle.dumps(thing)).hexdigest(), {"type": type(thing)}
        return "opaque", {"type": type(thing)}

    def _members(self, owner: ModuleType | type) -> dict[str, object]:
        """All of a class, but of a module only what the code names."""
        own = sorted(vars(owner).items())
        if isinstance(owner, ModuleType):
            return {name: value for name, value in own if name in self._names and value is not owner}
        members = {name: value for name, value in own if not name.startswith("__") or name == "__call__"}
        return members | {"bases": owner.__bases__}

    def _open_function(self, function: FunctionType) -> tuple[str, Mapping[str, object]]:
        if _is_a_library(function):
            wrapped = getattr(function, "__wrapped__", None)
            return function.__qualname__, {"function": wrapped} if wrapped else {}
        code = list(_instructions(function.__code__))
        self._names |= {name for _, name in code if isinstance(name, str)}
        used = sorted({str(name) for operation, name in code if operation in ("LOAD_GLOBAL", "LOAD_NAME")})
        members = {name: function.__globals__[name] for name in used if name in function.__globals__}
        for place, cell in enumerate(function.__closure__ or ()):
            with suppress(ValueError):  # not yet assigned
                members[f"cell {place}"] = cell.cell_contents
        return repr(code), members | {"defaults": function.__defaults__, "keywords": function.__kwdefaults__}
