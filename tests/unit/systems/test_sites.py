"""A lattice's exits, site by site, and the first look at it."""

import math

import numpy as np
import pytest
from scipy.stats import binom

import fmc_core as fmc
from fmc_core.systems.lookup import bind
from fmc_core.systems.probes.cells import Cells
from fmc_core.systems.probes.population import Population
from fmc_core.systems.probes.sites import mended_population

SITES = 12
CONDITIONS = {
    "any": lambda x: np.any(np.abs(x - 0.5) > 0.5),
    "not all": lambda x: ~np.all(np.abs(x - 0.5) <= 0.5),
    "max": lambda x: np.max(np.abs(x - 0.5)) > 0.5,
    "min or max": lambda x: (np.min(x) < 0) | (np.max(x) > 1),
}


def tents(escape=None, slope=3):
    @fmc.open_map(box=[(0, 1)] * SITES, escape=escape)
    def rule(x):
        return slope * np.minimum(x, 1 - x)

    return bind(rule, {})[0]


@pytest.mark.parametrize("name", CONDITIONS)
def test_one_condition_is_split_into_one_for_each_site(name):
    system, points = tents(CONDITIONS[name]), np.random.default_rng(0).uniform(-0.1, 1.1, (SITES, 500))
    assert list(system.declared_exits) == list(range(SITES))
    assert (Population(system, None).exits(points)[:SITES] == ((points < 0) | (points > 1))).all()


@pytest.mark.parametrize("name", CONDITIONS)
def test_it_makes_no_wall_which_site_is_nearest_to_escaping(name):
    cells, points = Cells(tents(CONDITIONS[name])), np.random.default_rng(0).uniform(0.1, 0.4, (SITES, 500))
    assert len(set(cells.labels(points))) == 1


@pytest.mark.parametrize(
    "escape", [lambda x: np.all(x > 0.1), lambda x: np.min(x) > 0.1, lambda x: np.sum(x) > 7]
)
def test_a_condition_that_needs_every_site_stays_whole(escape):
    assert list(tents(escape).declared_exits) == [0]


def test_the_first_look_at_uncoupled_tents():
    mended = mended_population(tents())
    assert np.diff(mended.ln_rho(30)[1:]) == pytest.approx(SITES * math.log(2 / 3), rel=0.1)
    assert mended.multiplicities()[0] == pytest.approx(binom.pmf(range(SITES + 1), SITES, 1 / 3), abs=0.02)


def test_a_lattice_that_leaks_slowly_needs_none():
    assert mended_population(tents(slope=2.1)) is None
