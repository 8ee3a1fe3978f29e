"""Directions from the table must be those of the paper: uniform on the sphere, and independent."""

import numpy as np
import pytest
from support import SIGMAS

from fmc_core.compiler.kernels import Kernel
from fmc_core.compiler.native import load, native
from fmc_core.compiler.points import store
from fmc_core.mcmc.directions import make_stock
from fmc_core.systems.lookup import bind


def draw(system, stock, directions, rng):
    for row in range(len(directions)):
        store(directions, row, load(system, stock.directions, stock.take(system, rng)))


@pytest.mark.parametrize("sites", [1, 5])
def test_moments_on_the_sphere(sites):
    system, size = native(bind("henon", {"N": sites})[0]), 2 * sites
    found = np.zeros((50_000, size))
    Kernel(draw)(system, make_stock(system, False), found, np.random.default_rng(0))
    beside, before = np.roll(found, 1, axis=1), np.roll(found, 1, axis=0)
    assert np.allclose((found**2).sum(axis=1), 1)
    for values, exact in [
        (found, 0),
        (found * beside, 0),
        (found * before, 0),
        (found**2, 1 / size),
        (found**4, 3 / (size * (size + 2))),
        ((found * before) ** 2, 1 / size**2),
    ]:
        assert (np.abs(values.mean(axis=0) - exact) < SIGMAS * values.std(axis=0) / len(found) ** 0.5).all()
