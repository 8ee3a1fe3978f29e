"""The s at which sums of exp(s X) over orbits neither grow nor shrink with the orbits' length.

With X the time that an orbit takes, that is the escape rate per unit of time. With X the logarithm of its
stretch, it is the codimension of the saddle's stable set.
"""

from collections.abc import Callable

import numpy as np
import scipy  # loads its parts at their first use, which planning never makes

from fmc_core.statistics.jackknife import Estimate
from fmc_core.statistics.slopes import Slope, late_slope

_DOUBLINGS, _NUDGE = 8, 1e-4


def rising_root(function: Callable[[float], float], guess: float) -> tuple[float, float] | None:
    """The positive root of a function that rises, and its derivative there."""
    for high in guess * 2.0 ** np.arange(1, _DOUBLINGS) if function(0) < 0 else ():
        if function(high) > 0:
            root = scipy.optimize.brentq(function, 0, high, xtol=1e-12 * guess)
            return root, (function(root * (1 + _NUDGE)) - function(root * (1 - _NUDGE))) / (2 * _NUDGE * root)
    return None


def level_root(ln_sums: Callable[[float], np.ndarray], guess: float, first: int, last: int) -> Slope | None:
    """`ln_sums(s)` gives jackknife rows by length."""

    def growth(s: float) -> float:
        slope = late_slope(ln_sums(s)[:1], first, last)
        return float(slope.estimate.value) if slope else np.nan

    if not ((found := rising_root(growth, guess)) and (left := late_slope(ln_sums(found[0]), first, last))):
        return None
    root, derivative = found
    return Slope(Estimate(root - left.estimate.rows / derivative), left.systematic / derivative, left.bins)
