"""Graphs in vector lanes, against NumPy and against many digits."""

import gmpy2
import numpy as np
import pytest

import fmc_core as fmc
from fmc_core.compiler.lanes import LaneFunction, random_state
from fmc_core.methods.escape_time.direct_sampling import DirectSampler
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import apply, symbols
from fmc_core.systems.lookup import bind

SPECIAL = [0.0, 5e-324, 1e-310, 1.0, 699.9, 709.7, 710.0, 745.0, 1e6, 1.1e6, 1e22, 1e308, np.inf, np.nan]


def evaluated(outputs, points, lanes=8, tests=()):
    return LaneFunction(outputs, len(points), lanes, tests)(
        points, random_state(lanes, np.random.default_rng(0))
    )


@pytest.mark.parametrize("name", ["sin", "cos", "tan", "asin", "exp", "tanh", "log"])
def test_functions_are_right_to_the_last_places(name):
    rng = np.random.default_rng(1)
    near_zeros = np.pi / 2 * rng.integers(1, 10**5, 500)
    x = np.r_[
        rng.uniform(0, 7, 3000),
        10 ** rng.uniform(-20, 8, 3000),
        1 + 1e-6 * rng.random(99),
        1 - 10 ** rng.uniform(-16, 0, 999),
        near_zeros,
        SPECIAL,
    ]
    x = np.r_[x, -x]
    (found,), _ = evaluated([apply(name, *symbols(0, 1))], x[None])
    with gmpy2.context(precision=120):
        exact = np.array([float(getattr(gmpy2, name)(gmpy2.mpfr(each))) for each in x])
    is_finite = np.isfinite(exact)
    assert np.array_equal(found[~is_finite], exact[~is_finite], equal_nan=True)
    assert (np.abs(found[is_finite] - exact[is_finite]) <= 4 * np.spacing(np.abs(exact[is_finite]))).all()


@pytest.mark.parametrize("lanes", [1, 8, 32])
@pytest.mark.parametrize("name", ["standard", "oscillator", "lorenz"])
def test_a_step_and_its_test_agree_with_numpy(name, lanes):
    system = bind(name, None)[0]
    points = system.box.at(np.random.default_rng(2).random((77, system.dimension))).T / 4
    expected = array_function(system.image)(points)
    images, flags = evaluated(system.image, points, lanes, [system.image[0] > expected[0].mean()])
    assert images == pytest.approx(expected, rel=1e-7)
    assert flags.tolist() == (expected[0] > expected[0].mean()).tolist()


def test_each_lane_has_the_noise_of_numpys_generator():
    state = random_state(8, np.random.default_rng(0))
    (noise,), _ = evaluated(symbols(1, 1), np.zeros((1, 80)))
    for lane in range(8):
        bits = np.random.SFC64()
        bits.state = bits.state | {"state": {"state": state[:, lane].copy()}}
        assert noise[lane::8].tolist() == ((bits.random_raw(10) >> 12) * 2.0**-52 - 0.5).tolist()


@pytest.mark.parametrize("size", [2, 5, 70])
def test_every_orbit_of_a_cohort_is_counted_at_its_own_time(size):
    """The first coordinate counts down, and the others must stay with it while gaps are closed."""

    @fmc.open_map(box=[(0, 50)] * size, escape=lambda z: (z[0] < 0) | (abs(z[0] - z[-1]) > 0.5))
    def countdown(state):
        return [z - 1 for z in state]

    rng, sampler = np.random.default_rng(3), DirectSampler(countdown.bind({}))
    for count in (1, 31, 32, 33, 500):
        times = rng.integers(1, 50, count)
        escapes = sampler.finish(sampler.given(np.c_[times - 0.5].repeat(size, 1), rng), np.arange(41))
        assert escapes.tolist() == np.bincount(times, minlength=41)[:41].tolist()
