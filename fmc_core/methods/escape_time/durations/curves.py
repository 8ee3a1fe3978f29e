"""The survival curve in physical time."""

from typing import NamedTuple

import numpy as np

from fmc_core.runtime.result import Table

_AN_OCTAVE = 16
_EARLIEST = 1 / 4  # of a step's mean duration
TOO_UNEVEN = (
    "the steps' durations vary so much that a few slow orbits decide the rate, and too few of those were seen"
)


class Curve(NamedTuple):
    times: np.ndarray
    ln_survival: np.ndarray
    errors: np.ndarray

    @property
    def table(self) -> Table:
        rows = np.isfinite(self.ln_survival) & np.isfinite(self.errors)
        columns = (self.times, self.ln_survival, self.errors, self.times)
        names = ("t", "ln_survival", "ln_survival_err", "time")
        return {name: column[rows] for name, column in zip(names, columns, strict=True)}

    def deepened(self, walked: "Curve") -> "Curve":
        """The walk's takes over for good once it is the more precise."""
        own = np.interp(walked.times, self.times, np.nan_to_num(self.errors, nan=np.inf), right=np.inf)
        switch = np.append(walked.times[walked.errors < own], np.inf)[0]
        early, late = self.times < switch, walked.times >= switch
        return Curve(*(np.r_[one[early], other[late]] for one, other in zip(self, walked, strict=True)))


def round_times(mean_duration: float, latest: float) -> np.ndarray:
    """They are the same for every run, and exact in binary."""
    earliest = _EARLIEST * mean_duration
    octaves = np.arange(np.floor(np.log2(earliest)), np.log2(max(latest, earliest)) + 1)
    times = np.outer(2**octaves, 1 + np.arange(_AN_OCTAVE) / _AN_OCTAVE).ravel()
    return times[(earliest <= times) & (times <= latest)]
