"""`fmc extremes` as a job: its files, ranks, resuming, bad input and the workflow."""

import json
import math
import shutil
import signal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import rare
from support import ROOT, refusal, run, started, table, wait_until

import fmc_core as fmc

SYSTEM = "--map rare.py:two_logistics --score rare.py:total --burn-in 10"
EXTREMES = f"fmc extremes {SYSTEM} --threshold 1.999999999 --walkers 5"
TABLES = ("exceedance", "return_times", "path", "examples")


@pytest.fixture(autouse=True)
def _with_the_systems(_in_an_empty_folder):
    shutil.copy(ROOT / "benchmarks/rare.py", ".")


def tables(folder):
    return [Path(folder, f"{name}.tsv").read_bytes() for name in TABLES]


def test_the_files_do_not_depend_on_the_ranks():
    told = run(f"{EXTREMES} --horizon 20 --round-trips 200 --out alone").stdout
    assert "return time" in told and "converged         yes" in told
    run(f"mpiexec -n 3 {EXTREMES} --horizon 20 --round-trips 200 --out ranks")
    assert tables("ranks") == tables("alone")

    summary, rows = json.loads(Path("alone/summary.json").read_text()), table("alone/exceedance.tsv")
    assert [float(row["score"]) for row in rows] == fmc.load("alone").exceedance["score"].tolist()
    assert [float(rows[-1][name]) for name in ("ln_p", "ln_p_err")] == pytest.approx(
        [summary["ln_p"], summary["ln_p_err"]]
    )
    assert all(Path(f"alone/{name}.png").exists() for name in TABLES[:3])
    assert run("fmc status alone").stdout.startswith("done: ")
    run(f"{EXTREMES} --horizon 20 --round-trips 1000 --out alone")
    assert fmc.load("alone").ln_p_err < 0.7 * summary["ln_p_err"]


def test_a_stopped_run_resumes():
    command = f"{EXTREMES} --horizon 40 --round-trips 4000 --checkpoint-seconds 0.1"
    with started(f"{command} --out stopped") as job:
        wait_until(lambda: "production" in Path("job.log").read_text(encoding="utf-8"))
        job.send_signal(signal.SIGTERM)
        assert job.wait(60) == 128 + signal.SIGTERM
    assert fmc.load("stopped").why_not_converged == ["the run has not finished"]
    run(f"{command} --processes 2 --out stopped")
    run(f"{command} --out whole")
    assert tables("stopped") == tables("whole")


def test_a_budget_can_be_raised():
    asked = rare.table_cases()["two_logistics"].asked | {"out": "run"}
    assert "--max-steps" in fmc.extremes(**asked, max_steps=1000).why_not_converged[0]
    assert "exceedance.png" in run("fmc plot run").stdout
    assert fmc.extremes(**asked).converged


def test_certified_orbits_reach_the_threshold_in_rational_arithmetic():
    asked = rare.table_cases(20)["one tent"].asked
    examples = fmc.extremes(**asked, round_trips=64, out="run").examples
    assert (examples["score"][examples["n"] == 240] >= -1e-10).all() and len(set(examples["orbit"])) == 4
    assert "3 certified" in run("fmc orbits run --count 3").stdout
    for row in table("run/orbits.tsv"):
        x = Fraction(row["x_1"])
        for _ in range(int(row["n"])):
            x = x / Fraction(3, 10) if x < Fraction(3, 10) else (1 - x) / Fraction(7, 10)
        assert row["n"] == "240" and abs(x - Fraction(2, 5)) <= 1e-10


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"score": lambda state: 3}, "is constant"),
        ({"score": lambda state: sum(state) > 3}, "is constant: none of"),
        ({"score": lambda state: np.log(state[0] - 0.5)}, "is nan at x_1 = 0."),
        ({"score": lambda state: np.exp(1000 * state[0])}, "is inf at x_1 = 0."),
        (
            {"score": lambda state: sum(state) + np.sqrt(2 - 1e-7 - sum(state)) / 1e9},
            "is nan at x_1 = 0.9999",
        ),
        ({"score": lambda state: state}, "one number"),
        ({"score": "rare.py:totl"}, "totl"),
        ({"threshold": math.nan}, "threshold must be a finite number"),
        ({"burn_in": 20}, "must be above the burn-in"),
        ({"burn_in": -1}, "burn_in must be"),
        ({"horizon": 10**9}, "horizon must be|need about"),
    ],
)
def test_bad_input(settings, words):
    with pytest.raises(fmc.FmcError, match=words):
        fmc.extremes(**rare.table_cases()["two_logistics"].asked | settings)


def test_an_edited_score_is_refused():
    run(f"{EXTREMES} --horizon 12 --max-steps 100 --out run")
    file = Path("rare.py")
    file.write_text(file.read_text().replace("return sum(state)", "return 2 * sum(state)"))
    assert "the score has changed" in refusal(f"{EXTREMES} --horizon 12 --out run")


def test_a_hole_too_small_to_see_gets_a_bound():
    result = fmc.rate(rare.pinhole, max_seconds=1)
    assert 0.5 < result.kappa_upper_bound * result.map_iterations / 3 < 2
    assert f"below {result.kappa_upper_bound:.2g} a step" in result.why_not_converged[0]
    assert "fmc extremes" in result.why_not_converged[0]
    with pytest.raises(fmc.FmcError, match=r"none of 1,048,576 .* below 2.9e-07 a step.* fmc extremes"):
        fmc.sample(rare.pinhole, t_max=10)


def test_the_workflow():
    Path("study").mkdir()
    shutil.move("rare.py", "study")
    Path("study/config.yaml").write_text(
        "map: rare.py:relaxing\nscore: rare.py:total\nthreshold: 0.6\nround_trips: 200\ncases:\n"
        "  - {horizon: 30, params: {s: [0.075, 0.09]}}\n"
        "  - {horizon: 20, burn_in: 10, threshold: 0.7, ranks: 2}\n"
    )
    run("fmc run study/config.yaml --out results")
    page = Path("results/report.html").read_text(encoding="utf-8")
    assert page.count("<img") >= 9 and "ln rate = -" in page and "second route" in page
    first, known = table("results/scan.tsv")[0], rare.relaxing_case(30, 0.6)
    assert abs(float(first["ln_p"]) - math.log(known.p)) < 4 * float(first["ln_p_err"]) < 0.5
    assert "3 done" in run("fmc status results").stdout
