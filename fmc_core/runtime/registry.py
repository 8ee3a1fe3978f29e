"""The one place outside `methods/` that names a method. Nothing heavy is imported until one is asked for.

A method's folder has `command.py`, with its `command`, and `method.py`, with its `METHOD` and its function.
While a method is being tried, one module can hold all of these: name it in the variable FMC_METHODS.
"""

import os
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from fmc_core.errors import FmcError

if TYPE_CHECKING:
    from fmc_core.runtime.method import Method

# By the name of its command and its function. The first is that of a config's case unless it says otherwise.
_FOLDERS = {"sample": "escape_time", "rate": "escape_time.rate", "uniform": "escape_time.uniform"}
_FOLDERS |= {"basins": "escape_time.basins", "tilt": "tilted", "extremes": "extremes", "search": "search"}
# These have no command. That of another method chooses them, for the systems that it cannot serve itself.
CHOSEN_BY = {"cloning": "sample"}
# These keep no checkpoint and have no METHOD, but `describe_folder` and `draw_folder`. Each leaves this file.
_ONE_SHOT = {"search": "trajectory.tsv"}
PUBLIC = {name: f"methods.{folder}.method" for name, folder in _FOLDERS.items()}
PUBLIC |= {"Trajectory": "methods.search.trajectory"}


def names() -> list[str]:
    return [*_FOLDERS, *os.environ.get("FMC_METHODS", "").replace(",", " ").split()]


def module(name: str, part: str = "method") -> ModuleType:
    if name in CHOSEN_BY:
        return import_module(f"fmc_core.methods.{_FOLDERS[CHOSEN_BY[name]]}.{name}.{part}")
    if name not in names():
        raise FmcError(f"this fmc has no method '{name}'; upgrade fmc, or name it in FMC_METHODS")
    return import_module(f"fmc_core.methods.{_FOLDERS[name]}.{part}" if name in _FOLDERS else name)


def find_method(name: str) -> "Method":
    return module(name).METHOD


def methods() -> list["Method"]:
    return [find_method(name) for name in names() if name not in _ONE_SHOT]


def one_shot_in(folder: os.PathLike[str]) -> tuple[str, str] | None:
    """The name of the one-shot command whose folder it is, and its file."""
    files = set(os.listdir(folder)) if os.path.isdir(folder) else set()
    return next((each for each in _ONE_SHOT.items() if each[1] in files and "run.h5" not in files), None)
