"""Tells before a tilted walk whether its weight gathers on scales that doubles cannot resolve."""

import math

import numpy as np

from fmc_core.methods.tilted.birkhoff_sums import Scales
from fmc_core.methods.tilted.settings import TiltedSettings
from fmc_core.systems.probes.population import Swarm

# Directions within an angle θ of the least stretched hold θ^(1 + β) of the weight, and doubles end at 1e-16.
_LEAST_BETA = -0.75
_LINES, _POINTS, _ZOOM, _ZOOMS = 4, 64, 16, 10
_LN_NEGLIGIBLE = math.log(0.01)  # of a line's weight, within 1e-12 of one point


def why_futile(settings: TiltedSettings, swarm: Swarm) -> str:
    if settings.turns and settings.beta < _LEAST_BETA:
        return (
            "this far below β = 0 the weight goes to orbits that hardly stretch: sticky ones, and directions "
            "that lie ever closer to the contracting one. The walk cannot sample those: "
            f"keep to β ≥ {_LEAST_BETA}, or give a weight of your own"
        )
    if place := _pole(settings.beta, swarm):
        return f"exp(β S) has a pole at {place}, so Z is infinite or nearly so: keep β nearer to 0"
    return ""


def _pole(beta: float, swarm: Swarm) -> str:
    """Zooms in on the heaviest point of the first step, along a few lines through the box."""
    box, scales, lines = swarm.system.box, Scales(swarm), np.arange(_LINES)
    axes = swarm.rng.permutation(max(box.dimension, _LINES))[:_LINES] % box.dimension
    shares = np.repeat(swarm.rng.random((_LINES, 1, box.dimension)), _POINTS, axis=1)
    centres, ln_masses = np.full(_LINES, 0.5), []
    for width in float(_ZOOM) ** -np.arange(_ZOOMS + 1):
        low = (centres - width / 2).clip(0, 1 - width)
        shares[lines, :, axes] = low[:, None] + width * (np.arange(_POINTS) + 0.4) / _POINTS
        points = box.at(shares)
        totals = scales.totals(points.reshape(-1, box.dimension).T, 1)[1].reshape(_LINES, _POINTS)
        ln_weights = np.nan_to_num(beta * totals, nan=-np.inf)
        centres = shares[lines, ln_weights.argmax(axis=1), axes]
        ln_masses.append(np.sort(ln_weights)[:, _POINTS // 2] + math.log(width))
    is_pole = ln_masses[-1] > np.max(ln_masses, axis=0) + _LN_NEGLIGIBLE
    if not is_pole.any():
        return ""
    axis = axes[line := is_pole.argmax()]
    return f"{swarm.system.box_coordinates[axis]} = {round(float(points[line, 0, axis]), 9) + 0.0:g}"
