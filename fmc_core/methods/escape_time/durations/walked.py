"""From the times that a walk's snapshots took, to κ, the exponents and the survival curve."""

import math

import numpy as np
import scipy  # loads its parts at their first use, which planning never makes

from fmc_core.methods.escape_time.durations.counted import counted_times
from fmc_core.methods.escape_time.durations.curves import TOO_UNEVEN, Curve, round_times
from fmc_core.methods.escape_time.escape_rate import EscapeRate
from fmc_core.methods.escape_time.records import SampleRun
from fmc_core.methods.escape_time.thresholds import LEAST_REWEIGHTED
from fmc_core.statistics.jackknife import Estimate, leave_one_out
from fmc_core.statistics.lifetimes import Lifetimes
from fmc_core.statistics.roots import level_root
from fmc_core.statistics.slopes import late_slope
from fmc_core.statistics.thresholds import ENOUGH_COUNTS

_SHORTEST_RANGE = 6
_WELL_KNOWN = 1.0  # ln of the weights' mean square over their mean's square, up to which a sample shows it


class WalkedTimes:
    """A replica's `timed` has a row for each snapshot: its t, batch and mass, the time up to its last state
    inside, the time of its last step, and then its finite-time exponents."""

    def __init__(self, run: SampleRun, ln_rho: Estimate, per_iteration: EscapeRate, first: int) -> None:
        batches, self._levels = run.replicas[0].walker.tally.shape[:2]
        self._used = np.concatenate([each.walker.tally.any(axis=(1, 2)) for each in run.replicas])
        rows = np.concatenate([each.timed for each in run.replicas if len(each.timed)])
        owners = np.repeat(np.arange(len(run.replicas)), [len(each.timed) for each in run.replicas])
        self._t, batch = rows[:, :2].T.astype(int)
        self._cells = (owners * batches + batch) * self._levels + self._t
        self._mass, self._inside, self._spectra = rows[:, 2], rows[:, 3], rows[:, 5:]
        self._whole, self._ln_rho, self._first = rows[:, 3] + rows[:, 4], ln_rho.rows, first
        self._masses = self._sums(1.0)
        self._typical = np.nan_to_num(self._sums(self._inside)[0] / self._masses[0])  # by t
        self._pilot, self._per_iteration, self.last = run.pilot, per_iteration, self._levels - 1
        self.rate = self._rate() if per_iteration.slope else per_iteration
        self._weights = self._weights_at(float(self.rate.slope.estimate.value) if self.rate.slope else 0)

    def _sums(self, values: np.ndarray | float) -> np.ndarray:
        """Jackknife rows by t."""
        sums = np.bincount(self._cells, self._mass * values, len(self._used) * self._levels)
        return leave_one_out(sums.reshape(-1, self._levels)[self._used])

    def _weights_at(self, s: float) -> np.ndarray:
        return np.exp(s * (self._inside - self._typical[self._t]))

    def _ln_sums(self, s: float) -> np.ndarray:
        return self._ln_rho + s * self._typical + np.log(self._sums(self._weights_at(s)) / self._masses)

    def _rate(self) -> EscapeRate:
        assert self._per_iteration.slope
        kappa = (
            float(self._per_iteration.slope.estimate.value) * self._t.sum() / max(self._inside.sum(), 1e-300)
        )
        for _ in range(2):  # the range depends a little on the rate
            self.last = self._last_level(kappa)
            if not (slope := level_root(self._ln_sums, kappa, self._first, self.last)):
                break
            kappa = float(slope.estimate.value)
        if not slope or self.last < min(_SHORTEST_RANGE, self._levels - 1) or not slope.has_settled():
            return EscapeRate(None, f"{TOO_UNEVEN}; raise --round-trips", True)
        counted = counted_times(self._pilot.departures, Lifetimes.in_log_bins(self._pilot.counts))
        return (
            EscapeRate(None, TOO_UNEVEN, True)
            if counted and counted.has_heavy_tail(kappa)
            else EscapeRate(slope)
        )

    def _last_level(self, s: float) -> int:
        """The weights spread exponentially with t. Deep samples miss the rare ones, so shallow ones tell
        how."""
        mean, square = (self._sums(self._weights_at(s) ** power)[0] / self._masses[0] for power in (1, 2))
        t = np.flatnonzero(self._masses[0])
        spreads = np.log(square / mean**2)[t]
        known = slice(max(np.append(spreads > _WELL_KNOWN, True).argmax(), 2))
        growth = spreads[known].sum() / max((t[known] - 1).sum(), 1)
        allowed = max(math.log(len(self._t) / len(t) / LEAST_REWEIGHTED), _WELL_KNOWN)
        return int(min(1 + allowed / max(growth, 1e-300), self._levels - 1))

    def _means(self, values: np.ndarray) -> np.ndarray:
        """Over the orbits that dominate at a given time, and not at a given t."""
        return self._sums(self._weights * values) / self._sums(self._weights)

    @property
    def step_duration(self) -> np.ndarray:
        """Jackknife rows of its mean on the saddle."""
        slope = late_slope(self._means(self._inside), self._first, self.last)
        return slope.estimate.rows if slope else np.full(len(self._masses), np.nan)

    @property
    def mean_whole(self) -> np.ndarray:
        """Jackknife rows of the time that an orbit takes, by t."""
        return self._sums(self._whole) / self._masses

    def spectrum(self) -> Estimate:
        """Times t, it rises with t as the exponents per unit of time."""
        rows = np.stack([self._means(column) for column in self._spectra.T], axis=-1)
        return Estimate(rows / self.step_duration[:, None, None])

    def survival(self) -> Curve:
        counts, mean = self._pilot.counts, self._whole.sum() / self._t.sum()
        ln_beyond = np.full(len(self._ln_rho), math.log(max(counts[-1], 1) / counts.sum()))
        own = 1 / max(counts[-1], 1)  # its relative variance, where the jackknife does not see that
        if counts[-1] < ENOUGH_COUNTS and (slope := self._per_iteration.slope):
            ln_beyond, own = self._ln_rho[:, -1] - np.log(np.expm1(slope.estimate.rows)), 0
        times = round_times(mean, min(self._whole[self._t == self._t.max()].min(), mean * self.last))
        rows = np.zeros((len(self._ln_rho), len(times)))
        for place, time in enumerate(times):
            later = np.nan_to_num(
                self._ln_rho + np.log(self._sums(self._whole > time) / self._masses), nan=-np.inf
            )
            rows[:, place] = np.logaddexp(scipy.special.logsumexp(later, axis=1), ln_beyond)
        found = Estimate(rows)
        variance = found.error**2 + own * np.exp(2 * (ln_beyond[0] - found.value)) + counts.sum() ** -2.0
        return Curve(times, found.value, np.sqrt(variance))


def walked_times(
    run: SampleRun, ln_rho: Estimate, per_iteration: EscapeRate, first: int
) -> WalkedTimes | None:
    has_times = any(each.timed[:, 3].any() for each in run.replicas if len(each.timed))
    return WalkedTimes(run, ln_rho, per_iteration, first) if has_times else None
