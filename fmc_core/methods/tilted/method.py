"""Tilted sampling, as the rest of fmc sees it."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import ClassVar, cast

from fmc_core.errors import FmcError
from fmc_core.inputs.values import unknown_name
from fmc_core.methods.tilted.records import TiltRun
from fmc_core.methods.tilted.settings import STRETCH, TiltSettings
from fmc_core.runtime.execution import Folder, perform, walk_bytes
from fmc_core.runtime.job import Job
from fmc_core.runtime.method import Method
from fmc_core.runtime.progress import Report
from fmc_core.runtime.result import KAPPA, LAMBDA, Measured, Quantity, Result, measured, with_error
from fmc_core.runtime.storage.tables import Row
from fmc_core.runtime.task import Options, Task
from fmc_core.runtime.terminal.readable import value_or_reason
from fmc_core.systems.definitions.decorators import OpenMap
from fmc_core.systems.weights import Weight, weighted_by

_ENTROPY = Quantity("topological_entropy", "topological entropy")


class Tilt(Method[TiltSettings, TiltRun]):
    settings, record = TiltSettings, TiltRun
    needs = ("is_deterministic", "has_tangent", "has_exact_arithmetic")
    identifying_keys, scanned, folder = ("horizon", "betas", "weight"), ("horizon",), "tilts"
    depth = "n"
    headline: ClassVar = {"kappa": "κ", "lambda": "λ", "topological_entropy": "topological entropy"}
    heading = "Tilted runs"
    introduction = "The slope is that of the pressure in β, and the rate is the rate function there."

    def prepare(self, map: str | OpenMap, params: Options | None, options: Options) -> Task[TiltSettings]:
        settings, system, *_ = super().prepare(map, params, {**options, "weight": STRETCH})
        if system.absorbed:
            raise FmcError(
                f"fmc tilt does not follow the intensity of {system.name}; leave out its reflectivity, and "
                "give the logarithm of that as the weight, or use fmc rate"
            )
        if (weight := cast(Weight, options.get("weight") or STRETCH)) != STRETCH:
            if isinstance(weight, str) and ".py" not in weight:
                raise FmcError(unknown_name("weight", weight, [STRETCH]) + " (or FILE.py:NAME)")
            name, weighted = weighted_by(system, weight, "weight")
            return Task(settings.model_copy(update={"weight": f"user:{name}"}), weighted)
        if any(settings.betas) and system.misses_stretching:
            raise FmcError(
                f"the rates of {system.name} jump, and its tangent misses the stretching there; "
                "write the jump with sign or where, smooth it, or give a weight of your own"
            )
        return Task(settings, system)

    def start(self, task: Task[TiltSettings]) -> TiltRun:
        return TiltRun(settings=task.settings, system=task.system)

    def work(self, run: TiltRun | None, job: Job) -> None:
        from fmc_core.methods.tilted.betas import walk_each_beta

        walk_each_beta(run, job)

    def analyse(self, run: TiltRun) -> Result:
        from fmc_core.methods.tilted.estimates import analyse_tilt

        return analyse_tilt(run)

    def describe(self, result: Result) -> dict[str, str]:
        lines, table = {}, result.pressure
        if "interval" in result.summary:
            interval = result.interval
            lines["time"] = f"n counts intervals of {interval:.6g}; rates are per unit of the flow's time"
        for row, beta in enumerate(table["beta"]):
            doubt = "" if table["converged"][row] else ", NOT converged"
            lines[f"P({beta:.12g})"] = with_error(table["pressure"][row], table["pressure_err"][row]) + doubt
        lines |= {name: value_or_reason(result, name) for name in ("kappa", "lambda")}
        lines["top. entropy"] = value_or_reason(result, "topological_entropy")
        if len(s := result.distribution["s"]):
            least = result.distribution["ln_p"].min() / math.log(10)
            lines["density"] = f"of s from {s[0]:.4g} to {s[-1]:.4g}, down to log10 p = {least:z.1f}"
        return lines | {"round trips": f"{result.round_trips:,}"}

    def report_rows(self, result: Result) -> list[dict[str, str]]:
        table, columns = result.pressure, ("pressure", "slope", "rate")
        return [
            {"β": f"{beta:g}"}
            | {column: with_error(table[column][row], table[f"{column}_err"][row]) for column in columns}
            | {"round trips": f"{table['round_trips'][row]:,}"}
            | {"converged": "yes" if table["converged"][row] else "NO"}
            for row, beta in enumerate(table["beta"])
        ]

    def quantities(self, result: Result) -> dict[Quantity, Measured]:
        found, table = measured(result, KAPPA, LAMBDA, _ENTROPY), result.pressure
        weight = result.settings["weight"]
        weight = "" if weight == STRETCH else weight.removeprefix("user:")
        for beta, value, error in zip(table["beta"], table["pressure"], table["pressure_err"], strict=True):
            column = "_".join(filter(None, ["pressure", weight, f"{beta:.12g}"]))
            title = f"pressure{f' of {weight}' * bool(weight)} at β = {beta:g}"
            found[Quantity(column, title)] = value, error
        return found

    def draw(self, result: Result, folder: Path) -> list[str]:
        from fmc_core.methods.tilted.figures import draw

        return draw(result, folder)

    def certified_orbits(self, run: TiltRun, folder: Path, count: int) -> list[Row]:
        from fmc_core.methods.tilted.estimates import certified_tails

        return certified_tails(run, folder, count)

    def core_seconds(self, settings: TiltSettings, dimension: int) -> float:
        trips = settings.round_trips + 2 * max(settings.learning_round_trips, 3 * settings.walkers)
        steps = min(trips * 3 * (settings.horizon + 2) ** 2, settings.max_steps or math.inf)
        return len(settings.betas) * steps * (200 + 30 * dimension) * 1e-9

    def memory_bytes(self, settings: TiltSettings, dimension: int) -> int:
        return len(settings.betas) * walk_bytes(settings.walkers, settings.horizon + 1, dimension)


METHOD = Tilt()


def tilt(
    map: str | OpenMap,
    *,
    horizon: int,
    betas: Iterable[float] | float,
    weight: Weight = STRETCH,
    params: Mapping[str, object] | None = None,
    out: Folder | None = None,
    ranks: int | None = None,
    processes: int | None = None,
    progress: Report = None,
    **settings: object,
) -> Result:
    """Measures ln Z_n(β), the pressure and the density of S_n / n, as `fmc tilt` does.

    Each orbit of n steps gets the weight exp(β S_n). The arguments not listed here are those of `sample`.

    Args:
        horizon: The largest length n.
        betas: The values of β. A run in `out` also keeps those that it has.
        weight: `"stretch"` makes S_n / n the finite-time Lyapunov exponent. A function of the state, or
            `"FILE.py:NAME"`, makes S_n its Birkhoff sum.
    """
    options = settings | {"horizon": horizon, "betas": betas, "weight": weight}
    return perform(partial(METHOD.prepare, map, params, options), out, progress, ranks, processes)
