"""Compiled noise is that of NumPy, and is normal and independent."""

import numpy as np
import pytest
from scipy import special, stats

from fmc_core.compiler.lanes import LaneFunction, random_state
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import symbols
from fmc_core.symbolic.noise import draws, next_draw, normal


@pytest.mark.parametrize("lanes", [1, 8, 32])
def test_every_quantile_is_right_out_to_the_last_draw(lanes):
    tail = np.ceil(np.geomspace(1, 2**51, 5000)) * 2.0**-52
    given = np.r_[-0.5, tail - 0.5, 0.5 - tail][None]
    graph = [rule(*symbols(0, 1)) for rule in (normal, next_draw)]
    (normals, hashed), _ = LaneFunction(graph, 1, lanes)(given, random_state(lanes, np.random.default_rng(0)))
    centred = given[0] + 2.0**-53
    assert normals == pytest.approx(-np.sign(centred) * special.ndtri(0.5 - np.abs(centred)), rel=1e-9)
    assert (hashed == array_function(graph)(given)[1]).all()


@pytest.mark.parametrize("lanes", [1, 16])
def test_a_chain_of_draws_is_normal_and_independent(lanes):
    chain, count = list(draws(1, 2)), 200_000
    for _ in range(4):
        chain.append(next_draw(chain[-1]))
    function, random = (
        LaneFunction(list(map(normal, chain)), 1, lanes),
        random_state(lanes, np.random.default_rng(0)),
    )
    foretold = function.second_argument(count, random)
    normals, _ = function(np.zeros((1, count)), random)
    assert normals == pytest.approx(array_function(list(map(normal, chain)))(foretold, foretold), abs=1e-8)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-3
    correlations = np.corrcoef(np.r_[normals, normals**2]) - np.eye(2 * len(chain))
    assert np.abs(correlations).max() < 4.5 / count**0.5
