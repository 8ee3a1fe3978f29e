"""`fmc search`."""

from pathlib import Path
from typing import Annotated

import typer

from fmc_core.runtime.progress import PREPARING
from fmc_core.runtime.terminal import options
from fmc_core.runtime.terminal.display import showing_phase, showing_progress
from fmc_core.runtime.terminal.options import given, number, parse_params


def command(
    map: options.Map,
    length: Annotated[str, number("How many points.", metavar="L")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write trajectory.tsv and its picture.")],
    param: options.Params = None,
    seed: options.Seed = None,
    quiet: options.Quiet = False,
) -> None:
    """Find one long orbit on the saddle, true to rounding. It is no fair sample of the saddle."""
    from fmc_core.methods.search import method, trajectory

    with showing_progress(quiet) as display:
        display(PREPARING)
        typed = given(length=length, seed=seed)
        found = method.search(map, params=parse_params(param), out=out, progress=display, **typed)
    with showing_phase("drawing", quiet):
        trajectory.draw_trajectory(found, out)
    print(trajectory.describe_search(found))
    print(f"results are in {out}")
