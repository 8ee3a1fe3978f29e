"""The move that docs/development.md shows, taken from the page itself."""

import importlib
import shutil
import sys
from pathlib import Path

import pytest
from harness import ALONE, MIXED, MOVES, SHALLOW, deviation, give_share, trials
from support import BLOCK, DATA, ROOT, SIGMAS, long

import fmc_core as fmc
from fmc_core.runtime.storage.checkpoints import read_run

PAGE = (ROOT / "docs/development.md").read_text(encoding="utf-8")
(CODE,) = (
    code for _, file, code in BLOCK.findall(PAGE) if file == "fmc_core/methods/escape_time/moves/nudge.py"
)


@pytest.fixture
def register(monkeypatch, tmp_path):
    def registered(code, module):
        if module not in sys.modules:
            Path(f"{module}.py").write_text(code, encoding="utf-8")
            monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setitem(MOVES, "nudge", importlib.import_module(module).FACTORY)

    return registered


def test_it_is_short():
    assert len(CODE.splitlines()) < 60


@pytest.mark.parametrize(("move", "share", "case"), trials("nudge"), ids=str)
def test_it_passes_the_harness(register, move, share, case):
    register(CODE, "nudge")
    assert deviation(move, share, case) < SIGMAS


@pytest.mark.parametrize("wrong", ["", long("-math.log(shrink) + ")], ids=["a term left out", "a sign"])
def test_it_fails_with_a_wrong_hastings_ratio(register, wrong):
    assert CODE.count("math.log(shrink) + ") == 1
    register(CODE.replace("math.log(shrink) + ", wrong), f"wrong_nudge_{len(wrong)}")
    assert deviation("nudge", ALONE, SHALLOW[0], converges=False) > SIGMAS


def test_its_tuning_is_learnt_stored_and_resumed(register, monkeypatch):
    register(CODE, "nudge")
    give_share(monkeypatch, "nudge", MIXED)

    def walk(round_trips, out):
        return fmc.sample("tent", t_max=8, moves="endpoint", round_trips=round_trips, out=out).ln_rho.tolist()

    assert walk(100, "extended") != walk(400, "extended") == walk(400, "whole")
    stored = read_run(Path("extended"))
    assert stored.stage.tuning["nudge_size"] > 2 * stored.refinements[0].stage.tuning["nudge_size"]
    assert stored.states["nudges_kept"].sum() / stored.states["nudges"].sum() == pytest.approx(0.4, abs=0.1)


def test_runs_stored_before_it_existed_are_extended(register):
    register(CODE, "nudge")
    shutil.copytree(DATA / "format-1" / "shadow", "run")
    settings = {
        "params": {"N": 1},
        "t_max": 6,
        "walkers": 2,
        "observables": {"mean_x": lambda z: z[:, 0].mean()},
    }
    extended = fmc.sample("henon", round_trips=128, out="run", **settings)
    assert extended.converged and len(extended.provenance) == 2


def test_a_run_that_was_still_learning_can_take_it_up(register, monkeypatch):
    fmc.sample("tent", t_max=8, max_steps=5000, out="run")
    assert read_run(Path("run")).refinements and not read_run(Path("run")).stage.production
    register(CODE, "nudge")
    assert fmc.sample("tent", t_max=8, out="run").converged
    assert read_run(Path("run")).states["nudges"].all()


def test_a_method_that_is_not_marked_is_named(register):
    register(CODE.replace("@inlined\n    def confirm", "def confirm"), "unmarked_nudge")
    with pytest.raises(TypeError, match=r"Nudge is no Move.*confirm.*@inlined"):
        deviation("nudge", ALONE, SHALLOW[0])
