"""How far each result of one run lies from that of another, in standard errors."""

from collections.abc import Iterator

import numpy as np

from fmc_core.mcmc.wang_landau.records import Run, SampleRun
from fmc_core.methods.escape_time.estimates import ENOUGH_COUNTS, analyse
from fmc_core.methods.tilted.partition import measure_partition
from fmc_core.methods.tilted.settings import TiltedSettings
from fmc_core.runtime.result import Result
from fmc_core.systems.probes.integration import INTEGRATION

_FAR = 1e6  # as where an exponent becomes −inf
_LENGTHS_COMPARED = 8


def shifts(run: Run, other: Run) -> dict[str, float]:
    """Of the independent `other` over `run`, by the name of each result that both have."""
    theirs = {name: (value, error) for name, value, error in _estimates(other)}
    found = {
        name: float((theirs[name][0] - value) / np.hypot(error, theirs[name][1]))
        for name, value, error in _estimates(run)
        if name in theirs and error > 0
    }
    return {name: float(np.clip(shift, -_FAR, _FAR)) for name, shift in found.items() if not np.isnan(shift)}


def _estimates(run: Run) -> Iterator[tuple[str, float, float]]:
    if isinstance(run, SampleRun) and isinstance(run.settings, TiltedSettings):
        return _of_a_leg(run)
    return _of_a_result(analyse(run))


def _of_a_leg(leg: SampleRun) -> Iterator[tuple[str, float, float]]:
    walk = measure_partition(leg)
    for n in np.unique(np.geomspace(1, leg.settings.t_max - 1, _LENGTHS_COMPARED).round().astype(int)):
        for name, estimate, unit in (
            (f"ln Z_{n}", walk.ln_z, 1),
            (f"the mean of S_{n}", walk.mean_total, walk.spread),
        ):
            yield (
                name,
                estimate.value[n],
                np.hypot(estimate.error[n], INTEGRATION * (n * unit + abs(estimate.value[n]))),
            )


def _of_a_result(result: Result) -> Iterator[tuple[str, float, float]]:
    for t, value, error, visits in zip(
        result.t, result.ln_rho, result.ln_rho_err, result.visits, strict=True
    ):
        if visits >= ENOUGH_COUNTS:
            yield f"ln ρ({t})", value, error
    if result["kappa"] is not None and result["kappa_err"] is not None:
        yield "κ", result["kappa"], result["kappa_err"]
    spectrum = (result.summary.get(name) or [] for name in ("lyapunov_spectrum", "lyapunov_spectrum_err"))
    for number, (value, error) in enumerate(zip(*spectrum, strict=True), 1):
        yield f"λ_{number}", value, error or 0.0
    for name, average in result.summary.get("observables", {}).items():
        means, errors = (np.array(average[part], float, ndmin=1) for part in ("mean", "mean_err"))
        for column, (mean, error) in enumerate(zip(means, errors, strict=True), 1):
            label = f"the mean of {name}" + f"_{column}" * (len(means) > 1)
            yield label, mean, np.hypot(error, INTEGRATION * mean)
