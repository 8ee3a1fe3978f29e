"""Vector code must compute what the graph says, however the coordinates fall into vectors."""

import cases
import numpy as np
import pytest

from fmc_core.compiled.kernels import Kernel
from fmc_core.compiled.native import escaped, image, load, native, tangent
from fmc_core.compiled.points import store
from fmc_core.preparing import bind
from fmc_core.symbolic.evaluation import array_function


def apply_all(system, points, offsets, exits):
    for row in range(len(points)):
        point = load(system, points, row)
        store(offsets, row, tangent(system, 1, point, load(system, offsets, row)))
        following = image(system, 1, point)
        store(points, row, following)
        exits[row] = escaped(system, following)


@pytest.mark.parametrize(
    ("map", "params"),
    [
        ("henon", {"N": 1}),
        ("henon", {"N": 5}),
        ("standard", {}),
        (cases.baker, {}),
        (cases.everything, {}),
        (cases.every_function, {}),
    ],
)
def test_against_numpy(map, params):
    system, rng = bind(map, params)[0], np.random.default_rng(0)
    points = rng.uniform(*system.box.corners, (2000, system.dimension))
    offsets, exits = rng.standard_normal(points.shape), np.zeros(len(points), bool)
    images, tangents = (
        array_function(system.image)(points.T),
        array_function(system.tangent)(points.T, offsets.T),
    )
    Kernel(apply_all)(native(system), points, offsets, exits)
    assert np.abs(points - images.T).max() < 1e-12 and np.abs(offsets - tangents.T).max() < 1e-12
    assert np.array_equal(exits, array_function(list(system.exits.values()))(images).any(axis=0))
    assert exits.any() and not exits.all()
