"""Input as people write it, and as they get it wrong."""

import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, refusal, run

import fmc_core as fmc
from fmc_core.analysis.labels import with_error
from fmc_core.planning.config import read_config
from fmc_core.planning.plan import make_plan
from fmc_core.planning.schema import schema
from fmc_core.settings.values import exact_decimal
from fmc_core.summaries.readable import markdown_table

CLEAN = "uniform_samples: 10000000\ncases:\n  - N: [2]\n    t_max: [8]\n    params: {B: [0.3]}\n"


def commands(content):
    Path("config.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    plan = make_plan(read_config([Path("config.yaml")], {}))
    return {folder: (each.goal, each.arguments) for folder, each in plan.runs.items()}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("10000000", "1e7"),
        CLEAN.replace("10000000", "10_000_000"),
        CLEAN.replace("10000000", "'1.0E+7'"),
        "\ufeff" + CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("[", "").replace("]", ""),
        CLEAN.replace("  - ", "    "),
        CLEAN.replace("[8]", "[08, 8.0]").replace("[2]", "2..2").replace("0.3", ".30"),
        f"```yaml\n{CLEAN}```\n",
        ("# Hénon\n" + CLEAN).encode("cp1252"),
        CLEAN + "paper:\n",
        "# nothing nested\nN: 2\nt_max: 8\naccount:\n",
    ],
)
def test_a_messy_config_equals_the_clean_one(content):
    assert commands(content) == commands(CLEAN)


def test_a_parameter_keeps_every_digit():
    digits = "0.3000000000000000000000000001"
    assert all(f"--param=B={digits}" in words for _, words in commands(CLEAN.replace("0.3", digits)).values())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("t_max", "tmax"), "did you mean 't_max'"),
        (CLEAN + "round_trip: 5\n", "did you mean 'round_trips'"),
        (CLEAN + "paper: {roundtrips: 5}\n", "did you mean 'round_trips'"),
        (CLEAN.replace("B:", "b:"), "did you mean 'B'"),
        (CLEAN + "map: hennon\n", "did you mean 'henon'"),
        (CLEAN + "uniform_samples: 5\n", "line 6: 'uniform_samples' is given twice"),
        (CLEAN.replace("[2]", "0"), "N must be a whole number from 1"),
        (CLEAN.replace("[8]", "[]"), "at least one value"),
        (CLEAN.replace("[8]", "[8"), "config.yaml line"),
        (CLEAN.replace("0.3", ".nan"), "finite number"),
        (CLEAN + "ranks: many\n", "ranks must be a whole number"),
        ("N: 2\n", "t_max is missing"),
        ("", "is empty"),
        (CLEAN.replace("[0.3]", "[0,3, 0,4]"), "line 5: 0,3 may be one number or two"),
        ("t_max: 8\nparams:\n  B: 0,3\n", "with a decimal point"),
        (CLEAN.replace("  - N", "\t- N"), "line 3 is indented with a tab"),
        ((CLEAN + "out: Hénon\n").encode("cp1252"), "line 6 is not in UTF-8"),
    ],
)
def test_a_wrong_config_is_explained(content, cause):
    with pytest.raises(fmc.FmcError, match=cause):
        commands(content)


@pytest.mark.parametrize("preset", ["quick", "paper", "cluster"])
def test_every_preset_can_be_estimated(preset):
    assert "core-hours in all" in run(f"fmc estimate {preset}").stdout


def test_the_schema_is_that_of_the_settings():
    """To renew it: python -m fmc_core.planning.schema > workflow/schemas/config.schema.json"""
    assert json.loads((ROOT / "workflow/schemas/config.schema.json").read_text()) == schema()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--map henon --param N=0 --t-max 9", "N must be a whole number from 1 to 1000"),
        ("--map henon --param N=1001 --t-max 9", "N must be a whole number from 1 to 1000"),
        ("--map henon --t-max 100001", "t_max must be less than or equal to 100000"),
        ("--map henon --param N=1000 --t-max 100000", "GB"),
        ("--map henon --t-max 5 --t-min 5", "must be above t_min"),
        ("--map henon --param B=nan --t-max 9", "B must be a finite"),
        ("--map henon --t-max nan", "t_max must be a whole number"),
        ("--map henon --param B --t-max 9", "NAME=VALUE"),
        ("--map tent --param a=2 --param b=2 --t-max 9", "no hole"),
        ("--map henon --param N=1 --param A_N=-3 --t-max 30 --moves isotropic", "out of reach"),
        ("--map henon --param N=1000 --t-max 9", "out of reach"),
        ("--map henon --t-max 100 --engine exact --bits 64", "64 bits are too few"),
        ("--map henon --t-max 9 --moves fast", "'auto', 'isotropic' or 'endpoint'"),
        ("--map henon --t-max 9 --weights nowhere", "cannot read nowhere"),
        ("--map henon --tmax 9", "--t-max"),
        ("--map nothing.py:f --t-max 9", "no file nothing.py"),
    ],
)
def test_a_wrong_command_gets_one_line_and_leaves_nothing(flags, cause):
    assert cause in refusal(f"fmc sample {flags} --quiet --out run")
    assert not Path("run").exists()


@pytest.mark.parametrize("command", ["status", "orbits", "plot"])
def test_a_folder_without_a_run(command):
    assert "no run in" in refusal(f"fmc {command} .")


def test_a_bar_on_a_terminal_and_lines_in_a_log():
    flags = ["sample", "--map", "tent", "--t-max", "12", "--moves", "isotropic", "--out"]
    log = run(["fmc", *flags, "logged"]).stderr
    assert "refinement 1" in log and "production" in log and "\x1b" not in log
    reader, terminal = pty.openpty()
    environment = {"FMC_CACHE_DIR": os.environ["FMC_CACHE_DIR"], "TERM": "xterm", "COLUMNS": "120"}
    job = subprocess.Popen(
        [sys.executable, "-m", "fmc_core", *flags, "shown"], stderr=terminal, env=environment
    )
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # Linux ends a terminal's output with an error
        while chunk := os.read(reader, 4096):
            shown += chunk
    assert job.wait() == 0
    assert "━" in shown.decode() and b"round trips" in shown


@given(st.decimals(allow_nan=False, allow_infinity=False, min_value=-(10**30), max_value=10**30, places=40))
def test_each_decimal_has_one_exact_spelling(number):
    assert Decimal(exact_decimal("x", number)) == number
    assert exact_decimal("x", f"{number:e}") == exact_decimal("x", f" {number:f} ")


@given(st.floats(-1e6, 1e6), st.floats(1e-8, 1e3))
def test_rounding_hides_only_a_twentieth_of_the_error(value, error):
    shown, shown_error = map(float, with_error(value, error).split(" ± "))
    assert max(abs(shown - value), abs(shown_error - error)) <= 0.06 * error


@given(st.text())
def test_text_cannot_break_a_table(text):
    lines = markdown_table([{"name": text, "value": "1"}]).rstrip("\n").split("\n")
    assert len(lines) == 3
    assert re.sub(r"\\.", "", lines[2]).count("|") == 3
