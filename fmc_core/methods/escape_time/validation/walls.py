"""Finds long orbits that graze a jump, a kink or an edge: doubles cannot tell on which side they pass."""

from collections.abc import Iterable

import numpy as np

from fmc_core.methods.escape_time.records import SampleRun
from fmc_core.methods.escape_time.thresholds import GRAZING
from fmc_core.symbolic.branches import held_to_branches
from fmc_core.symbolic.evaluation import array_function


def grazes_a_wall(run: SampleRun, axes: Iterable[int]) -> bool:
    """Whether any kept orbit does, along these axes."""
    system, shift = run.system, np.zeros(run.system.dimension)
    orbits = run.kept_orbits
    if run.bits or not orbits:
        return False
    for axis in axes:
        shift[axis] = GRAZING * system.region.widths[axis] * (1 + np.sin(axis) / 2)  # along no diagonal
    points = np.concatenate(orbits)
    choices, _ = held_to_branches([*system.image, *system.exits.values(), *system.region.outside.values()])
    choose = array_function(choices)
    return bool((choose((points + shift).T) != choose((points - shift).T)).any())
