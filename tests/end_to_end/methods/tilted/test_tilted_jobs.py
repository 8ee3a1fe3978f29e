"""`fmc tilt` as a job: its files, ranks, resuming, bad input and the workflow."""

import json
import math
import signal
from pathlib import Path

import pytest
from support import refusal, run, started, table, wait_until

import fmc_core as fmc

TILT = "fmc tilt --map closed_tent --horizon 12 --walkers 3"
WEIGHTS = """\
from fmc_core import log, where

def left(state):
    return where(state[0] < 0.5, 1, 0)

def undefined(state):
    return log(state[0] - 0.5)
"""


def tables(folder):
    return [Path(folder, f"{name}.tsv").read_bytes() for name in ("partition", "distribution", "tails")]


def test_the_result_depends_on_neither_ranks_nor_history():
    told = run(f"{TILT} --beta 1 --beta -1 --beta 0 --round-trips 400 --out whole").stdout
    assert "P(-1)" in told and "top. entropy" in told
    run(f"mpiexec -n 3 {TILT} --beta 1 --beta -1 --round-trips 100 --out extended")
    done = run(f"mpiexec -n 2 {TILT} --beta 0 --round-trips 400 --out extended")
    assert done.stdout.count("results are in") == 1
    assert tables("extended") == tables("whole")
    assert fmc.load("extended").witness == fmc.load("whole").witness != {}

    assert [(row["beta"], row["converged"]) for row in table("whole/pressure.tsv")] == [
        (beta, "true") for beta in ("-1", "0", "1")
    ]
    assert json.loads(Path("whole/summary.json").read_text())["round_trips"] >= 1200
    assert Path("whole/pressure.png").exists() and Path("whole/distribution.pdf").exists()
    assert run("fmc status whole").stdout.startswith("done: ")
    low, high = fmc.orbits("whole", count=2)
    assert (low["tail"], high["tail"]) == ("low", "high") and low["s"] < 0.4 < 1 < high["s"]


def test_a_stopped_run_resumes():
    command = f"{TILT} --beta 0 --beta 3 --round-trips 3000 --checkpoint-seconds 0.1"
    with started(f"{command} --out stopped") as job:
        wait_until(lambda: "(2 of 2), production" in Path("job.log").read_text(encoding="utf-8"))
        job.send_signal(signal.SIGTERM)
        assert job.wait(60) == 128 + signal.SIGTERM
    assert fmc.load("stopped").pressure["converged"].tolist() == [True, False]
    run(f"{command} --out stopped")
    run(f"{command} --out whole")
    assert tables("stopped") == tables("whole")


def test_a_budget_leaves_a_beta_unconverged():
    result = fmc.tilt("closed_tent", horizon=50, betas=3, max_steps=1000, out="run")
    assert "budget" in result.why_not_converged[0]
    assert math.isnan(result.pressure["pressure"][0]) and not table("run/distribution.tsv")
    assert "pressure.png" in run("fmc plot run").stdout


def test_a_weight_that_is_not_finite():
    Path("weights.py").write_text(WEIGHTS)
    assert "weight is not finite at x = 0." in refusal(
        f"{TILT} --beta 1 --weight weights.py:undefined --out run"
    )
    assert not Path("run").exists()
    # Only the walk finds this one, by the steps that lead there.
    with pytest.raises(fmc.FmcError, match="weight is not finite along a rare orbit"):
        fmc.tilt("closed_tent", horizon=30, betas=-8, weight=lambda x: fmc.sqrt(x - 1e-9))


@fmc.closed_map(box=[(0, 1)])
def bursting(x):
    return 1e200 * (1 + x) * (1 + x)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"betas": []}, "betas must have"),
        ({"betas": [1, "nan"]}, "betas.2 must be a finite number"),
        ({"horizon": 0}, "horizon must be"),
        ({"weight": "strech"}, "stretch"),
        ({"weight": lambda state: [state[0], 1]}, "one number"),
        ({"weight": lambda state: math.sin(state[0])}, "double precision"),
        ({"t_max": 5}, "t_max"),
        ({"map": bursting}, "declared closed, but the orbit from"),
    ],
)
def test_bad_input(settings, words):
    with pytest.raises(fmc.FmcError, match=words):
        fmc.tilt(**{"map": "closed_tent", "horizon": 5, "betas": [1]} | settings)


def test_closed_maps_are_for_tilt_alone():
    assert "use fmc tilt" in refusal("fmc sample --map closed_tent --t-max 5 --out run")


def test_an_edited_weight_is_refused():
    Path("weights.py").write_text(WEIGHTS)
    asked = {"horizon": 5, "betas": 1, "weight": "weights.py:left", "out": "run"}
    fmc.tilt("closed_tent", **asked)
    Path("weights.py").write_text(WEIGHTS.replace("0.5, 1", "0.6, 1"))
    with pytest.raises(fmc.FmcError, match="the weight has changed"):
        fmc.tilt("closed_tent", **asked)
    with pytest.raises(fmc.FmcError, match="another kind of run"):
        fmc.sample("tent", t_max=5, out="run")


def test_the_workflow():
    Path("study").mkdir()
    Path("study/weights.py").write_text(WEIGHTS)
    Path("study/config.yaml").write_text(
        "map: closed_tent\nhorizon: 10\ncases:\n"
        "  - {betas: -1..1, ranks: 2}\n"
        "  - {betas: [0.5, 2], weight: weights.py:left, max_steps: 100}\n"
    )
    run("fmc run study/config.yaml --out results")
    page = Path("results/report.html").read_text(encoding="utf-8")
    assert "1 unconverged" in page and page.count("<img") == 4 and "topological entropy = 0." in page
    assert "1 done, 1 unconverged" in run("fmc status results").stdout
    assert "Nothing to be done" in "".join(
        vars(run("fmc run study/config.yaml --out results -- -n"))[each] for each in ("stdout", "stderr")
    )
