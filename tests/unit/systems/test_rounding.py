"""The bits that an orbit needs, where that is known."""

import numpy as np
import pytest

import fmc_core as fmc
from fmc_core.systems.lookup import bind
from fmc_core.systems.probes.rounding import bits_needed
from fmc_core.systems.probes.shadowing import Shadowing


def orbits_from(system, starts, length):
    rows = [np.array(starts, float)]
    while len(rows) < length:
        rows.append(np.array([system(point) for point in rows[-1]]))
    return np.swapaxes(rows, 0, 1)


@pytest.mark.parametrize("bits", [20, 32, 44])
def test_passing_a_critical_point_takes_twice_the_bits_of_the_distance(bits):
    logistic = fmc.closed_map(box=[(0, 1)])(lambda x: 4 * x * (1 - x))
    starts = 0.5 + 2.0 ** (-bits / 2) * np.linspace(0.9, 1.1, 9)[:, None]
    needed = bits_needed(bind(logistic, {})[0], orbits_from(logistic, starts, 40), np.random.default_rng(0))
    assert np.median(needed) == pytest.approx(bits, abs=6)


def test_a_hyperbolic_orbit_beside_a_kink_needs_few():
    tent = fmc.closed_map(box=[(0, 1)])(lambda x: 1.9 * min(x, 1 - x))
    orbits = orbits_from(tent, [[0.5 + 1e-15], [0.3]], 100)
    assert bits_needed(bind(tent, {})[0], orbits, np.random.default_rng(0)).max() < 4


def test_the_shift_is_the_least_that_takes_up_the_residuals():
    system, rng = bind("henon", {"N": 1})[0], np.random.default_rng(0)
    shadowing, residuals = Shadowing(system, rng.uniform(-2, 2, (1, 6, 2))), rng.standard_normal((1, 5, 2))
    equations = np.eye(10, 12, 2)
    for n, slope in enumerate(shadowing.slopes[0]):
        equations[2 * n : 2 * n + 2, 2 * n : 2 * n + 2] = -slope
    assert shadowing.shift(residuals).ravel() == pytest.approx(np.linalg.pinv(equations) @ residuals.ravel())
