"""`fmc sample`, `fmc uniform`, `fmc tilt` and `fmc search`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fmc_core.runtime.progress import PREPARING
from fmc_core.runtime.terminal import options
from fmc_core.runtime.terminal.display import showing_phase, showing_progress
from fmc_core.runtime.terminal.options import given, number, parse_params

if TYPE_CHECKING:
    from fmc_core.runtime.result import Result

_METHOD = "Method"


def sample(
    map: options.Map,
    t_max: options.TMax,
    out: options.Out,
    param: options.Params = None,
    t_min: Annotated[str | None, number("The shortest escape time reported. Default 1.")] = None,
    round_trips: Annotated[str | None, number("In production, over all walkers. Default 500.")] = None,
    walkers: options.Walkers = None,
    seed: options.Seed = None,
    observable: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py:NAME", help="A function of the orbit to average. May be repeated."),
    ] = None,
    exponents: Annotated[
        str | None,
        number(
            "Measure only the first K Lyapunov exponents. Default: all, or 4 in a large lattice.", metavar="K"
        ),
    ] = None,
    moves: Annotated[
        str | None, number("auto (default), isotropic (the paper's) or endpoint.", _METHOD, "NAME")
    ] = None,
    engine: Annotated[str | None, number("shadow (default) or exact.", _METHOD, "NAME")] = None,
    bits: Annotated[str | None, number("The exact engine's precision. Default: chosen.", _METHOD)] = None,
    learning_round_trips: Annotated[
        str | None, number("Spent on the whole range before production. Default 96.", _METHOD)
    ] = None,
    schedule: Annotated[str | None, number("auto (default), or paper: from f = e.", _METHOD, "NAME")] = None,
    ln_f_min: Annotated[
        str | None, number("Where the paper's schedule stops. Default 2^-13.", _METHOD, "X")
    ] = None,
    weights: Annotated[
        Path | None, number("Take ρ and σ from this run or table; learn none.", _METHOD, "PATH")
    ] = None,
    max_steps: Annotated[str | None, number("A budget; past it the run ends unconverged.", "Job")] = None,
    checkpoint_seconds: options.Checkpoint = None,
    processes: options.Processes = None,
    ranks: options.Ranks = None,
    quiet: options.Quiet = False,
) -> None:
    """Find ρ(t), κ and λ with the flat-histogram walk."""
    from fmc_core import api

    settings = given(
        t_max=t_max,
        t_min=t_min,
        round_trips=round_trips,
        walkers=walkers,
        seed=seed,
        observables=observable,
        exponents=exponents,
        moves=moves,
        engine=engine,
        bits=bits,
        learning_round_trips=learning_round_trips,
        schedule=schedule,
        ln_f_min=ln_f_min,
        weights=weights,
        max_steps=max_steps,
        checkpoint_seconds=checkpoint_seconds,
        processes=processes,
        ranks=ranks,
    )
    run_and_tell(partial(api.sample, map), out, quiet, params=parse_params(param), **settings)


def uniform(
    map: options.Map,
    t_max: options.TMax,
    out: options.Out,
    param: options.Params = None,
    samples: Annotated[str | None, number("Starts to draw. Default 1e7.")] = None,
    seed: options.Seed = None,
    checkpoint_seconds: options.Checkpoint = None,
    processes: options.Processes = None,
    ranks: options.Ranks = None,
    quiet: options.Quiet = False,
) -> None:
    """Count the escape times of uniformly drawn starts."""
    from fmc_core import api

    settings = given(
        t_max=t_max,
        samples=samples,
        seed=seed,
        checkpoint_seconds=checkpoint_seconds,
        processes=processes,
        ranks=ranks,
    )
    run_and_tell(partial(api.uniform, map), out, quiet, params=parse_params(param), **settings)


def tilt(
    map: options.Map,
    horizon: Annotated[str, number("The longest orbit, in steps.")],
    beta: Annotated[list[str], number("Orbits weigh exp(β S_n). May be repeated.", metavar="B")],
    out: options.Out,
    param: options.Params = None,
    weight: Annotated[
        str | None,
        number("What S_n sums: stretch (default), or a function of the state.", metavar="FILE.py:NAME"),
    ] = None,
    round_trips: Annotated[str | None, number("For each β, over all walkers. Default 500.")] = None,
    walkers: options.Walkers = None,
    seed: options.Seed = None,
    learning_round_trips: Annotated[
        str | None, number("Spent on the whole range before production. Default 96.", _METHOD)
    ] = None,
    max_steps: Annotated[
        str | None, number("A budget for each β; past it, it is unconverged.", "Job")
    ] = None,
    checkpoint_seconds: options.Checkpoint = None,
    processes: options.Processes = None,
    ranks: options.Ranks = None,
    quiet: options.Quiet = False,
) -> None:
    """Find the pressure, and the density of finite-time Lyapunov exponents or of any other mean."""
    from fmc_core import api

    settings = given(
        horizon=horizon,
        betas=beta,
        weight=weight,
        round_trips=round_trips,
        walkers=walkers,
        seed=seed,
        learning_round_trips=learning_round_trips,
        max_steps=max_steps,
        checkpoint_seconds=checkpoint_seconds,
        processes=processes,
        ranks=ranks,
    )
    if result := run_and_tell(partial(api.tilt, map), out, quiet, params=parse_params(param), **settings):
        from fmc_core.methods.escape_time.figures import draw_run  # so that only rank 0 loads Matplotlib

        with showing_phase("drawing", quiet):
            draw_run(result, out.expanduser())


def search(
    map: options.Map,
    length: Annotated[str, number("How many points.", metavar="L")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write trajectory.tsv and its picture.")],
    param: options.Params = None,
    seed: options.Seed = None,
    quiet: options.Quiet = False,
) -> None:
    """Find one long orbit on the saddle, true to rounding. It is no fair sample of the saddle."""
    from fmc_core import api
    from fmc_core.methods.escape_time.figures import draw_trajectory
    from fmc_core.runtime.terminal.readable import describe_search

    with showing_progress(quiet) as display:
        display(PREPARING)
        found = api.search(
            map, params=parse_params(param), out=out, progress=display, **given(length=length, seed=seed)
        )
    with showing_phase("drawing", quiet):
        draw_trajectory(found, out)
    print(describe_search(found))
    print(f"results are in {out}")


def run_and_tell(job: Callable[..., "Result"], out: Path, quiet: bool, **settings: object) -> "Result | None":
    """Returns the result on rank 0 alone."""
    from fmc_core.runtime.terminal.readable import describe

    with showing_progress(quiet) as display:
        result = job(out=out, progress=display, **settings)
    if not display.is_root:
        return None
    print(describe(result))
    print(f"results are in {out}")
    return result
