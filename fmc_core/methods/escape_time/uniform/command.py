"""`fmc uniform`."""

from typing import Annotated

from fmc_core.methods.escape_time.command import TMax
from fmc_core.runtime.terminal import options
from fmc_core.runtime.terminal.commands import run_method
from fmc_core.runtime.terminal.options import number


def command(
    map: options.Map,
    t_max: TMax,
    out: options.Out,
    param: options.Params = None,
    samples: Annotated[str | None, number("Initial conditions to draw. Default 1e7.")] = None,
    seed: options.Seed = None,
    checkpoint_seconds: options.Checkpoint = None,
    processes: options.Processes = None,
    ranks: options.Ranks = None,
    quiet: options.Quiet = False,
) -> None:
    """Count the escape times of uniformly drawn initial conditions."""
    run_method("uniform", **locals())
