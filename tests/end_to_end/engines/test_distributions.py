"""Every move and engine must reproduce the same known distributions."""

import json
import math
import shutil
from pathlib import Path

import pytest
from support import ROOT, SIGMAS, henon_ln_rho, run, tent_ln_rho, worst_deviation

import fmc_core as fmc
from fmc_core.sampling import mixing

WALKS = ("isotropic", "auto", "endpoint", "mixed")


def sample_with(walk, map, converges=True, **settings):
    with pytest.MonkeyPatch.context() as patch:
        if walk == "mixed":  # `auto` would not mix at these depths
            patch.setattr(mixing, "first_shares", lambda settings: {"endpoint": [48, 48]})
        result = fmc.sample(map, moves="endpoint" if walk == "mixed" else walk, **settings)
    assert result.converged == converges
    return result


def henon_deviation(walk, sites, t_max, round_trips, converges=True):
    result = sample_with(walk, "henon", converges, params={"N": sites}, t_max=t_max, round_trips=round_trips)
    assert result.ln_rho_err.max() < 2.5 / round_trips**0.5
    return float(worst_deviation(result, *henon_ln_rho(sites)))


@pytest.mark.parametrize("walk", WALKS)
@pytest.mark.parametrize(("t_max", "round_trips"), [(4, 40_000), (40, 400)])
def test_tent_map(walk, t_max, round_trips):
    # The paper's walk has heavy tails here, so its error bar is itself noisy in a short run.
    longer = 4 if (walk, t_max) == ("isotropic", 40) else 1
    result = sample_with(walk, "tent", t_max=t_max, round_trips=longer * round_trips)
    assert result.ln_rho_err.max() < 2.5 / round_trips**0.5
    assert worst_deviation(result, tent_ln_rho(result.t)) < SIGMAS


@pytest.mark.parametrize("walk", WALKS)
@pytest.mark.parametrize(("sites", "t_max"), [(1, 10), (2, 10), (4, 6)])
def test_henon_maps(walk, sites, t_max):
    assert henon_deviation(walk, sites, t_max, 3000) < SIGMAS


@pytest.mark.parametrize("walk", ["isotropic", "auto"])
def test_fifteen_henon_maps(walk):
    assert henon_deviation(walk, 15, 3, 400) < SIGMAS


@pytest.mark.parametrize(("t_max", "round_trips"), [(4, 1500), (40, 64)])
def test_exact_engine_on_the_tent_map(t_max, round_trips):
    result = fmc.sample("tent", t_max=t_max, engine="exact", round_trips=round_trips, learning_round_trips=8)
    assert result.converged
    assert result.ln_rho_err.max() < 2.5 / round_trips**0.5
    assert worst_deviation(result, tent_ln_rho(result.t)) < SIGMAS


@pytest.mark.parametrize(("sites", "t_max"), [(1, 7), (2, 6)])
def test_exact_engine_on_henon_maps(sites, t_max):
    result = fmc.sample("henon", params={"N": sites}, t_max=t_max, engine="exact", round_trips=400)
    assert result.ln_rho_err.max() < 0.12
    assert worst_deviation(result, *henon_ln_rho(sites)) < SIGMAS


@pytest.mark.parametrize(("sites", "t_max"), [(1, 10), (2, 8), (15, 2)])
def test_uniform_baseline(sites, t_max):
    result = fmc.uniform("henon", params={"N": sites}, t_max=t_max, samples="3e6")
    assert result.visits.sum() + result.still_inside == 3_000_000
    assert worst_deviation(result, *henon_ln_rho(sites)) < SIGMAS


def test_uniform_baseline_with_slopes_that_shift_digits_out():
    result = fmc.uniform("tent", params={"a": 2, "b": "2.25"}, t_max=100, samples="2e6")
    staying = 1 / 2 + 1 / 2.25
    exact = [math.log(1 - staying) + (t - 1) * math.log(staying) for t in result.t]
    assert worst_deviation(result, exact) < SIGMAS


def test_t_min_only_narrows_the_report():
    result = fmc.sample("tent", t_min=5, t_max=10, round_trips=2000)
    assert result.t.tolist() == [5, 6, 7, 8, 9, 10]
    assert worst_deviation(result, tent_ln_rho(result.t)) < SIGMAS


def test_given_weights_are_used_and_corrected():
    t = list(range(1, 13))
    wrong = {"t": t, "ln_rho": [-0.45 * n for n in t], "ln_sigma": [-1.2 * n for n in t]}
    result = fmc.sample("tent", t_max=12, weights=wrong, moves="isotropic", round_trips=3000, out="first")
    assert result.ln_sigma.tolist() == pytest.approx(wrong["ln_sigma"])
    assert result.visits[0] > 2 * result.visits[-1]
    assert worst_deviation(result, tent_ln_rho(t)) < SIGMAS
    again = fmc.sample("tent", t_max=12, weights="first", moves="isotropic", round_trips=3000)
    assert again.visits.min() > 0.8 * again.visits.mean()


@pytest.mark.parametrize(
    ("file", "term", "broken", "walks"),
    [
        ("isotropic.py", "= step_length_ratio(ln_shrink, draw, self.tail)", "= 0.0", ["isotropic", "auto"]),
        ("endpoint.py", "math.log(solved.volume_ratio) + ", "", ["endpoint", "mixed"]),
    ],
    ids=["Hastings term", "determinant"],
)
def test_a_broken_acceptance_rule_is_caught(tmp_path, file, term, broken, walks):
    shutil.copytree(ROOT / "fmc_core", "fmc_core")
    source = tmp_path / "fmc_core" / "moves" / file
    code = source.read_text(encoding="utf-8")
    assert code.count(term) == 1
    source.write_text(code.replace(term, broken), encoding="utf-8")
    # By the reference, and by the witness, which has none.
    script = (
        f"from test_distributions import *; print([henon_deviation(w, 2, 10, 3000, False) for w in {walks}])"
    )
    deviations = json.loads(
        run(["python", "-c", script], PYTHONPATH=f"{ROOT}/tests:{Path(__file__).parent}").stdout
    )
    assert min(deviations) > SIGMAS
