"""Averages over snapshots: users' observables, the Lyapunov spectrum and the saddle's dimension."""

import numpy as np

from fmc_core.methods.escape_time.dimension import MEANING, dimension_of
from fmc_core.methods.escape_time.durations.walked import WalkedTimes
from fmc_core.methods.escape_time.escape_rate import EscapeRate
from fmc_core.methods.escape_time.records import SNAPSHOT_MASS, SampleRun
from fmc_core.runtime.result import Summary, Table
from fmc_core.runtime.validation import JUMPS
from fmc_core.statistics.jackknife import Estimate, leave_one_out
from fmc_core.statistics.slopes import late_slope, rate_summary
from fmc_core.systems.probes.integration import keeps_to_one_shell
from fmc_core.systems.protocol import System

_ROUNDING = 1e-12  # of an exponent, whose statistical error is zero where all orbits stretch alike
_FEW_BINS = 3
_LN_STEEPEST = -32  # a flow's step is not chosen to follow more contraction in an interval


def means_by_time(run: SampleRun, name: str, used: np.ndarray) -> Estimate | None:
    """By (t, column), from the `used` batches."""
    shapes = [replica.sums[name].shape for replica in run.replicas if name in replica.sums]
    if not shapes:
        return None

    def totals(key: str, shape: tuple[int, ...]) -> np.ndarray:
        sums = [each.sums.get(key, np.zeros(shape)) for each in run.replicas]
        return leave_one_out(np.concatenate(sums)[used])

    mass = totals(SNAPSHOT_MASS, (*shapes[0][:2], 1))
    return Estimate(totals(name, shapes[0]) / np.where(mass > 0, mass, np.nan))


def _least_error(system: System, exponents: np.ndarray) -> np.ndarray:
    """Of rounding or the integrator, in one unit of t."""
    return system.precision(_ROUNDING) * np.maximum(np.abs(exponents), 1)


def finite_time_table(
    run: SampleRun, spectrum: Estimate, bins: np.ndarray, times: WalkedTimes | None
) -> Table:
    means = Estimate(spectrum.rows[..., : exponents_reported(run, spectrum.rows.shape[-1])])
    if times:
        means = Estimate(means.rows * (np.arange(means.rows.shape[1]) / times.mean_whole)[..., None])
    table = columns("lambda", means, bins, numbered=True, least=_least_error(run.system, means.value))
    return {"t": bins} | {name: values / run.system.interval for name, values in table.items()}


def columns(
    name: str, means: Estimate, bins: np.ndarray, numbered: bool = False, least: np.ndarray | float = 0.0
) -> Table:
    table, values = {}, means.value[bins]
    errors = np.where(np.isneginf(values), 0, np.hypot(means.error, least)[bins])
    for column in range(values.shape[1]):
        label = f"{name}_{column + 1}" if numbered or values.shape[1] > 1 else name
        table[label], table[f"{label}_err"] = values[:, column], errors[:, column]
    return table


def box_mean(means: Estimate, ln_rho: np.ndarray) -> dict[str, np.ndarray]:
    """Over the orbits that escape by t_max. A t without a snapshot must be too rare to matter."""
    rho = np.nan_to_num(np.exp(ln_rho))[:, :, None]
    known = np.isfinite(means.rows) | (rho > 1e-9 * rho.sum(axis=1, keepdims=True))
    mean = Estimate(np.where(known, rho * means.rows, 0).sum(axis=1) / rho.sum(axis=1))
    return {"mean": mean.value.squeeze(), "mean_err": mean.error.squeeze()}


def exponents_reported(run: SampleRun, measured: int) -> int:
    return min(run.settings.exponents or measured - (measured < run.system.rays.own_dimension), measured)


def spectrum_summary(
    run: SampleRun, finite_time: Estimate | None, rate: EscapeRate, first: int, last: int
) -> Summary:
    """The exponents are slopes of t·λ(t), which the start and the exit of an orbit do not affect."""
    if run.misses_stretching:
        return _summary(JUMPS)
    if rate.is_unsettled:
        return _summary("the decay has not settled, so these orbits are not yet those of the saddle")
    if finite_time is None:
        return _summary("no orbit has been measured yet")
    growth = finite_time.rows * np.arange(finite_time.rows.shape[1])[:, None]
    late = growth[0, max(first, last // 2 + 1) : last + 1]
    is_lost = np.isneginf(late).any(axis=0)
    if run.system.has_integrator:
        is_lost |= (finite_time.value[last // 2 + 1 :] < _LN_STEEPEST).any(axis=0)
    collapsed = int(is_lost.sum())
    if collapsed == growth.shape[2]:
        return _summary("every direction contracts to zero, so nothing is stretched")
    slopes = late_slope(growth[:, :, ~is_lost], first, last, are_exponents=True)
    if not slopes:
        if len(late) > _FEW_BINS and np.isnan(late).any(axis=1).all():
            return _summary("the map's derivative is not finite along the long orbits")
        return _summary("too few levels have been measured")
    system = run.system
    if rate.slope:
        slopes = slopes.sharing_the_transient(rate.slope)
    slopes = slopes.at_least(_least_error(system, slopes.estimate.value))
    lost = np.tile([[-np.inf], [0], [0], [0]], collapsed)
    spectrum = np.hstack([slopes.reported(system.interval)[:, np.argsort(-slopes.estimate.value)], lost])
    count = exponents_reported(run, spectrum.shape[1])
    lacks = "" if rate.slope else "κ"
    if count < system.rays.own_dimension:
        lacks = "every exponent; raise --exponents"
    if system.absorbed:
        lacks = "the κ of the rays themselves; run it without the reflectivity"
    if collapsed and system.has_own_time:  # no flow contracts to zero
        lacks = "every exponent, and some contract too much in one interval for doubles; shorten the interval"
    dimension, dimension_err = dimension_of(slopes, rate.slope) if rate.slope and not lacks else (None, None)
    if dimension is not None and keeps_to_one_shell(system):
        dimension -= 1  # no orbit explores the neutral direction across it
    found = {"information_dimension": dimension, "information_dimension_err": dimension_err}
    why_none = {"why_no_information_dimension": f"it needs {lacks}" if lacks else None}
    return _summary(None, spectrum[:, :count]) | found | why_none


def _summary(why_none: str | None, spectrum: np.ndarray | None = None) -> Summary:
    rates = rate_summary("lambda", None if spectrum is None else spectrum[:, 0])
    rates |= rate_summary("lyapunov_spectrum", spectrum) | {"why_no_lambda": why_none}
    rates |= {"information_dimension": None, "information_dimension_err": None}
    rates |= {"information_dimension_meaning": MEANING}
    return rates | {"why_no_information_dimension": "it needs the exponents"}
