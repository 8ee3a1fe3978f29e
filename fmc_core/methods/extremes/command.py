"""`fmc extremes`."""

from typing import Annotated

from fmc_core.runtime.registry import find_method
from fmc_core.runtime.terminal import options
from fmc_core.runtime.terminal.commands import run_method
from fmc_core.runtime.terminal.display import showing_phase
from fmc_core.runtime.terminal.options import number

_TRIPS = "Over all walkers. Default: 1000, but more if they are cheap and fewer if they are dear."


def command(
    map: options.Map,
    score: Annotated[str, number("A function of the state, written as a map is.", metavar="FILE.py:NAME")],
    threshold: Annotated[str, number("The value that the score is to reach.", metavar="A")],
    horizon: Annotated[str, number("The last step at which the score counts.")],
    out: options.Out,
    param: options.Params = None,
    burn_in: Annotated[str | None, number("The steps in which it does not count yet. Default 0.")] = None,
    round_trips: Annotated[str | None, number(_TRIPS)] = None,
    walkers: options.Walkers = None,
    seed: options.Seed = None,
    max_steps: Annotated[str | None, number("A budget, in place of fmc's own patience.", "Job")] = None,
    checkpoint_seconds: options.Checkpoint = None,
    processes: options.Processes = None,
    ranks: options.Ranks = None,
    quiet: options.Quiet = False,
) -> None:
    """Find how rarely a score of the state reaches a threshold, and the return time of that."""
    if result := run_method("extremes", **locals()):
        with showing_phase("drawing", quiet):
            find_method("extremes").draw(result, out.expanduser())
