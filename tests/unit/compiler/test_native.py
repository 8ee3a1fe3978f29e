"""Vector code must compute what the graph says, however the coordinates fall into vectors."""

import cases
import numba
import numpy as np
import pytest

from fmc_core import cos, open_flow, open_map, pi
from fmc_core.compiler.kernels import Kernel
from fmc_core.compiler.native import escaped, image, load, native, tangent
from fmc_core.compiler.points import store
from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.lookup import bind


@open_map(box=lambda N: [(0.1, 0.9)] * N, escape=lambda x: x[1] > 0.5, N=4)
def lattice(x):
    return np.where(x < 0.5, np.tanh(2 * x), np.hypot(x, 0.2)) + (np.roll(x, 1) - x.mean()) / 7


@open_flow(box=lambda N: [(-1, 1)] * N, interval=1, escape=lambda x: x[0] > 0.5, N=2)
def swinging(x, time):
    return np.sin(np.roll(x, 1)) - x**3 + cos(2 * pi * time)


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
        (lattice, {"N": 100}),
        (lattice, {"N": 131}),
        (swinging, {"N": 2, "step": 0.1}),
        (swinging, {"N": 12, "step": 0.1}),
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


def test_lattices_of_any_size_and_flows_share_their_kernels():
    systems = [bind(lattice, {"N": 100})[0], bind(lattice, {"N": 1000})[0], bind("lorenz", {})[0]]
    assert len({numba.typeof(native(system)) for system in systems}) == 1
