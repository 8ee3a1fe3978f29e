"""Tells whether wrapping a periodic coordinate hides a jump or a kink."""

from functools import lru_cache

import numpy as np

from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.dithering import has_branches
from fmc_core.systems.protocol import System

_TRIALS, _ROUNDING = 64, 1e-9


@lru_cache(maxsize=1)
def is_seamless(system: System) -> bool:
    """Whether it is smooth, or a map whose only branches are wraps across which its formula repeats."""
    if system.is_smooth or system.has_integrator or any(has_branches([*system.step, *system.start])):
        return system.is_smooth
    region, rng = system.region, np.random.default_rng(0)
    points = region.at(rng.random((_TRIALS, system.dimension))).T
    turns = np.zeros_like(points)
    turns[region.periodic] = rng.integers(2, size=(len(region.periodic), _TRIALS))
    widths = region.widths[:, None]
    others, offsets = points + widths * turns, widths * rng.standard_normal(points.shape)
    step, tangent = array_function(system.step), array_function(system.tangent)
    jumps = array_function(region.shortest)(step(others) - step(points)) / widths
    slopes = tangent(points, offsets) / widths
    kinks = (tangent(others, offsets) / widths - slopes) / np.abs(slopes).max()
    return bool(np.abs([jumps, kinks]).max() < _ROUNDING)
