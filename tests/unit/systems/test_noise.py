"""Declaring noise, and the order of a noisy flow's scheme."""

import math
import pickle

import noisy
import numba
import numpy as np
import pytest
import scipy.special
from support import SIGMAS

import fmc_core as fmc
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import substituted, symbols
from fmc_core.systems.registry import from_json

UNIT = {"box": [(0, 1)]}


def flow(rates, diffusion, size=1, **more):
    return fmc.open_flow(box=[(-9, 9)] * size, interval=1, diffusion=diffusion, **more)(rates)


def mean_after_a_step(system, start, quantity):
    """Exactly, by Gauss and Hermite's quadrature over the kick."""
    normals, weights = scipy.special.roots_hermitenorm(16)
    loop = system.step[0].args[0].loop
    # The loop hashes its draw before it uses it, so the kick is put in the place of that.
    body = substituted(loop.body[:1], lambda node, _: symbols(0, 2)[1] if node.op == "normal" else None)
    (after,) = array_function(body)(np.array([start + 0 * normals, normals]))
    return weights @ quantity(after) / weights.sum()


@pytest.mark.parametrize("c", [0, 1], ids=["additive", "multiplicative"])
def test_one_step_errs_by_the_cube_of_its_length(c):
    """Against the generator's own series for the mean of x⁴."""
    x = np.polynomial.Polynomial([0, 1])

    def generator(f):
        return (x - x**3) * f.deriv() + (1 + c * x * x) / 2 * f.deriv(2)

    definition = flow(lambda x: x - x**3, lambda x: fmc.sqrt(1 + x * x) if c else 1)
    errors = []
    for h in (0.01, 0.005):
        system = definition.bind({"step": h})
        series = (x**4 + h * generator(x**4) + h * h / 2 * generator(generator(x**4)))(0.7)
        errors.append(mean_after_a_step(system, 0.7, lambda x: x**4) - series)
    assert system.order == 2 and errors[0] / errors[1] == pytest.approx(8, rel=0.1)


@pytest.mark.parametrize(
    ("diffusion", "order", "covariance"),
    [
        (lambda z: 2, 2, [[4, 0], [0, 4]]),
        (lambda z: [0, 3], 2, [[0, 0], [0, 9]]),
        (lambda z: [[1, 2, 0], [0, 1, 1]], 2, [[5, 2], [2, 2]]),
        (lambda z, time: [[time], [1]], 2, [[1 / 3, 1 / 2], [1 / 2, 1]]),
        (lambda z: [1, z[0]], 1, [[1, 0], [0, 1 / 2]]),
    ],
)
def test_each_shape_of_diffusion(diffusion, order, covariance):
    count, rng = 20_000, np.random.default_rng(0)
    system = flow(lambda z: [0, 0], diffusion, 2, step=0.01, clock="periodic").bind({})
    stored = from_json(system.to_json())
    assert (
        system.order == order
        and stored.to_json() == system.to_json() == pickle.loads(pickle.dumps(system)).to_json()
    )
    ends = array_function(stored.image)(np.zeros((2, count)), rng.random((2 + system.noises, count)) - 0.5)
    products = ends[:, None] * ends
    assert (np.abs(products.mean(axis=2) - covariance) <= SIGMAS * products.std(axis=2) / count**0.5).all()


def test_noise_of_zero_amplitude_is_none():
    assert noisy.barrier.bind({}).has_noise and not noisy.barrier.bind({"s": 0}).has_noise
    assert noisy.double_well.bind({"s": 0}).has_exact_arithmetic


def test_a_parameter_may_still_be_called_noise(caplog):
    assert fmc.open_map(**UNIT, noise=0.5)(lambda x, noise: 3 * x + noise)(0.1) == pytest.approx(0.8)
    assert not caplog.text
    assert fmc.open_map(**UNIT, noise=2)(lambda x, noise: noise * x)(0.1, noise=3) == pytest.approx(0.3)
    assert "noise=2 is only a parameter" in caplog.text
    assert fmc.open_map(**UNIT, noise=1)(lambda x, noise: x + noise).bind({}).has_noise
    assert "noise=1.0" in caplog.text


@pytest.mark.parametrize(
    ("define", "message"),
    [
        (lambda: fmc.open_map(**UNIT)(lambda x, noise: x + noise[0]), "as in noise=1"),
        (lambda: fmc.open_map(**UNIT, noise=0.1)(lambda x, noise: x + noise[0]), "their count"),
        (lambda: fmc.open_map(**UNIT, noise=1)(lambda x, noise: x + noise[1]), "index 1"),
        (lambda: fmc.open_map(**UNIT, noise=True)(lambda x, noise: x + noise[0]), "how many"),
        (lambda: fmc.open_map(**UNIT, diffusion=lambda x: 1)(lambda x: 2 * x), "is for a flow"),
        (lambda: flow(lambda z: z, lambda z: [1, 2, 3], 2), "one amplitude for each of the 2"),
        (lambda: flow(lambda z: z, lambda z: [[1, 2], [3]], 2), "one amplitude for each of the 2"),
        (lambda: flow(lambda x: x, lambda x: 1, resets=[(lambda x: x > 1, lambda x: 0)]), "resets"),
        (lambda: fmc.open_map(**UNIT)(lambda x: 4 * math.sin(x)), "black_box"),
        (lambda: fmc.open_map(**UNIT)(lambda x: 4 * scipy.special.j0(x)), "black_box"),
        (lambda: fmc.open_map(**UNIT)(numba.njit(lambda x: 4 * x)), "Numba compiles.*black_box"),
        (lambda: fmc.open_map(**UNIT)(lambda x: x.missing), "has no attribute 'missing'(?!.*black_box)"),
    ],
)
def test_mistakes_are_named(define, message):
    with pytest.raises(fmc.FmcError, match=message):
        define()


@pytest.mark.parametrize(
    ("command", "settings"),
    [
        ("tilt", {"horizon": 4, "betas": 0}),
        ("search", {"length": 9}),
        ("basins", {}),
        ("escape_time", {"starts": []}),
    ],
)
def test_a_command_that_cannot_serve_it_names_those_that_can(command, settings):
    with pytest.raises(
        fmc.FmcError, match=r"has noise.*; use fmc sample or fmc rate or fmc uniform or fmc extremes$"
    ):
        getattr(fmc, command)(noisy.barrier, **settings)
    with pytest.raises(fmc.FmcError, match=r"is a black box.*; use fmc rate or fmc uniform or fmc extremes$"):
        getattr(fmc, command)(noisy.opaque, **settings)
