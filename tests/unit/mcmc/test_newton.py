"""Newton's solve, against plain linear algebra on orbits of the coupled Hénon maps."""

from functools import cache, reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmc_core.compiler.kernels import Kernel
from fmc_core.compiler.native import native
from fmc_core.mcmc.pseudo_orbits.newton import factor, make_newton, solve
from fmc_core.mcmc.pseudo_orbits.operations import LINEAR
from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.lookup import bind
from fmc_core.systems.probes.stretching import jacobians

SITES, SEEDS = st.sampled_from([1, 3, 6]), st.integers(0, 999)


def solve_afresh(newton, orbit, path, pivot):
    factor(newton, orbit, 0, pivot)
    return solve(newton, orbit, path, pivot - 1, pivot - 1, pivot, LINEAR)


class Henon:
    def __init__(self, sites, **params):
        self.sites, self.system = sites, bind("henon", {"N": sites} | params)[0]
        self.image, self._kernel = array_function(self.system.image), Kernel(solve_afresh)

    def residuals(self, orbit):
        return self.image(orbit[:-1].T).T - orbit[1:]

    def orbit(self, length, rng):
        """With random signs. Each x_n is solved from the square in x_{n+1}, which is a contraction."""
        while True:
            x = 2 * rng.choice([-1.0, 1.0], (length + 2, self.sites))
            for _ in range(150):
                residuals = self.residuals(np.hstack([x[1:], x[:-1]]))[:, : self.sites]
                x[1:-1] = np.copysign(np.abs(x[1:-1] ** 2 + residuals) ** 0.5, x[1:-1])
                if np.abs(residuals).max() < 1e-14:
                    return np.hstack([x[1:], x[:-1]])

    def moved(self, orbit, shift):
        """The orbit whose last x is shifted, and the solver's verdict."""
        pivot, path = len(orbit) - 1, np.full_like(orbit, np.nan)
        path[-2:] = orbit[-2:]
        path[-1, : self.sites] += shift
        newton = make_newton(native(self.system), pivot, list(range(self.sites)))
        solution = self._kernel(newton, orbit, path, pivot)
        return np.concatenate([orbit[: solution.low], path[solution.low :]]), solution

    def volume(self, orbit):
        product = reduce(np.matmul, jacobians(self.system, orbit[:-1])[::-1])
        return abs(np.linalg.det(product[: self.sites, : self.sites]))


@cache
def horseshoe(sites):
    """Every sequence of signs has its orbit, so there is always a solution."""
    return Henon(sites, A_1=7, A_N=8)


@given(SITES, st.integers(1, 70), SEEDS)
def test_the_solution_is_an_orbit_with_the_given_ends_and_the_move_can_be_undone(sites, length, seed):
    henon, rng = horseshoe(sites), np.random.default_rng(seed)
    orbit, shift = henon.orbit(length, rng), rng.uniform(-0.5, 0.5, sites)
    path, there = henon.moved(orbit, shift)
    assert np.abs(henon.residuals(path)).max() < 1e-12
    assert path[-1, :sites] == pytest.approx(orbit[-1, :sites] + shift, abs=1e-13)
    assert path[0, sites:] == pytest.approx(orbit[0, sites:], abs=1e-13)
    assert np.abs(path - orbit)[: there.moved].max(initial=0) < 2 * LINEAR
    returned, back = henon.moved(path, -shift)
    assert np.abs(returned - orbit).max() < 1e-12
    assert there.volume_ratio * back.volume_ratio == pytest.approx(1, rel=1e-6)


@given(SITES, st.integers(1, 20), SEEDS)
def test_the_volume_ratio_is_that_of_the_determinants(sites, length, seed):
    henon, rng = horseshoe(sites), np.random.default_rng(seed)
    orbit = henon.orbit(length, rng)
    path, solution = henon.moved(orbit, rng.uniform(-0.5, 0.5, sites))
    assert solution.volume_ratio == pytest.approx(henon.volume(orbit) / henon.volume(path), rel=1e-5)


def test_near_a_fold_it_is_right_or_refuses():
    """At the paper's parameters some shifts have no solution."""
    henon, rng, refused = Henon(3), np.random.default_rng(0), 0
    for length in rng.integers(1, 7, 200):
        orbit = henon.orbit(length, rng)
        path, solution = henon.moved(orbit, rng.uniform(-0.5, 0.5, 3))
        if solution.volume_ratio:
            assert np.abs(henon.residuals(path)).max() < 1e-12
            assert solution.volume_ratio == pytest.approx(henon.volume(orbit) / henon.volume(path), rel=1e-5)
        refused += not solution.volume_ratio
    assert 0 < refused < 40


def test_only_the_end_of_a_long_orbit_is_touched():
    henon = horseshoe(1)
    assert henon.moved(henon.orbit(200, np.random.default_rng(0)), 0.1)[1].low > 150


@pytest.mark.parametrize("shift", [30.0, np.nan])
def test_an_end_that_no_orbit_reaches_is_refused(shift):
    henon = horseshoe(1)
    assert henon.moved(henon.orbit(10, np.random.default_rng(0)), shift)[1].volume_ratio == 0
