"""Averages over snapshots: users' observables, the Lyapunov spectrum and the saddle's dimension."""

import numpy as np

from fmc_core.analysis.integration import INTEGRATION, keeps_to_one_shell
from fmc_core.analysis.jackknife import Estimate, leave_one_out
from fmc_core.analysis.rates import Slope, information_dimension, late_slope
from fmc_core.analysis.result import Summary, Table
from fmc_core.sampling.records import SampleRun
from fmc_core.walk.replica import SNAPSHOT_MASS

_ROUNDING = 1e-12  # of an exponent, whose statistical error is zero where all orbits stretch alike
_FEW_LEVELS = 3
_LN_STEEPEST = -32  # a flow's step is not chosen to follow more contraction in an interval


def level_means(run: SampleRun, name: str, used: np.ndarray) -> Estimate | None:
    """By (t, column), from the `used` batches."""
    shapes = [replica.sums[name].shape for replica in run.replicas if name in replica.sums]
    if not shapes:
        return None

    def totals(key: str, shape: tuple[int, ...]) -> np.ndarray:
        return leave_one_out(
            np.concatenate([each.sums.get(key, np.zeros(shape)) for each in run.replicas])[used]
        )

    mass = totals(SNAPSHOT_MASS, (*shapes[0][:2], 1))
    return Estimate(totals(name, shapes[0]) / np.where(mass > 0, mass, np.nan))


def columns(name: str, means: Estimate, levels: np.ndarray, numbered: bool = False) -> Table:
    table, values = {}, means.value[levels]
    errors = np.where(np.isneginf(values), 0, means.error[levels])
    for column in range(values.shape[1]):
        label = f"{name}_{column + 1}" if numbered or values.shape[1] > 1 else name
        table[label], table[f"{label}_err"] = values[:, column], errors[:, column]
    return table


def box_mean(means: Estimate, ln_rho: np.ndarray) -> dict[str, np.ndarray]:
    """Over the starts that escape by t_max. Levels without a snapshot must be too rare to matter."""
    rho = np.nan_to_num(np.exp(ln_rho))[:, :, None]
    known = np.isfinite(means.rows) | (rho > 1e-9 * rho.sum(axis=1, keepdims=True))
    mean = Estimate(np.where(known, rho * means.rows, 0).sum(axis=1) / rho.sum(axis=1))
    return {"mean": mean.value.squeeze(), "mean_err": mean.error.squeeze()}


def _misalignment(slopes: Slope) -> np.ndarray:
    """An allowance for the time that neighbouring directions take to part, sized on the Hénon maps."""
    rates, start = slopes.estimate.value, slopes.levels[0]
    gaps = np.abs(rates[:, None] - rates) + np.diag(np.full(len(rates), np.inf))
    return np.exp(-gaps.min(axis=1) * start / 2) / start


def exponents_reported(run: SampleRun, measured: int) -> int:
    return min(run.settings.exponents or measured - (measured < run.system.dimension), measured)


def spectrum_summary(
    run: SampleRun, finite_time: Estimate | None, kappa: Slope | None, first: int
) -> Summary:
    """The exponents are slopes of t·λ(t), which the start and the exit of an orbit do not affect."""
    last = run.settings.t_max
    if run.system.misses_stretching:
        return _without_spectrum(
            "the rates jump, and the tangent misses the stretching there; smooth the jump, as with tanh"
        )
    if finite_time is None:
        return _without_spectrum("no orbit has been measured yet")
    growth = finite_time.rows * np.arange(finite_time.rows.shape[1])[:, None]
    late = growth[0, max(first, last // 2 + 1) :]
    is_lost = np.isneginf(late).any(axis=0)
    if run.system.steps:
        is_lost |= (finite_time.value[last // 2 + 1 :] < _LN_STEEPEST).any(axis=0)
    collapsed = int(is_lost.sum())
    if collapsed == growth.shape[2]:
        return _without_spectrum("every direction contracts to zero, so nothing is stretched")
    slopes = late_slope(growth[:, :, ~is_lost], first, last)
    if not slopes:
        return _without_spectrum(
            "the map's derivative is not finite along the long orbits"
            if len(late) > _FEW_LEVELS and np.isnan(late).any(axis=1).all()
            else "too few levels have been measured"
        )
    allowance = np.hypot(_misalignment(slopes), _ROUNDING * slopes.estimate.value)
    if run.system.steps:
        allowance = np.hypot(allowance, INTEGRATION * np.maximum(np.abs(slopes.estimate.value), 1))
    slopes = slopes._replace(error=np.hypot(slopes.error, allowance))
    order = np.argsort(-slopes.estimate.value)
    spectrum = np.r_[slopes.estimate.value[order], [-np.inf] * collapsed]
    errors = np.r_[slopes.error[order], [0.0] * collapsed]
    count = exponents_reported(run, len(spectrum))
    spectrum, errors = spectrum[:count] / run.system.interval, errors[:count] / run.system.interval
    lacks = "every exponent; raise --exponents" if count < run.system.dimension else "" if kappa else "κ"
    if collapsed and run.system.steps:  # no flow contracts to zero
        lacks = "every exponent, and some contract too much in one interval for doubles; shorten the interval"
    dimension, dimension_err = _dimension(slopes, kappa) if kappa and not lacks else (None, None)
    if dimension is not None and keeps_to_one_shell(run.system):
        dimension -= 1  # no orbit explores the neutral direction across it
    return {
        "lambda": spectrum[0],
        "lambda_err": errors[0],
        "lyapunov_spectrum": spectrum,
        "lyapunov_spectrum_err": errors,
        "why_no_lambda": None,
        "information_dimension": dimension,
        "information_dimension_err": dimension_err,
        "why_no_information_dimension": f"it needs {lacks}" if lacks else None,
    }


def _without_spectrum(reason: str) -> Summary:
    names = ("lambda", "lyapunov_spectrum", "information_dimension")
    nothing = dict.fromkeys(name + suffix for name in names for suffix in ("", "_err"))
    return nothing | {"why_no_lambda": reason, "why_no_information_dimension": "it needs the exponents"}


def _dimension(slopes: Slope, kappa: Slope) -> tuple[float, float]:
    dimension = Estimate(
        np.array(list(map(information_dimension, slopes.estimate.rows, kappa.estimate.rows)))
    )
    # Each input's allowance for the transient moves the dimension too.
    inputs = np.r_[slopes.estimate.value, kappa.estimate.value]
    excess = np.r_[slopes.error**2 - slopes.estimate.error**2, kappa.error**2 - kappa.estimate.error**2]
    moved = [
        information_dimension(row[:-1], row[-1]) - dimension.value
        for row in inputs + np.diag(np.sqrt(excess.clip(0)))
    ]
    return float(dimension.value), float(np.linalg.norm([dimension.error, *moved]))
