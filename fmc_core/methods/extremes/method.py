"""`fmc extremes`, as the rest of fmc sees it."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import ClassVar, cast

from fmc_core.errors import FmcError
from fmc_core.methods.extremes.chances import measure_chances
from fmc_core.methods.extremes.records import ExtremesRun
from fmc_core.methods.extremes.settings import ExtremesSettings
from fmc_core.runtime.execution import Folder, perform
from fmc_core.runtime.job import Job
from fmc_core.runtime.method import Method
from fmc_core.runtime.progress import Report
from fmc_core.runtime.result import Measured, Quantity, Result, measured
from fmc_core.runtime.step_size import Estimates, Repeating, converge_step
from fmc_core.runtime.storage.tables import Row
from fmc_core.runtime.task import Options, Task
from fmc_core.runtime.terminal.readable import value_or_reason
from fmc_core.runtime.validation import validate
from fmc_core.systems.definitions.decorators import OpenMap
from fmc_core.systems.weights import Weight, weighted_by

_USUAL_STEPS_A_TRIP, _A_COORDINATE = 10**4, 3e-9  # the second is seconds for a row
_BYTES_A_NUMBER = 8 * 8 * 8  # of each of a walker's chains, which rank 0 holds several times over


class Extremes(Method[ExtremesSettings, ExtremesRun]):
    settings, record, folder = ExtremesSettings, ExtremesRun, "extremes"
    identifying_keys = ("horizon", "score", "threshold", "burn_in")
    scanned, columns = ("horizon", "threshold", "burn_in"), ("score", "threshold", "burn_in")
    depth = "log10 P"
    headline: ClassVar = {"ln_p": "ln P", "ln_rate": "ln rate"}
    heading = "Extremes"
    introduction = "P is the chance that the score reaches the threshold, and the rate is that of doing so."

    def prepare(self, map: str | OpenMap, params: Options | None, options: Options) -> Task[ExtremesSettings]:
        """Where a ray goes does not depend on its intensity."""
        if (score := cast("Weight | None", options.get("score"))) is None:
            raise FmcError("score is missing")
        settings, system, *_ = super().prepare(map, params, {**options, "score": ""})
        name, scored = weighted_by(system.rays, score, "score")
        if scored.weight[0].is_constant:
            raise FmcError(f"score {name} is constant: it must depend on the state")
        return Task(settings.model_copy(update={"score": f"user:{name}"}), scored)

    def start(self, task: Task[ExtremesSettings]) -> ExtremesRun:
        from fmc_core.methods.extremes.pilot import start_extremes

        return start_extremes(task.settings, task.system)

    def work(self, run: ExtremesRun | None, job: Job) -> None:
        from fmc_core.methods.extremes.stages import walk, walked_again
        from fmc_core.methods.extremes.validation.checks import gather_evidence

        walk(run, job)
        validate(run, gather_evidence, job)
        converge_step(run, Repeating(walked_again, walk, _at_the_threshold), job)

    def analyse(self, run: ExtremesRun) -> Result:
        from fmc_core.methods.extremes.estimates import analyse_extremes

        return analyse_extremes(run)

    def describe(self, result: Result) -> dict[str, str]:
        lines = {symbol: value_or_reason(result, name) for name, symbol in self.headline.items()}
        if result.ln_p is not None:
            lines["ln P"] += f", so P = {math.exp(result.ln_p):.3g}"
        if result.ln_rate is not None:
            lines["ln rate"] += ", from steps {} to {}".format(*result.rate_steps)
            doubt = ", but it has not settled" * (result.rate_is_steady is False)
            unit = "steps" if result.time_unit == "step" else "in the system's own time"
            lines["return time"] = f"{result.return_time:.3g} ± {result.ln_rate_err:.0%} {unit}{doubt}"
        if result.highest_score is not None:
            lines["highest score"] = f"{result.highest_score:.15g}"
        return lines | {"round trips": f"{result.round_trips:,}"}

    def quantities(self, result: Result) -> dict[Quantity, Measured]:
        return_time = Quantity("return_time", "return time", spans_decades=True)
        return super().quantities(result) | measured(result, return_time)

    def draw(self, result: Result, folder: Path) -> list[str]:
        from fmc_core.methods.extremes.figures import draw

        return draw(result, folder)

    def certified_orbits(self, run: ExtremesRun, folder: Path, count: int) -> list[Row]:
        from fmc_core.methods.extremes.excursions import Excursions

        return Excursions.of(run).certified(folder, count)

    def core_seconds(self, settings: ExtremesSettings, dimension: int) -> float:
        steps = min(settings.goal * _USUAL_STEPS_A_TRIP, settings.max_steps or math.inf)
        return steps * settings.horizon * (dimension + 1) * _A_COORDINATE

    def memory_bytes(self, settings: ExtremesSettings, dimension: int) -> int:
        return max(settings.walkers, 8) * (settings.horizon + 1) * (2 * dimension + 1) * _BYTES_A_NUMBER


def _at_the_threshold(run: ExtremesRun) -> Estimates:
    ln_p = measure_chances(run)
    return [("ln P", ln_p.value[-1], ln_p.error[-1])]


METHOD = Extremes()


def extremes(
    map: str | OpenMap,
    *,
    score: Weight,
    threshold: float,
    horizon: int,
    params: Mapping[str, object] | None = None,
    out: Folder | None = None,
    ranks: int | None = None,
    processes: int | None = None,
    progress: Report = None,
    **settings: object,
) -> Result:
    """Measures the chance that a score reaches each value up to a threshold, and the rate of first reaching
    it, as `fmc extremes` does.

    `settings` are that command's other options, such as `burn_in`, `round_trips` and `seed`. The arguments
    not listed here are those of `sample`.

    Args:
        score: A function of the state that is written as a map is, or `"FILE.py:NAME"`.
        threshold: The value that the score is to reach.
        horizon: The last step at which the score counts. It counts at each step after the burn-in.
    """
    options = settings | {"score": score, "threshold": threshold, "horizon": horizon}
    return perform(partial(METHOD.prepare, map, params, options), out, progress, ranks, processes)
