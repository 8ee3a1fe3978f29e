"""Options that several commands share. Numbers stay text here, so that `1e7` and `0.3` arrive as typed."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fmc_core.errors import FmcError


def number(text: str, panel: str | None = None, metavar: str = "N") -> typer.models.OptionInfo:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


METHOD = "Method"  # the panel of options that few users need
_MAPS = (
    "henon, tent, logistic, standard; the billiards three_discs, stadium; the flows heiles, lorenz, "
    "oscillator; the closed maps closed_tent, closed_standard; or FILE.py:NAME."
)
Map = Annotated[str, typer.Option("--map", metavar="MAP", help=_MAPS)]
_PARAMS = "A parameter of the map, or a flow's step. May be repeated."
Params = Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help=_PARAMS)]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The run's folder. A run found there is resumed.")]
Walkers = Annotated[str | None, number("Replicas, dealt out to the ranks. Default 8.")]
Seed = Annotated[str | None, number("Default 1.")]
Ranks = Annotated[str | None, number("Stop unless MPI sees this many. Default: the launcher's count.", "Job")]
Processes = Annotated[str | None, number("Use this many cores, with no mpiexec. Default 1.", "Job", "P")]
Checkpoint = Annotated[str | None, number("Time between checkpoints. Default 120.", "Job", "S")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.", rich_help_panel="Job")]
Learning = Annotated[str | None, number("Spent on the whole range before production. Default 96.", METHOD)]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]
Config = Annotated[str, typer.Argument(metavar="CONFIG", help="quick, paper, cluster, or FILE.yaml.")]


def parse_params(pairs: list[str] | None) -> dict[str, str]:
    params: dict[str, str] = {}
    for pair in pairs or []:
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:
            raise FmcError(f"write --param as NAME=VALUE, not {pair!r}")
        if params.setdefault(name, value) != value:
            raise FmcError(f"parameter {name} is given twice, as {params[name]} and {value}")
    return params


def given(**options: object) -> dict[str, Any]:
    """Only what was typed, so that each default lives in one place. The API checks the types."""
    return {name: value for name, value in options.items() if value is not None}
