"""Runs a method's job from the command line, and prints its result."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from fmc_core.runtime.registry import find_method
from fmc_core.runtime.terminal.display import showing_progress
from fmc_core.runtime.terminal.options import given, parse_params

if TYPE_CHECKING:
    from fmc_core.runtime.result import Result
    from fmc_core.runtime.task import Task


def run_method(
    name: str, map: str, out: Path, param: list[str] | None, quiet: bool, **options: object
) -> "Result | None":
    """Takes a command's own arguments. Those that are not about the job are the method's options."""
    ranks, processes = options.pop("ranks"), options.pop("processes")
    prepare = partial(find_method(name).prepare, map, parse_params(param), given(**options))
    return run_and_tell(prepare, out, quiet, ranks, processes)


def run_and_tell(
    prepare: Callable[[], "Task"], out: Path, quiet: bool, ranks: object, processes: object = None
) -> "Result | None":
    """Returns the result on rank 0 alone."""
    from fmc_core.runtime.execution import perform
    from fmc_core.runtime.terminal.readable import describe

    with showing_progress(quiet) as display:
        result = perform(prepare, out, display, ranks, processes)
    if not display.is_root:
        return None
    print(describe(result))
    print(f"results are in {out}")
    return result
