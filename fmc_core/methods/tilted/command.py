"""`fmc tilt`."""

from typing import Annotated

import typer

from fmc_core.runtime.registry import find_method
from fmc_core.runtime.terminal import options
from fmc_core.runtime.terminal.commands import run_method
from fmc_core.runtime.terminal.display import showing_phase
from fmc_core.runtime.terminal.options import number

_BETA = typer.Option("--beta", metavar="B", help="Orbits weigh exp(β S_n). May be repeated.")
_WEIGHT = "What S_n sums: stretch (default), or a function of the state."


def command(
    map: options.Map,
    horizon: Annotated[str, number("The longest orbit, in steps.")],
    betas: Annotated[list[str], _BETA],
    out: options.Out,
    param: options.Params = None,
    weight: Annotated[str | None, number(_WEIGHT, metavar="FILE.py:NAME")] = None,
    round_trips: Annotated[str | None, number("For each β, over all walkers. Default 500.")] = None,
    walkers: options.Walkers = None,
    seed: options.Seed = None,
    learning_round_trips: options.Learning = None,
    max_steps: Annotated[str | None, number("A budget, past which a β ends unconverged.", "Job")] = None,
    checkpoint_seconds: options.Checkpoint = None,
    processes: options.Processes = None,
    ranks: options.Ranks = None,
    quiet: options.Quiet = False,
) -> None:
    """Find the pressure, and the density of finite-time Lyapunov exponents or of any other mean."""
    if result := run_method("tilt", **locals()):
        with showing_phase("drawing", quiet):
            find_method("tilt").draw(result, out.expanduser())
