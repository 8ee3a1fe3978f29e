"""The flat-histogram walk in the escape time, as the rest of fmc sees it."""

import hashlib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import ClassVar, cast

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import Count
from fmc_core.methods.escape_time.cloning.settings import cloning_task
from fmc_core.methods.escape_time.cost import walk_seconds
from fmc_core.methods.escape_time.doubts import is_only_a_bound
from fmc_core.methods.escape_time.exit_shares import exit_quantities
from fmc_core.methods.escape_time.given_weights import Weights, read_weights
from fmc_core.methods.escape_time.orbits import certified_rows
from fmc_core.methods.escape_time.records import SampleRun
from fmc_core.methods.escape_time.settings import SampleSettings, UniformSettings
from fmc_core.methods.escape_time.summary import described, observed_means, refuse_outdated
from fmc_core.runtime.execution import Folder, perform, walk_bytes
from fmc_core.runtime.job import Job
from fmc_core.runtime.method import Method, Overview, Request
from fmc_core.runtime.progress import Report
from fmc_core.runtime.result import KAPPA, LAMBDA, Measured, Quantity, Result, measured, with_error
from fmc_core.runtime.storage.tables import Row
from fmc_core.runtime.task import Options, Task, check_observables, fingerprints_of, probe
from fmc_core.runtime.terminal.readable import value_or_reason
from fmc_core.systems.definitions.decorators import OpenMap
from fmc_core.systems.lookup import Observables, find_observable, name_observables

_ORBITS = 4  # certified for each case of a config
_MOST_EXPONENTS = 4  # in a scan
_CAPTION = "How far each refinement's ln ρ, at the top of its range, lies from the result of production."
_DIMENSION = Quantity("information_dimension", "information dimension")
_NEVER_ESCAPING = Quantity("never_escaping_fraction", "share that never escapes", is_mostly_zero=True)


def _draw_convergence(folder: Path, results: Mapping[str, Result]) -> None:
    from fmc_core.methods.escape_time.figures import draw_convergence

    draw_convergence(folder, results)


class Sample(Method[SampleSettings, SampleRun]):
    settings, record, needs = SampleSettings, SampleRun, ("has_escape", "can_go_deep")
    identifying_keys, scanned = ("t_max",), ("t_max", "moves", "engine")
    columns = ("t_min", "moves", "engine")
    other_keys: ClassVar = {"weights": None, "observables": list[str], "expected_bound": bool}
    other_keys |= {"uniform_samples": Count, "orbits": Count}
    headline: ClassVar = {"kappa": "κ", "lambda": "λ"}
    overview = Overview("convergence", "Learning the weights", _CAPTION, _draw_convergence)

    def prepare(self, map: str | OpenMap, params: Options | None, options: Options) -> Task[SampleSettings]:
        asked = {name: value for name, value in options.items() if name not in ("observables", "weights")}
        settings, system, *_ = super().prepare(map, params, asked)
        if system.has_noise:
            return cast("Task[SampleSettings]", cloning_task(settings, system, options))
        if system.has_integrator and not settings.uses_sigma:
            raise FmcError(
                f"the {settings.moves} move alone does not reach all of a flow's orbits; use --moves auto"
            )
        entries = name_observables(cast(Observables, options.get("observables", ())))
        functions = {name: find_observable(entry) for name, entry in entries.items()}
        fingerprints, given = fingerprints_of(functions, system), None
        probes = {name: probe(functions[name], system) for name in sorted(functions)}
        found = settings.model_dump() | {"observables": probes}
        if (weights := options.get("weights")) is not None:
            given = read_weights(cast(Weights, weights), settings.t_max, needs_sigma=settings.uses_sigma)
            found["weights"] = hashlib.sha256(given[:, 1:].tobytes()).hexdigest()[:16]
        files = {name: entry for name, entry in entries.items() if isinstance(entry, str)}
        return Task(settings.checked(found), system, functions, given, fingerprints, files)

    def start(self, task: Task[SampleSettings]) -> SampleRun:
        from fmc_core.methods.escape_time.schedule import start_walk

        return start_walk(task, may_advise=True)

    def resume(self, run: SampleRun, task: Task[SampleSettings], folder: Path | None) -> None:
        refuse_outdated(run, folder)
        check_observables(folder, run, task.fingerprints)

    def work(self, run: SampleRun | None, job: Job) -> None:
        from fmc_core.methods.escape_time.validation.evidence import walk_and_validate

        walk_and_validate(run, job)

    def analyse(self, run: SampleRun) -> Result:
        from fmc_core.methods.escape_time.estimates import analyse_walk

        return analyse_walk(run)

    def describe(self, result: Result) -> dict[str, str]:
        lines = {"lambda": value_or_reason(result, "lambda")}
        if result.information_dimension is not None:
            dimension = value_or_reason(result, "information_dimension")
            lines["info. dimension"] = f"{dimension} if the system is typical, and otherwise an upper bound"
        for name, means in observed_means(result).items():
            lines[f"<{name}>"] = ", ".join(with_error(*mean) for mean in means)
        lines |= {f"<{name}>": f"none: {reason}" for name, reason in result.why_no_mean.items()}
        return described(result, lines | {"round trips": f"{result.round_trips:,}"})

    def quantities(self, result: Result) -> dict[Quantity, Measured]:
        found = measured(result, KAPPA, LAMBDA, _DIMENSION, _NEVER_ESCAPING) | exit_quantities(result)
        spectrum = zip(result.lyapunov_spectrum or [], result.lyapunov_spectrum_err or [], strict=True)
        for number, exponent in list(enumerate(spectrum, 1))[1:_MOST_EXPONENTS]:
            found[Quantity(f"lambda_{number}", f"Lyapunov exponent {number}")] = exponent
        for name, means in observed_means(result).items():
            for number, mean in enumerate(means, 1):
                label = f"{name}_{number}" if len(means) > 1 else name
                found[Quantity(f"mean_{label}", f"mean of {label}")] = mean
        return found

    def draw(self, result: Result, folder: Path) -> list[str]:
        from fmc_core.methods.escape_time.figures import draw_run

        return draw_run(result, folder)

    def certified_orbits(self, run: SampleRun, folder: Path, count: int) -> list[Row]:
        return certified_rows(run, count)

    def is_only_a_bound(self, result: Result) -> bool:
        return is_only_a_bound(result.why_not_converged)

    def plan(self, map: str, params: Options, keys: Options) -> Request:
        asked = dict(keys)
        orbits, expects_a_bound = asked.pop("orbits", _ORBITS), asked.pop("expected_bound", False)
        effort = {"samples": asked.pop("uniform_samples")} if "uniform_samples" in asked else {}
        walk = self.prepare(map, params, asked)
        if walk.system.has_noise:
            return Request(walk)
        shared = walk.settings.model_dump(include={"map", "params", "t_max", "seed"})
        uniform = UniformSettings.checked(shared | effort)
        return Request(walk, Task(uniform, walk.system), cast(int, orbits), bool(expects_a_bound))

    def core_seconds(self, settings: SampleSettings, dimension: int) -> float:
        return walk_seconds(settings, dimension)

    def memory_bytes(self, settings: SampleSettings, dimension: int) -> int:
        return walk_bytes(settings.walkers, settings.t_max, dimension)


METHOD = Sample()


def sample(
    map: str | OpenMap,
    *,
    t_max: int,
    params: Mapping[str, object] | None = None,
    out: Folder | None = None,
    observables: Observables = (),
    weights: Weights | None = None,
    ranks: int | None = None,
    processes: int | None = None,
    progress: Report = None,
    **settings: object,
) -> Result:
    """Measures the distribution of escape times, κ and the Lyapunov exponents, as `fmc sample` does.

    A noisy system is sampled by cloning, in which `round_trips` counts the independent populations.

    Args:
        map: The name of a built-in system, `"FILE.py:NAME"`, or a function under `open_map` or `open_flow`.
        t_max: The longest escape time that is sampled.
        params: The system's parameters, by name.
        out: The run's folder. A run found there is resumed. Without it, nothing is stored.
        observables: Functions of an orbit to average, in a list or by name.
        weights: An earlier run, a table's path, or a mapping with `t`, `ln_rho` and `ln_sigma`. The
            chain then uses those weights and learns none.
        ranks: The number of MPI ranks that a launcher must have started. Call this on every rank.
        processes: The number of cores to use on this machine, without MPI.
        progress: A function that is called often, with an object that prints as one line.
        **settings: The other options of the command, with `_` for `-`, such as `round_trips` and `seed`.
    """
    options = settings | {"t_max": t_max, "observables": observables, "weights": weights}
    return perform(partial(METHOD.prepare, map, params, options), out, progress, ranks, processes)
