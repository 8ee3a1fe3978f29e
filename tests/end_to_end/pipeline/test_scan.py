"""A scan's table and figures."""

import math
import re
from pathlib import Path

import pytest
from support import assert_near, run, table

import fmc_core as fmc
from fmc_core.pipeline.planning.config import read_config
from fmc_core.pipeline.planning.plan import make_plan
from fmc_core.pipeline.summaries.scan import Scan

CONFIG = """\
map: tent
moves: isotropic
round_trips: 200
uniform_samples: 1e4
cases:
  - { params: { a: [10, 3], b: [4, 5] }, t_max: 16 }
  - { params: { a: 4 }, t_max: 200, max_steps: 1e5, expected_bound: true }
"""
MINE = """\
import fmc_core
@fmc_core.open_map(box=[(0, 1)], kappa=3, slopes=[1, 1], unused=1)
def tent(x, kappa, slopes):
    return kappa * min(slopes[0] * x, slopes[1] * (1 - x))
"""


@pytest.mark.long
def test_two_parameters_and_an_expected_bound():
    Path("config.yaml").write_text(CONFIG)
    printed = run("fmc run config.yaml").stdout
    rows = {(int(row["a"]), int(row["b"])): row for row in table("results/scan.tsv")}
    assert list(rows) == [(3, 4), (3, 5), (4, 4), (10, 4), (10, 5)]
    bound = rows.pop((4, 4))
    assert (bound["t_max"], bound["kappa"], bound["converged"]) == ("200", "nan", "false")
    for (a, b), row in rows.items():
        exact = {"kappa": -math.log(1 / a + 1 / b), "lambda": (b * math.log(a) + a * math.log(b)) / (a + b)}
        for name, value in exact.items():
            assert_near(float(row[name]), float(row[f"{name}_err"]), value, largest_error=0.1)
    assert re.search(r"\| κ +\|.*\| 0\.5\d+ ± 0\.0", printed, re.DOTALL)

    page = Path("results/report.html").read_text(encoding="utf-8")
    assert re.findall(r'<img alt="(.*?)"', page)[:2] == [f"The results for tent against {x}" for x in "ab"]
    assert 'class="flag"' not in page and "Failed or unconverged" not in page
    assert "all converged but for 1 that was expected to give only a bound" in page
    assert Path("results/figures/scan-2-b.pdf").exists()
    assert "1 bound, 9 done" in run("fmc status results").stdout

    Path("mine.py").write_text(MINE)
    with_no_escape = "  - { map: mine.py:tent, params: { kappa: [0.5, 3] }, t_max: 6 }\n"
    Path("config.yaml").write_text(CONFIG + with_no_escape)
    run("fmc run config.yaml", ok=False)
    *_, failed, finished = table("results/scan.tsv")
    assert (failed["kappa_"], failed["kappa"], failed["converged"]) == ("0.5", "nan", "false")
    assert (finished["kappa_"], finished["converged"]) == ("3", "true")
    assert '(kappa = 0.5) <span class="flag">failed' in Path("results/report.html").read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize(
    ("cases", "columns", "figures"),
    [
        ([{"params": {"kappa": "3..10", "slopes": [[1, 1], [1, 2]], "unused": 2}}], ["kappa_", "slopes"], 2),
        ([{"params": {"kappa": n, "unused": 10 ** (50 * n)}} for n in (3, 4)], ["kappa_", "unused"], 2),
        ([{"seed": [1, 2]}, {"map": "other.py:tent"}], ["seed"], 0),
    ],
    ids=["an array and a taken name", "two that vary together", "no parameter"],
)
def test_awkward_scans(cases, columns, figures):
    for file, source in (("mine.py", MINE), ("other.py", MINE.replace("kappa *", "2 * kappa *"))):
        Path(file).write_text(source)
    plan = make_plan(read_config([], {"map": "mine.py:tent", "t_max": 8, "cases": cases}))
    walks, found = plan.sampled, fmc.sample("tent", t_max=8, moves="isotropic", round_trips=100)
    scan = Scan(plan, {each.name: found for each in walks})
    rows = scan.rows()
    assert list(rows[0])[: len(columns) + 2] == ["map", *columns, "kappa"]
    assert len({tuple(row[name] for name in ["map", *columns]) for row in rows}) == len(walks)
    assert all(len(row.get("unused", "")) < 9 for row in rows)
    scan.draw(Path())
    assert len(list(Path().glob("scan-*.png"))) == figures


@pytest.mark.long
def test_a_scan_is_recorded_first_and_names_its_default_value():
    Path("config.yaml").write_text(CONFIG.partition("cases:")[0] + "params: { a: [2.5, 3, 4] }\nt_max: 5\n")
    job = run("fmc run config.yaml -- --cores 1")
    # Until the plan is recorded, `fmc status` knows nothing of the runs that have not begun.
    assert re.findall(r"record the plan|on 1 rank", job.stdout + job.stderr)[0] == "record the plan"
    assert re.findall(r"\| (tent.*?) +\|", job.stdout) == [f"tent, a = {a}" for a in (2.5, 3, 4)]
    assert {row["map"] for row in table("results/efficiency.tsv")} == {"tent", "tent, a = 2.5", "tent, a = 4"}
