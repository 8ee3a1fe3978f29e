"""The saddle's information dimension, from the exponents and κ."""

import numpy as np

from fmc_core.methods.escape_time.thresholds import NEUTRAL
from fmc_core.statistics.jackknife import Estimate
from fmc_core.statistics.slopes import Slope

MEANING = (
    "the formula of Hunt, Ott and Yorke, which holds for typical systems and is otherwise an upper bound, "
    "as for uncoupled maps"
)


def information_dimension(spectrum: np.ndarray, kappa: float) -> float:
    """By the formula of Hunt, Ott and Yorke, Phys. Rev. E 54, 4819 (1996).

    The entropy Σλ⁺ − κ fills the expanding directions, weakest first, and likewise the contracting ones.
    A neutral direction takes none of it, and is always full.
    """
    entropy = max(spectrum[spectrum > 0].sum() - kappa, 0)
    dimension = float((spectrum == 0).sum())
    for rates in (np.sort(spectrum[spectrum > 0]), np.sort(-spectrum[spectrum < 0])):
        dimension += float(np.interp(entropy, np.r_[0, np.cumsum(rates)], np.arange(len(rates) + 1)))
    return dimension


def dimension_of(exponents: Slope, kappa: Slope) -> tuple[float, float]:
    """And its error. Without entropy the formula jumps as an exponent leaves zero, as noise makes it do."""
    sizes, reach = np.abs(exponents.estimate.value), NEUTRAL * exponents.error
    neutral = int(((sizes <= reach) & (reach < sizes.max() / NEUTRAL)).sum())  # and not just ill known

    def dimension(inputs: np.ndarray) -> float:
        return max(information_dimension(inputs[:-1], inputs[-1]), neutral)

    rows = np.column_stack([exponents.estimate.rows, kappa.estimate.rows])
    found = Estimate(np.array(list(map(dimension, rows))))
    shifts = np.diag(np.r_[exponents.systematic, kappa.systematic])
    moved = [max(abs(dimension(rows[0] + way) - found.value) for way in (-shift, shift)) for shift in shifts]
    return float(found.value), float(np.linalg.norm([found.error, *moved]))
