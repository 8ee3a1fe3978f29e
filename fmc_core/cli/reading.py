"""Commands that start no walk: `status`, `plot`, `orbits` and `escape-time`."""

from pathlib import Path
from typing import Annotated

import typer

from fmc_core.runtime.registry import find_method, module, one_shot_in
from fmc_core.runtime.terminal import options
from fmc_core.runtime.terminal.display import showing_phase
from fmc_core.runtime.terminal.options import given, number, parse_params


def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder, or a results folder.")],
) -> None:
    """Show how far a run, or every run in a folder, has come. Safe while they run."""
    from fmc_core.pipeline.summaries.status import status_text

    with showing_phase("reading the runs"):
        text = status_text(folder)
    print(text)


def plot(
    folder: options.RunFolder,
    out: Annotated[Path | None, number("Where to write. Default: the run's folder.", metavar="DIR")] = None,
) -> None:
    """Draw a run's figures."""
    from fmc_core import api

    out = out or (folder.parent if folder.is_file() else folder)
    with showing_phase("drawing"):
        if one_shot := one_shot_in(folder):
            names = module(one_shot[0]).draw_folder(folder, out)
        else:
            result = api.load(folder)
            names = find_method(result.kind).draw(result, out)
    print(*(out / f"{name}.{kind}" for name in names for kind in ("png", "pdf")), sep="\n")


def orbits(
    folder: options.RunFolder,
    count: Annotated[str | None, number("How many at most. Default 10.", metavar="K")] = None,
) -> None:
    """Refine a run's longest orbits, or its tails, into true ones, verify them, and write orbits.tsv."""
    from fmc_core import api

    with showing_phase("certifying"):
        rows = api.orbits(folder, **given(count=count))
    which = f" with t = {rows[0]['t']}" if next(iter(rows[0])) == "t" else ""
    print(f"{len(rows)} certified orbit(s){which} are in {folder / 'orbits.tsv'}")


def escape_time(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Initial conditions; - is standard input.")],
    map: options.Map,
    param: options.Params = None,
    bits: Annotated[str | None, number("The precision. Default 512, or the file's bits column.")] = None,
    limit: Annotated[str | None, number("Give up after this many iterations. Default 100000.")] = None,
) -> None:
    """Print each orbit's escape time, by plain iteration: 0 outside the box, inf if it never leaves."""
    from fmc_core import api
    from fmc_core.inputs.initial_conditions import read_initial_conditions
    from fmc_core.runtime.task import check_needs
    from fmc_core.systems.lookup import bind

    params = parse_params(param)
    with showing_phase("iterating"):
        system = bind(map, params)[0].rays
        check_needs(system, api.TO_ITERATE_EXACTLY)
        starts, stated_bits = read_initial_conditions(file, system.coordinates, system.box_coordinates)
        times = api.escape_time(map, starts, params=params, **given(bits=bits or stated_bits, limit=limit))
    print(*times, sep="\n")
