"""`fmc sample`."""

from pathlib import Path
from typing import Annotated

import typer

from fmc_core.runtime.terminal import options
from fmc_core.runtime.terminal.commands import run_method
from fmc_core.runtime.terminal.options import METHOD, number

TMax = Annotated[str, number("The longest escape time.")]
_EXPONENTS = "Measure only the first K Lyapunov exponents. Default: all, or 4 in a large lattice."
_OBSERVABLE = "A function of the orbit to average. May be repeated."
_OBSERVED = typer.Option("--observable", metavar="FILE.py:NAME", help=_OBSERVABLE)
_Moves = Annotated[str | None, number("auto (default), isotropic (the paper's) or endpoint.", METHOD, "NAME")]
_Weights = Annotated[Path | None, number("Take ρ and σ from this run or table; learn none.", METHOD, "PATH")]


def command(
    map: options.Map,
    t_max: TMax,
    out: options.Out,
    param: options.Params = None,
    t_min: Annotated[str | None, number("The shortest escape time reported. Default 1.")] = None,
    round_trips: Annotated[
        str | None, number("In production; default 500. With noise: populations, 64.")
    ] = None,
    walkers: options.Walkers = None,
    seed: options.Seed = None,
    observables: Annotated[list[str] | None, _OBSERVED] = None,
    exponents: Annotated[str | None, number(_EXPONENTS, metavar="K")] = None,
    moves: _Moves = None,
    engine: Annotated[str | None, number("shadow (default) or exact.", METHOD, "NAME")] = None,
    bits: Annotated[str | None, number("The exact engine's precision. Default: chosen.", METHOD)] = None,
    learning_round_trips: options.Learning = None,
    schedule: Annotated[str | None, number("auto (default), or paper: from f = e.", METHOD, "NAME")] = None,
    ln_f_min: Annotated[str | None, number("Ends the paper's schedule. Default 2^-13.", METHOD, "X")] = None,
    weights: _Weights = None,
    max_steps: Annotated[str | None, number("A budget; past it the run ends unconverged.", "Job")] = None,
    checkpoint_seconds: options.Checkpoint = None,
    processes: options.Processes = None,
    ranks: options.Ranks = None,
    quiet: options.Quiet = False,
) -> None:
    """Find ρ(t), κ and λ with the flat-histogram walk, or under noise by cloning."""
    run_method("sample", **locals())
