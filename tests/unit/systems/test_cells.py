"""The search for a map's small branches."""

import numpy as np
import pytest

import fmc_core as fmc
from fmc_core.systems.probes.cells import Cells, rare_cells
from fmc_core.systems.probes.population import Population


@pytest.mark.parametrize(
    "is_inside",
    [
        lambda x, y: (x > 0.4) & (x < 0.4 + 1e-7),
        lambda x, y: (abs(x - 0.4) < 1e-7) & (abs(y - 0.7) < 1e-7),
        lambda x, y: (x - 0.4) ** 2 + (y - 0.7) ** 2 < 1e-14,
        lambda x, y: fmc.floor(1e6 * x) == 400_000,
    ],
    ids=["strip", "square", "disc", "numbered"],
)
def test_a_tiny_cell_is_found_however_it_is_written(is_inside):
    system = fmc.open_map(box=[(0, 1)] * 2)(lambda z: [fmc.where(is_inside(*z), z[0], 2), z[1]]).bind({})
    found = rare_cells(Population(system, np.random.default_rng(0)), Cells(system), 4, 64)
    assert found
    assert all(np.abs(points[0] - 0.4).max() < 2e-6 for points in found)
