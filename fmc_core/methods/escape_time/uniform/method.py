"""Uniform sampling, as the rest of fmc sees it."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from fmc_core.methods.escape_time.records import UniformRun
from fmc_core.methods.escape_time.settings import UniformSettings
from fmc_core.methods.escape_time.summary import described, estimates_of, refuse_outdated
from fmc_core.methods.escape_time.uniform.estimates import TOO_DEEP, analyse_counts, gather_evidence
from fmc_core.runtime.execution import Folder, perform
from fmc_core.runtime.job import Job
from fmc_core.runtime.method import Method
from fmc_core.runtime.progress import Report
from fmc_core.runtime.result import Result
from fmc_core.runtime.step_size import Repeating, converge_step
from fmc_core.runtime.task import Task
from fmc_core.runtime.terminal.readable import value_or_reason
from fmc_core.runtime.validation import validate
from fmc_core.systems.definitions.decorators import OpenMap


class Uniform(Method[UniformSettings, UniformRun]):
    settings, record = UniformSettings, UniformRun
    needs = ("has_escape",)
    folder = "baselines"

    def start(self, task: Task[UniformSettings]) -> UniformRun:
        from fmc_core.methods.escape_time.uniform.drawing import start_baseline

        return start_baseline(task.settings, task.system)

    def resume(self, run: UniformRun, task: Task[UniformSettings], folder: Path | None) -> None:
        refuse_outdated(run, folder)

    def work(self, run: UniformRun | None, job: Job) -> None:
        from fmc_core.methods.escape_time.uniform.drawing import draw, drawn_again

        draw(run, job)
        validate(run, gather_evidence, job)
        converge_step(run, Repeating(drawn_again, draw, lambda each: estimates_of(self.analyse(each))), job)

    def analyse(self, run: UniformRun) -> Result:
        return analyse_counts(run)

    def describe(self, result: Result) -> dict[str, str]:
        exponents = (
            {"lambda": value_or_reason(result, "lambda")} if "lyapunov_spectrum" in result.summary else {}
        )
        return described(result, exponents | {"samples": f"{result.samples:,}"})

    def draw(self, result: Result, folder: Path) -> list[str]:
        from fmc_core.methods.escape_time.figures import draw_run

        return draw_run(result, folder)

    def doubts(self, result: Result) -> list[str]:
        """It is expected to run out of samples at depth, but not to be wrong."""
        return [reason for reason in result.why_not_converged if not reason.startswith(TOO_DEEP)]

    def core_seconds(self, settings: UniformSettings, dimension: int) -> float:
        return settings.samples * (4 + 1.5 * dimension) * 1e-9


METHOD = Uniform()


def uniform(
    map: str | OpenMap,
    *,
    t_max: int,
    params: Mapping[str, object] | None = None,
    out: Folder | None = None,
    ranks: int | None = None,
    processes: int | None = None,
    progress: Report = None,
    **settings: object,
) -> Result:
    """Counts the escape times of uniformly drawn initial conditions, as `fmc uniform` does.

    `settings` are `samples`, `seed` and `checkpoint_seconds`. The other arguments are those of `sample`.
    """
    options = settings | {"t_max": t_max}
    return perform(partial(METHOD.prepare, map, params, options), out, progress, ranks, processes)
