"""What `fmc extremes` must flag."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
import rare
from scipy.special import log_ndtr

import fmc_core as fmc
from fmc_core.methods.extremes import stages
from fmc_core.methods.extremes.estimates import analyse_extremes
from fmc_core.runtime.storage.checkpoints import read_run

LOGISTICS = rare.table_cases()["two_logistics"].asked


@fmc.closed_map(box=[(-1, 1)] * 2, noise=2)
def white(state, noise):
    return [noise[0], noise[1]]


@fmc.closed_map(box=[(-1, 1)], noise=2)
def struck(state, noise):
    return [noise[0] + fmc.where(noise[1] > 6.2, 20, 0)]


@fmc.closed_map(box=[(0, 1)] * 2)
def trapdoor(state):
    x, y = state
    return [rare.tent(x), fmc.where(abs(x - 0.4) < 1e-10, 1, rare.tent(y))]


@fmc.closed_map(box=[(0, 1)] * 2, periodic=[1])
def resonant(state):
    return [state[1] + 1e-20 / (state[1] - 0.37) ** 2, 3 * state[1]]


@fmc.closed_map(box=[(-1, 1)], noise=3)
def with_cauchy(state, noise):
    return [noise[0] + 1e-8 * noise[1] / noise[2]]


ROUTES = {
    "a pole of the map": (resonant, lambda z: z[0], 1 - 1e-12, math.log(2e-10 / 0.63**0.5)),
    "noise with a heavy tail": (with_cauchy, rare.total, 7, math.log(1e-8 / 7 / math.pi)),
    "a steep part of the score": (white, lambda z: np.maximum(z[0], 10 * (z[1] - 5.5)), 7, log_ndtr(-6.2)),
    "one large kick": (struck, rare.total, 7, log_ndtr(-6.2)),
    "a narrow branch of the map": (trapdoor, lambda z: z[1], 1 - 1e-12, math.log(2e-10)),
}


@pytest.mark.parametrize("name", ROUTES)
def test_a_second_route(name):
    system, score, threshold, ln_rate = ROUTES[name]
    result = fmc.extremes(system, score=score, threshold=threshold, burn_in=5, horizon=15, round_trips=200)
    assert result.ln_p < ln_rate + math.log(10) - 4 and not result.converged
    estimate = re.search(r"very roughly ln P = (\S+),", result.witness["routes"]["objection"])
    assert float(estimate[1]) == pytest.approx(ln_rate + math.log(10), abs=3)


def test_two_routes_that_the_walk_finds_raise_no_alarm():
    known = rare.relaxing_case(20, 0.7)
    result = fmc.extremes(**known.asked | {"score": lambda state: abs(state[0])}, round_trips=400)
    assert result.converged and abs(result.ln_p - math.log(2 * known.p)) < 4 * result.ln_p_err


def test_chains_that_fall_into_a_second_route(monkeypatch):
    monkeypatch.setattr(stages, "_PATIENCE", 1.0)

    def spiked(state):
        return state[1] + 2 * (abs(state[0] - 0.4) < 1e-6)

    asked = {"score": spiked, "threshold": 1 - 1e-9, "burn_in": 10, "horizon": 20}
    result = fmc.extremes(rare.tents, params={"N": 2}, **asked)
    assert not result.converged or abs(result.ln_p - math.log(2e-5)) < 4 * result.ln_p_err


@pytest.mark.parametrize(("threshold", "check"), [(2 - 1e-15, "rounding"), (2, "replay")])
def test_a_threshold_that_rounding_decides(threshold, check):
    result = fmc.extremes(**LOGISTICS | {"threshold": threshold}, round_trips=300)
    assert not result.converged and not result.witness[check]["agrees"]


def test_orbits_that_leave_a_repelling_surface():
    @fmc.closed_map(box=[(0, 1)], start=lambda point: [point[0], point[0]], coordinates=["x", "y"])
    def synchronised(state):
        f, g = (4 * z * (1 - z) for z in state)
        return [0.9 * f + 0.1 * g, 0.9 * g + 0.1 * f]

    result = fmc.extremes(synchronised, score=lambda z: z[0] - z[1], threshold=0.2, burn_in=100, horizon=110)
    assert not (result.witness["replay"]["agrees"] or result.witness["direct_sampling"]["agrees"])


def test_direct_sampling_contradicts_a_wrong_count():
    assert fmc.extremes(**LOGISTICS, out="run").converged
    stored = read_run(Path("run"))
    stored.chains.bins[:, 3:5] += np.outer(stored.chains.bins[:, 3] // 4, [-1, 1])
    assert not analyse_extremes(stored).witness["direct_sampling"]["agrees"]


def test_too_few_round_trips():
    result = fmc.extremes(**LOGISTICS, round_trips=4)
    assert result.effective_round_trips < 32 and "try --round-trips" in result.why_not_converged[0]


def test_a_step_that_is_too_long():
    @fmc.closed_flow(box=[(-0.1, 0.1)], interval=1, diffusion=lambda state: [0.3])
    def stiff(state):
        return [-1.5 * state[0]]

    result = fmc.extremes(stiff, params={"step": 1}, score=rare.total, threshold=1, horizon=8)
    assert not result.witness["step"]["agrees"]


@pytest.mark.parametrize(
    ("system", "threshold", "words"),
    [("two_logistics", 2.5, "beyond the score's reach"), ("relaxing", 100, "the climb ends there")],
)
def test_a_threshold_out_of_reach(system, threshold, words, monkeypatch):
    monkeypatch.setattr(stages, "_PATIENCE", 1.0)
    monkeypatch.setattr("fmc_core.methods.extremes.records.DEEPEST", math.log(1e-20))
    result = fmc.extremes(**rare.table_cases()[system].asked | {"threshold": threshold}, out="run")
    assert result.ln_p is None and result.ln_rate is None and 1.2 < result.highest_score <= 2
    (reason,) = result.why_not_converged
    assert words in reason and repr(result.highest_score) in reason
    assert result.exceedance["ln_p"][-1] < -30 and np.isnan(result.exceedance["ln_p_err"]).all()
    with pytest.raises(fmc.FmcError, match=r"has reached the threshold yet|has noise"):
        fmc.orbits("run")
