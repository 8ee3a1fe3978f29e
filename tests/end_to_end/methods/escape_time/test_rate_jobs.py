"""`fmc rate` as a job: its files, ranks, resuming, bad input and the workflow."""

import json
import math
import shutil
import signal
from pathlib import Path

import pytest
from support import DATA, assert_near, refusal, run, started, table, wait_until

import fmc_core as fmc

RATE = "fmc rate --map tent --param a=2.002 --param b=2.002"


def outcome(folder):
    summary = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))
    numbers = [summary[name] for name in ("kappa", "kappa_err", "lambda", "map_iterations", "witness")]
    return numbers, Path(folder, "survival.tsv").read_bytes()


@pytest.mark.parametrize("command", [RATE, "fmc rate --map henon"], ids=["direct", "walk"])
def test_the_result_does_not_depend_on_the_ranks(command):
    assert "converged         yes" in run(f"{command} --out alone").stdout
    run(f"mpiexec -n 2 {command} --out shared")
    assert outcome("shared") == outcome("alone")
    assert list(table("alone/survival.tsv")[0]) == ["t", "ln_survival", "ln_survival_err"]
    assert Path("alone/survival.png").exists() and run("fmc status alone").stdout.startswith("done: ")
    assert "rate" in refusal("fmc orbits alone")


def test_a_stopped_run_resumes():
    command = f"{RATE} --precision 0.0006 --checkpoint-seconds 0.1"
    with started(f"{command} --out stopped") as job:
        wait_until(lambda: "direct sampling" in Path("job.log").read_text(encoding="utf-8"))
        job.send_signal(signal.SIGTERM)
        assert job.wait(60) == 128 + signal.SIGTERM
    assert fmc.load("stopped").why_not_converged == ["the run has not finished"]
    assert "survival.png" in run("fmc plot stopped").stdout
    run(f"{command} --out stopped --processes 2")
    run(f"{command} --out whole")
    assert outcome("stopped") == outcome("whole")


@pytest.mark.parametrize("map", ["tent", "henon"])
def test_a_run_goes_on_past_its_budget_and_to_a_finer_precision(map):
    assert not fmc.rate(map, max_seconds=1e-6, out="run").converged
    rough = fmc.rate(map, precision=0.03, out="run")
    fine = fmc.rate(map, precision=0.004, out="run")
    assert rough.converged and fine.converged and fine.map_iterations > rough.map_iterations
    assert fine.kappa_err <= 0.004 * fine.kappa
    assert fmc.rate(map, out="run").kappa == fine.kappa


@pytest.mark.parametrize("folder", ["rate-direct", "rate-walk"])
def test_stored_runs_open_and_resume(folder):
    shutil.copytree(DATA / "format-5" / folder, "run")
    stored, summary = fmc.load("run"), json.loads(Path("run/summary.json").read_text(encoding="utf-8"))
    assert stored.converged and summary.keys() <= stored.summary.keys()
    assert stored.kappa == pytest.approx(summary["kappa"])
    finer = fmc.rate(stored.settings["map"], out="run", precision=0.004)
    assert_near(finer.kappa, finer.kappa_err, stored.kappa, 0.004 * finer.kappa, stored.kappa_err)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"precision": 1}, "such as 0.01 for 1%"),
        ({"precision": "nan"}, "precision must be"),
        ({"max_seconds": 0}, "max_seconds must be"),
        ({"t_max": 5}, "t_max"),
        ({"map": "closed_tent"}, "use fmc tilt"),
    ],
)
def test_bad_input(settings, words):
    with pytest.raises(fmc.FmcError, match=words):
        fmc.rate(**{"map": "tent"} | settings)


def test_a_scan_is_fitted():
    """With one slope of 2, κ = −ln(1/2 + 1/a), which tends to (a − 2)/4."""
    Path("scan.yaml").write_text(
        "map: tent\nprecision: 0.03\nfit: power\ncritical: 2\ncases:\n"
        "  - params: { a: [2.001, 2.004, 2.016], b: 2 }\n"
    )
    assert "γ = " in run("fmc run scan.yaml").stdout
    for row in table("results/scan.tsv"):
        exact = -math.log(1 / 2 + 1 / float(row["a"]))
        assert_near(float(row["kappa"]), float(row["kappa_err"]), exact, 0.04 * exact)
    (fit,) = table("results/fit.tsv")
    assert_near(float(fit["gamma"]), float(fit["gamma_err"]), 1, 0.05)
    assert Path("results/figures/scan-1-a-fit.png").exists()
    assert "γ = " in Path("results/report.html").read_text(encoding="utf-8")
