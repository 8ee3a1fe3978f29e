"""A workflow runs what it planned, however large, and whatever becomes of the user's files."""

import json
import shutil
import signal
from pathlib import Path
from zipfile import ZipFile

import pytest
from support import numbers, refusal, run, started, table, wait_until

import fmc_core as fmc
from fmc_core.pipeline.planning.config import read_config
from fmc_core.pipeline.planning.frozen import freeze, planned_task, thaw
from fmc_core.pipeline.planning.plan import make_plan

MINE = """\
import fmc_core
SLOPE, POWER, SHIFT = 3, 1, 0
CACHE = {}

@fmc_core.open_map(box=[(0, 1)], b=4)
def tent(x, b):
    return min(SLOPE * x, b * (1 - x))

def height(x):
    return x[0] ** POWER

def mean(orbit):
    return CACHE.setdefault("scale", 1) * orbit.mean() + SHIFT * (len(orbit) == 3)
"""
CONFIG = """\
map: mine.py:tent
round_trips: 40
uniform_samples: 1e4
cases:
  - { params: { b: [4, 5] }, t_max: 8, moves: isotropic, observables: mine.py:mean }
  - { horizon: 4, betas: 1, weight: mine.py:height }
"""


@pytest.fixture(autouse=True)
def _a_users_files(_in_an_empty_folder):
    Path("mine.py").write_text(MINE)
    Path("config.yaml").write_text(CONFIG)


def results(folder):
    (tilted,) = Path(folder).glob("tilts/*/partition.tsv")
    return numbers(folder), table(tilted), table(Path(folder, "scan.tsv"))


@pytest.mark.long
def test_edits_midway_a_second_driver_and_lost_files_leave_the_undisturbed_table():
    run("fmc run config.yaml --out undisturbed")
    with started("fmc run config.yaml -- --cores 1") as driver:
        wait_until(lambda: list(Path("results").glob("logs/*/*.log")))
        driver.send_signal(signal.SIGSTOP)  # so that the other jobs begin after the edit
        with started("fmc run config.yaml", "second.log") as second:
            wait_until(lambda: "waiting for process" in Path("second.log").read_text())
            Path("mine.py").write_text(MINE.replace("3, 1, 0", "7, 2, 0"))
            driver.send_signal(signal.SIGCONT)
            assert (driver.wait(300), second.wait(300)) == (0, 0)
    assert "Nothing to be done" in Path("second.log").read_text()
    assert results("results") == results("undisturbed")
    assert "waiting" not in run("fmc status results").stdout

    # As an earlier release could leave it: another map's finished run, under the marker of this one.
    first, second = sorted(Path("results").glob("cases/*"))
    fmc.sample("mine.py:tent", t_max=8, moves="isotropic", round_trips=40, out="other")
    shutil.copytree("other", first, dirs_exist_ok=True)
    lost = [second / "orbits.tsv", next(Path("results").glob("tilts/*/tails.tsv")), Path("results/scan.tsv")]
    for file in lost:
        file.unlink()
    Path("mine.py").write_text(MINE)
    run("fmc run config.yaml")
    assert results("results") == results("undisturbed") and all(file.exists() for file in lost)
    assert fmc.load(f"results/set-aside/{first.name}.1").kappa == fmc.load("other").kappa


def test_a_job_refuses_an_edited_observable():
    plan = make_plan(read_config([Path("config.yaml")], {}))
    Path("mine.py").write_text(MINE.replace("3, 1, 0", "3, 1, 1"))
    job = f"fmc rule job results/{freeze(plan, plan.out)} results/{plan.cases[0].run.folder}"
    assert "observable mean, or something that it uses, has been edited" in refusal(job)
    assert not Path("results/cases").exists()


def test_a_plan_of_another_version_is_refused():
    plan = make_plan(read_config([Path("config.yaml")], {}))
    with ZipFile(plan.out / freeze(plan, plan.out)) as ours, ZipFile("theirs.zip", "w") as theirs:
        index = json.loads(ours.read("plan.json"))
        index["cases"][0]["run"]["settings"] = {"t_max": 8}
        theirs.writestr("plan.json", json.dumps(index))
        theirs.writestr("case", b"cfmc_core.moved\nTask\n.")
    for read in (thaw, lambda file: planned_task(file, "case")):
        with pytest.raises(fmc.FmcError, match="the same command makes it again"):
            read(Path("theirs.zip"))


@pytest.mark.long
def test_a_config_too_long_for_a_command_line_runs():
    Path("wide.py").write_text(
        "import fmc_core, numpy\n@fmc_core.open_map(box=[(0, 1)], m=numpy.zeros((85, 85)))\n"
        "def wide(x, m):\n    return (3 + m[84][84]) * min(x, 1 - x)\n"
    )
    matrix = [[(row + column) / 7001 for column in range(85)] for row in range(85)]
    keys = {
        "map": "wide.py:wide",
        "t_max": 5,
        "moves": "isotropic",
        "round_trips": 40,
        "uniform_samples": 1e4,
    }
    Path("wide.yaml").write_text(json.dumps(keys | {"params": {"m": matrix}}))
    assert Path("wide.yaml").stat().st_size > 2**17  # the most that Linux takes for one argument
    run("fmc run wide.yaml")
    (case,) = Path("results").glob("cases/*")
    assert json.loads(fmc.load(case).settings["params"]["m"]) == matrix


@pytest.mark.long
def test_ten_thousand_listed_cases_are_planned_and_start():
    listed = "".join(f"  - {{ params: {{ b: {4 + n / 10_000} }} }}\n" for n in range(10_000))
    Path("config.yaml").write_text(f"map: mine.py:tent\nt_max: 5\nround_trips: 40\ncases:\n{listed}")
    with started("fmc run config.yaml") as driver:
        wait_until(lambda: any(Path("results").glob("cases/*/.done-*")) or driver.poll() is not None, 900)
        driver.terminate()  # while Snakemake is busy with that job's end
        assert driver.wait(120) == 128 + signal.SIGTERM
    log = Path("job.log").read_text()
    assert "10000 cases" in log and "Listing the jobs" in log and "Stopped." in log
    assert any(Path("results").glob("cases/*/.done-*"))
