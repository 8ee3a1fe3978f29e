"""A number with its error, and a run's name, for tables and figures alike."""

import math
from typing import TYPE_CHECKING, TypeGuard

from fmc_core.inputs.values import abbreviated

if TYPE_CHECKING:
    from fmc_core.methods.search.trajectory import Trajectory
    from fmc_core.runtime.result import Result


def is_number(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def with_error(value: float | None, error: float | None) -> str:
    """To two digits of the error."""
    if not is_number(value):
        return "–"
    if not is_number(error) or error <= 0:
        return f"{value:.4g}"
    if error < 1e-9:  # a sum rule, met to rounding
        return f"{value:.9g}"
    places = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:z.{places}f} ± {error:.{places}f}"


def title(result: "Result | Trajectory") -> str:
    settings = result.settings
    params = ", ".join(f"{name} = {abbreviated(value)}" for name, value in settings["params"].items())
    if "horizon" in settings:
        extent = f"horizon = {settings['horizon']}, weight = {settings['weight'].removeprefix('user:')}"
    else:
        extent = f"t_max = {settings['t_max']}" if "t_max" in settings else f"{settings['length']:,} points"
    return f"{settings['map'].removeprefix('user:')} ({params}), {extent}".replace(" ()", "")
