"""From counts whose law is known to ρ(t) and κ."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import a_run, learnt
from support import SIGMAS, TENT_KAPPA, tent_ln_rho

from fmc_core.mcmc.state import MASS, VISITS
from fmc_core.mcmc.wang_landau.histogram import measure_histogram
from fmc_core.methods.escape_time.doubts import is_only_a_bound
from fmc_core.runtime.storage.checkpoints import analyse
from fmc_core.statistics.jackknife import Estimate, leave_one_out

LN_RHO = tent_ln_rho(range(1, 13))


def visit(run, tilt, draw):
    """Gives the walk weights that are wrong by `tilt` a level, and the histogram that they lead to."""
    run.stage.ln_rho[1:] = LN_RHO + tilt * np.arange(12)
    chances = np.exp(-tilt * np.arange(12))
    for replica in run.replicas:
        tally = replica.walker.tally
        tally[:, 1:, VISITS] = tally[:, 1:, MASS] = draw(chances / chances.sum(), len(tally))


@given(st.floats(-0.5, 0.5))
def test_the_histogram_corrects_wrong_weights(tilt):
    run = learnt(t_max=12)
    visit(run, tilt, lambda chances, batches: 1e6 * chances)
    result = analyse(run)
    assert result.ln_rho == pytest.approx(LN_RHO, abs=1e-5)
    assert result.kappa == pytest.approx(TENT_KAPPA)


def test_errors_match_the_scatter():
    run, rng, found, repeats = learnt(t_max=12), np.random.default_rng(0), [], 300
    for _ in range(repeats):
        visit(run, 0.1, lambda chances, batches: rng.multinomial(200, chances, batches))
        result = analyse(run)
        rho, kappa = result.ln_rho[-1] - LN_RHO[-1], result.kappa - TENT_KAPPA
        found.append([rho / result.ln_rho_err[-1], kappa / result.kappa_err])
    assert (np.abs(np.mean(found, axis=0)) < SIGMAS / repeats**0.5).all()
    assert (np.abs(np.std(found, axis=0) - 1) < SIGMAS / (2 * repeats) ** 0.5).all()


def test_a_level_that_was_never_visited_has_no_estimate():
    run = learnt(t_max=12)
    visit(run, 0, lambda chances, batches: 100.0 * (np.arange(12) < 11))
    result = analyse(run)
    assert np.isnan(result.ln_rho).tolist() == [False] * 11 + [True]
    assert not result.converged


def test_visits_while_learning_do_not_count():
    run = a_run(t_max=12)
    visit(run, 0, lambda chances, batches: 100.0)
    assert np.isnan(measure_histogram(run).ln_share.value).all()


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=50))
def test_the_jackknife_of_a_mean_is_its_standard_error(values):
    mean = Estimate(leave_one_out(np.array(values)) / leave_one_out(np.ones(len(values))))
    assert mean.value == pytest.approx(np.mean(values), abs=1e-9)
    assert mean.error == pytest.approx(np.std(values, ddof=1) / len(values) ** 0.5, abs=1e-9)


def test_a_walk_that_something_objects_to_is_more_than_a_bound():
    spent = "the budget of 1e+05 steps ran out"
    assert is_only_a_bound([spent, "production never began"])
    assert not is_only_a_bound(["x varies by only 1e-12 near 1", spent]) and not is_only_a_bound([])
