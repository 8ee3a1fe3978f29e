"""Cloning, as the rest of fmc sees it. `fmc sample` chooses it for a noisy system."""

from pathlib import Path
from typing import ClassVar

from fmc_core.methods.escape_time.cloning.estimates import analyse_clones, compared_results
from fmc_core.methods.escape_time.cloning.records import BATCHES, CloningRun
from fmc_core.methods.escape_time.cloning.settings import CloningSettings
from fmc_core.methods.escape_time.exit_shares import exit_quantities
from fmc_core.methods.escape_time.summary import described
from fmc_core.methods.escape_time.validation.in_doubles import gather_in_doubles
from fmc_core.runtime.job import Job
from fmc_core.runtime.method import Method
from fmc_core.runtime.result import KAPPA, LAMBDA, Measured, Quantity, Result, measured
from fmc_core.runtime.step_size import Repeating, converge_step
from fmc_core.runtime.task import Task
from fmc_core.runtime.terminal.readable import value_or_reason
from fmc_core.runtime.validation import validate

_USUAL_SIZE, _AN_ITERATION = 1024, 3e-9  # orbits, and seconds for each coordinate


class Cloning(Method[CloningSettings, CloningRun]):
    settings, record, needs = CloningSettings, CloningRun, ("has_escape", "has_noise")
    headline: ClassVar = {"kappa": "κ", "lambda": "λ"}
    heading = "Noisy systems"
    introduction = "Each figure shows the distribution of escape times, which was found by cloning survivors."

    def start(self, task: Task[CloningSettings]) -> CloningRun:
        from fmc_core.methods.escape_time.cloning.drawing import start_cloning

        return start_cloning(task.settings, task.system)

    def work(self, run: CloningRun | None, job: Job) -> None:
        from fmc_core.methods.escape_time.cloning.drawing import clone, cloned_again

        clone(run, job)
        validate(run, lambda each: gather_in_doubles(each, each.pilot.counts, 1), job)
        converge_step(
            run, Repeating(cloned_again, clone, lambda each: compared_results(self.analyse(each))), job
        )

    def analyse(self, run: CloningRun) -> Result:
        return analyse_clones(run)

    def describe(self, result: Result) -> dict[str, str]:
        cloned = f"{result.populations:,} independent ones, of {result.population_size:,} cloned orbits each"
        return described(result, {"lambda": value_or_reason(result, "lambda"), "populations": cloned})

    def quantities(self, result: Result) -> dict[Quantity, Measured]:
        return measured(result, KAPPA, LAMBDA) | exit_quantities(result)

    def draw(self, result: Result, folder: Path) -> list[str]:
        from fmc_core.methods.escape_time.figures import draw_run

        return draw_run(result, folder)

    def core_seconds(self, settings: CloningSettings, dimension: int) -> float:
        return settings.round_trips * _USUAL_SIZE * settings.t_max * dimension * _AN_ITERATION

    def memory_bytes(self, settings: CloningSettings, dimension: int) -> int:
        return 8 * 8 * BATCHES * settings.t_max


METHOD = Cloning()
