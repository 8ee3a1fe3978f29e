"""Plain draws must bear out a right ln Z, and refute one that misses an island."""

import math

import numpy as np
import pytest
from support import SIGMAS

import fmc_core as fmc
from fmc_core.methods.tilted.validation.draws import weigh
from fmc_core.systems.lookup import bind

LENGTHS = np.arange(41)


@pytest.mark.parametrize("beta", [-3, -0.5, 0, 1, 3])
def test_the_bounds_hold_on_the_tent(beta):
    exact = LENGTHS * math.log(0.25 ** (1 - beta) + 0.75 ** (1 - beta))
    found = weigh(bind("closed_tent", {})[0], beta, exact, np.random.default_rng(1))
    assert (found["least_ln_z"] <= exact).all()
    assert len(found["ln_z"]) > 1 or beta == 0
    assert (np.abs(found["ln_z"] - exact[: len(found["ln_z"])]) < SIGMAS * np.array(found["ln_z_err"])).all()


@fmc.closed_map(box=[(0, 1)], periodic=[0])
def with_a_sink(x):
    """It doubles, but for a well that holds about 1e-4 of the circle."""
    return 2 * x - 0.5 - 1.2 * (x - 0.5) * fmc.exp(-(((x - 0.5) / 1e-4) ** 2))


def test_a_small_heavy_region_is_found():
    without = -LENGTHS * math.log(2)
    found = weigh(with_a_sink.bind({}), -1, without, np.random.default_rng(1))
    assert found["least_ln_z"][-1] > without[-1] + 10
