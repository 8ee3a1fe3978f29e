"""`fmc rate`, as the rest of fmc sees it."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import ClassVar

from fmc_core.methods.escape_time.exit_shares import exit_lines, exit_quantities
from fmc_core.methods.escape_time.rate.records import RateRun
from fmc_core.methods.escape_time.rate.settings import RateSettings
from fmc_core.methods.escape_time.summary import time_lines
from fmc_core.runtime.execution import Folder, perform
from fmc_core.runtime.job import Job
from fmc_core.runtime.method import Method
from fmc_core.runtime.progress import Report
from fmc_core.runtime.result import KAPPA, LAMBDA, Measured, Quantity, Result, measured, with_error
from fmc_core.runtime.task import Task
from fmc_core.runtime.terminal.readable import value_or_reason
from fmc_core.systems.definitions.decorators import OpenMap

_QUANTITIES = (
    Quantity("mean_lifetime", "mean lifetime", spans_decades=True),
    Quantity("median_lifetime", "median lifetime", spans_decades=True),
    Quantity("tail_exponent", "exponent of the tail"),
    Quantity("never_escaping_fraction", "share that never escapes", is_mostly_zero=True),
)
_METHODS = {"direct": "direct sampling", "walk": "the walk"}
_EXPONENTS_SHOWN = 9
_USUAL_LIFETIME = 10_000  # iterations, for a plan that has not seen the system


class Rate(Method[RateSettings, RateRun]):
    settings, record, needs = RateSettings, RateRun, ("has_escape",)
    identifying_keys, folder = ("precision", "max_seconds"), "lifetimes"
    headline: ClassVar = {"kappa": "κ", "lambda": "λ"}
    heading = "Lifetimes"
    introduction = (
        "Each figure shows the share of the starts that is still inside, and the law that was fitted."
    )

    def start(self, task: Task[RateSettings]) -> RateRun:
        system = task.system
        may_change_step = system.is_step_chosen and system.order > 0
        return RateRun(
            settings=task.settings, system=system, steps=system.steps, may_change_step=may_change_step
        )

    def resume(self, run: RateRun, task: Task[RateSettings], folder: Path | None) -> None:
        if run.order and not len(run.order.given) and task.settings.precision > run.settings.precision:
            run.order.waiting = 0  # they were planned for the finer one
        if run.walk:
            run.walk.system = task.system

    def work(self, run: RateRun | None, job: Job) -> None:
        from fmc_core.methods.escape_time.rate.stages import take_to_the_end

        take_to_the_end(run, job)

    def analyse(self, run: RateRun) -> Result:
        from fmc_core.methods.escape_time.rate.estimates import analyse_rate

        return analyse_rate(run)

    def describe(self, result: Result) -> dict[str, str]:
        lines = {"method": f"{_METHODS[result.method]}: {result.why_method}"}
        if "interval" in result.summary:
            lines["time"] = f"t counts intervals of {result.interval:.6g}; all else is in the flow's time"
        lines |= time_lines(result)
        fitted = ", fitted from t = {:,} to {:,}".format(*result.fitted_range) if result.fitted_range else ""
        law = "neither law has been established" if result.decay == "neither" else result.decay
        lines |= {"decay": law + fitted, "kappa": value_or_reason(result, "kappa"), **exit_lines(result)}
        if result.tail_exponent is not None:
            lines["tail exponent"] = value_or_reason(result, "tail_exponent")
        lines |= {
            f"{name} lifetime": value_or_reason(result, f"{name}_lifetime") for name in ("mean", "median")
        }
        lines["lambda"] = value_or_reason(result, "lambda")
        if len(result.lyapunov_spectrum or []) > 1:
            pairs = zip(
                result.lyapunov_spectrum[:_EXPONENTS_SHOWN], result.lyapunov_spectrum_err, strict=False
            )
            lines["exponents"] = ", ".join(with_error(*pair) if pair[1] else "−inf" for pair in pairs)
        if result.never_escaping_fraction:
            share = with_error(result.never_escaping_fraction, result.never_escaping_fraction_err)
            lines["never escaping"] = f"{share} of the box, by t = {result.never_escaping_horizon:,}"
        return lines | {"samples": f"{result.samples:,}"}

    def report_rows(self, result: Result) -> list[dict[str, str]]:
        lines = self.describe(result)
        return [{name: text for name, text in lines.items() if name != "method"} | {"note": lines["method"]}]

    def quantities(self, result: Result) -> dict[Quantity, Measured]:
        return measured(result, KAPPA, LAMBDA, *_QUANTITIES) | exit_quantities(result)

    def draw(self, result: Result, folder: Path) -> list[str]:
        from fmc_core.methods.escape_time.figures import draw_exits
        from fmc_core.methods.escape_time.rate.figures import draw_survival

        return [*draw_survival(result, folder), *draw_exits(result, folder)]

    def core_seconds(self, settings: RateSettings, dimension: int) -> float:
        seconds = settings.goal * _USUAL_LIFETIME * dimension * 1e-9
        return settings.max_seconds or seconds


METHOD = Rate()


def rate(
    map: str | OpenMap,
    *,
    params: Mapping[str, object] | None = None,
    out: Folder | None = None,
    ranks: int | None = None,
    processes: int | None = None,
    progress: Report = None,
    **settings: object,
) -> Result:
    """Measures κ and the lifetimes by the method that suits the system, as `fmc rate` does.

    `settings` are `precision`, `max_seconds`, `seed` and `checkpoint_seconds`. The other arguments are those
    of `sample`. The survival curve is the result's table `survival`.
    """
    return perform(partial(METHOD.prepare, map, params, settings), out, progress, ranks, processes)
