"""`fmc basins`."""

from typing import Annotated

from fmc_core.runtime.registry import find_method
from fmc_core.runtime.terminal import options
from fmc_core.runtime.terminal.commands import run_method
from fmc_core.runtime.terminal.options import METHOD, number

_DIRECTION = "a coordinate of the box, or a vector such as 1,1,0. Default: the {} coordinate."
_THROUGH = "A point of the box that lies in the plane, such as 0,0,25. Default: its middle."
_ZOOM_AT = "The middle of the zooms, as the picture's axes give it. Default: where the boundary is densest."
_LONGEST = "Iterations after which an orbit counts as still inside. Default: chosen."


def command(
    map: options.Map,
    out: options.Out,
    param: options.Params = None,
    across: Annotated[str | None, number("Horizontal: " + _DIRECTION.format("first"), metavar="AXIS")] = None,
    up: Annotated[str | None, number("Vertical: " + _DIRECTION.format("next"), metavar="AXIS")] = None,
    through: Annotated[str | None, number(_THROUGH, metavar="POINT")] = None,
    pixels: Annotated[str | None, number("Along each side of the picture. Default 1000.")] = None,
    zooms: Annotated[str | None, number("Each magnifies ten times. Default 2.")] = None,
    zoom_at: Annotated[str | None, number(_ZOOM_AT, metavar="X,Y")] = None,
    seed: options.Seed = None,
    pairs: Annotated[str | None, number("For the uncertainty exponent. Default 2e6.", METHOD)] = None,
    longest: Annotated[str | None, number(_LONGEST, METHOD)] = None,
    checkpoint_seconds: options.Checkpoint = None,
    processes: options.Processes = None,
    ranks: options.Ranks = None,
    quiet: options.Quiet = False,
) -> None:
    """Draw the exit basins and escape times, and measure how fractal their boundary is."""
    if result := run_method("basins", **locals()):
        find_method("basins").draw(result, out.expanduser())
