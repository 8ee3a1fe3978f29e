"""`fmc rate`."""

from typing import Annotated

from fmc_core.runtime.registry import find_method
from fmc_core.runtime.terminal import options
from fmc_core.runtime.terminal.commands import run_method
from fmc_core.runtime.terminal.options import number

_PRECISION = "The relative standard error to reach, of κ or of a power law's exponent. Default 0.01."
_SECONDS = "Stop sampling after this long, with whatever error. Default: no limit."


def command(
    map: options.Map,
    out: options.Out,
    param: options.Params = None,
    precision: Annotated[str | None, number(_PRECISION, metavar="X")] = None,
    max_seconds: Annotated[str | None, number(_SECONDS, metavar="S")] = None,
    seed: options.Seed = None,
    checkpoint_seconds: options.Checkpoint = None,
    processes: options.Processes = None,
    ranks: options.Ranks = None,
    quiet: options.Quiet = False,
) -> None:
    """Find κ and the lifetimes, by the method that suits the system."""
    if result := run_method("rate", **locals()):
        find_method("rate").draw(result, out.expanduser())
