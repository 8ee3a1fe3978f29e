"""`fmc basins`, as the rest of fmc sees it."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import ClassVar

from fmc_core.errors import FmcError
from fmc_core.methods.escape_time.basins.plane import Plane
from fmc_core.methods.escape_time.basins.records import BasinsRun
from fmc_core.methods.escape_time.basins.settings import BasinsSettings
from fmc_core.methods.escape_time.exit_shares import exit_lines, exit_quantities
from fmc_core.runtime.execution import Folder, perform
from fmc_core.runtime.job import Job
from fmc_core.runtime.method import Method
from fmc_core.runtime.progress import Report
from fmc_core.runtime.result import Measured, Quantity, Result, with_error
from fmc_core.runtime.task import Options, Task
from fmc_core.runtime.terminal.readable import value_or_reason
from fmc_core.systems.definitions.decorators import OpenMap

_USUAL_LIFETIME = 20  # iterations, for a plan that has not seen the system
_BYTES_A_PIXEL = 100  # with the figure's copies


class Basins(Method[BasinsSettings, BasinsRun]):
    settings, record, needs = BasinsSettings, BasinsRun, ("has_escape", "is_deterministic", "has_tangent")
    identifying_keys, folder = ("pixels",), "basins"
    headline: ClassVar = {
        "uncertainty_exponent": "uncertainty exponent α",
        "boundary_dimension": "boundary's dimension",
        "basin_entropy": "basin entropy",
    }
    heading = "Basins"
    introduction = (
        "Each picture shows by which exit and when each start of a plane leaves, and then zooms in."
    )

    def prepare(self, map: str | OpenMap, params: Options | None, options: Options) -> Task[BasinsSettings]:
        """Where a ray goes does not depend on its intensity."""
        settings, system, *_ = super().prepare(map, params, options)
        if not (rays := system.rays).has_escape or not rays.declared_exits:
            raise FmcError(f"{system.name} only absorbs, so it has no basins; use fmc rate")
        Plane(rays, settings)
        return Task(settings, rays)

    def start(self, task: Task[BasinsSettings]) -> BasinsRun:
        from fmc_core.methods.escape_time.basins.stages import start_basins

        return start_basins(task.settings, task.system)

    def work(self, run: BasinsRun | None, job: Job) -> None:
        from fmc_core.methods.escape_time.basins.stages import take_to_the_end

        take_to_the_end(run, job)

    def analyse(self, run: BasinsRun) -> Result:
        from fmc_core.methods.escape_time.basins.estimates import analyse_basins

        return analyse_basins(run)

    def describe(self, result: Result) -> dict[str, str]:
        lines = exit_lines(result)
        if result.never_escaping_fraction:
            lines["still inside"] = (
                f"{result.never_escaping_fraction:.3g} of the plane, at t = {result.never_escaping_horizon:,}"
            )
        lines["uncertainty exp."] = value_or_reason(result, "uncertainty_exponent")
        if result.boundary_dimension is not None:
            of = f"for the boundary between starts that differ in their {result.uncertain_in}"
            lines["dimension"] = f"{value_or_reason(result, 'boundary_dimension')}, {of}"
        if result.pressure_dimension is not None:
            lines["from the pressure"] = with_error(result.pressure_dimension, result.pressure_dimension_err)
        lines["basin entropy"] = value_or_reason(result, "basin_entropy")
        if result.boundary_entropy is not None:
            lines["boundary entropy"] = value_or_reason(result, "boundary_entropy")
        if result.wada is None:
            return lines | {"Wada": f"untested: {result.why_no_wada}"}
        verdict = "yes" if result.wada else "only in part" if result.wada_fraction else "no"
        return lines | {
            "Wada": f"{verdict}: {result.wada_fraction:.1%} of the boundary points border on every basin"
        }

    def quantities(self, result: Result) -> dict[Quantity, Measured]:
        return super().quantities(result) | exit_quantities(result)

    def draw(self, result: Result, folder: Path) -> list[str]:
        from fmc_core.methods.escape_time.basins.figures import draw_basins

        return draw_basins(result, folder)

    def core_seconds(self, settings: BasinsSettings, dimension: int) -> float:
        orbits = (1 + settings.zooms / 2) * settings.pixels**2 + 2 * settings.pairs + 3e6
        return orbits * _USUAL_LIFETIME * dimension * 1e-9

    def memory_bytes(self, settings: BasinsSettings, dimension: int) -> int:
        return _BYTES_A_PIXEL * settings.pixels**2 * (4 + settings.zooms) // 4


METHOD = Basins()


def basins(
    map: str | OpenMap,
    *,
    params: Mapping[str, object] | None = None,
    out: Folder | None = None,
    ranks: int | None = None,
    processes: int | None = None,
    progress: Report = None,
    **settings: object,
) -> Result:
    """Maps the exit basins and escape times of a plane of starts, and measures their boundary, as `fmc
    basins` does.

    `settings` are that command's options, such as `pixels`, `across`, `up`, `through` and `seed`. The other
    arguments are those of `sample`. The pictures are in the result's `arrays`.
    """
    return perform(partial(METHOD.prepare, map, params, settings), out, progress, ranks, processes)
