"""tests/visits.py is a method that the package knows nothing of, and whose bins are not lengths."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom
from support import ROOT, SIGMAS, refusal, run, table

from fmc_core.runtime import registry

# The left branch has the chance 1/4 at each step, whatever came before.
VISITS = "fmc visits --map closed_tent --edge 0.25 --window 12"
CONFIG = """\
map: closed_tent
round_trips: 64
edge: 0.25
cases:
  - { window: [4, 6] }
"""


@pytest.fixture(autouse=True)
def _plugged_in(monkeypatch):
    monkeypatch.setenv("FMC_METHODS", "visits")
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"))


def assert_binomial(folder, n, largest_error):
    ln_p, errors = np.array(
        [[row["ln_p"], row["ln_p_err"]] for row in table(f"{folder}/visits.tsv")], float
    ).T
    assert errors.max() < largest_error
    assert np.abs((ln_p - binom.logpmf(range(n + 1), n, 0.25)) / errors).max() < SIGMAS


def test_it_gets_mpi_resuming_and_status(monkeypatch):
    run(f"{VISITS} --out whole")
    assert_binomial("whole", 12, 0.2)

    run(f"mpiexec -n 2 {VISITS} --max-steps 2e4 --out pieces")
    assert run("fmc status pieces").stdout.startswith("unconverged: 0/500 round trips")
    assert "resuming" in run(f"{VISITS} --processes 2 --out pieces").stderr
    assert Path("pieces/visits.tsv").read_bytes() == Path("whole/visits.tsv").read_bytes()
    assert re.search(r"done: .*window = 12\n +ln_all +-16\.", run("fmc status pieces").stdout, re.DOTALL)

    assert "edge is 0.25 there, not 0.5" in refusal(f"{VISITS.replace('0.25', '0.5')} --out pieces")
    monkeypatch.delenv("FMC_METHODS")
    assert "has no method 'visits'" in refusal("fmc status pieces")


def test_it_is_a_case_of_a_config_with_a_place_in_the_report():
    Path("mine.yaml").write_text(CONFIG)
    run("fmc run mine.yaml")
    rows = table("results/scan.tsv")
    assert [(row["window"], row["converged"]) for row in rows] == [("4", "true"), ("6", "true")]
    for row in rows:
        assert_binomial(f"results/{row['folder']}", int(row["window"]), 0.5)
        assert abs(float(row["ln_all"]) - int(row["window"]) * np.log(0.25)) < SIGMAS * float(
            row["ln_all_err"]
        )
    report = Path("results/report.html").read_text(encoding="utf-8")
    assert "Visits below an edge</h2>" in report and report.count("ln p(n) = ") == 4
    assert "2 done" in run("fmc status results").stdout


def test_no_code_outside_a_methods_folder_names_one(monkeypatch):
    """Import-linter holds the imports. This looks for a method's name, or its folder's, as a string."""
    monkeypatch.delenv("FMC_METHODS")
    package = ROOT / "fmc_core"
    names = {*registry.names(), "tilted", "tilts", "leg"}
    for file in package.rglob("*.py"):
        if not (file.is_relative_to(package / "methods") or file == Path(registry.__file__)):
            nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
            assert not names & {node.value for node in nodes if isinstance(node, ast.Constant)}, file
