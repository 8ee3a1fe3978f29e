"""Configs as people write them, and as they get them wrong."""

import json
from pathlib import Path

import pytest
from support import ROOT

import fmc_core as fmc
from fmc_core.pipeline.planning.config import read_config
from fmc_core.pipeline.planning.plan import make_plan
from fmc_core.pipeline.planning.schema import schema
from fmc_core.runtime.task import unpack

CLEAN = "uniform_samples: 10000000\ncases:\n  - N: [2]\n    t_max: [8]\n    params: {B: [0.3]}\n"


def commands(content):
    Path("config.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    plan = make_plan(read_config([Path("config.yaml")], {}))
    return {folder: (each.goal, each.settings) for folder, each in plan.runs.items()}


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
    assert {each.params["B"] for _, each in commands(CLEAN.replace("0.3", digits)).values()} == {digits}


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


def test_the_schema_is_that_of_the_settings():
    """To renew it: python -m fmc_core.pipeline.planning.schema > workflow/schemas/config.schema.json"""
    assert json.loads((ROOT / "workflow/schemas/config.schema.json").read_text()) == schema()


@pytest.mark.parametrize(
    ("given", "values"),
    [("[3, 5]", ["[3,5]"]), ("[[3, 5], [4, 6.0]]", ["[3,5]", "[4,6]"]), ("'[3, 5]'", ["[3,5]"])],
)
def test_an_array_parameter_is_one_value_or_a_scan(given, values):
    Path("ring.py").write_text(
        "import fmc_core\n@fmc_core.open_map(box=[(0, 1)] * 2, r=[3, 4])\ndef ring(x, r):\n    return r * x\n"
    )
    Path("ring.yaml").write_text(f"map: ring.py:ring\nt_max: 4\nparams:\n  r: {given}\n")
    plan = make_plan(read_config([Path("ring.yaml")], {}))
    assert [unpack(case.run.task).system.params["r"] for case in plan.cases] == values


def test_cases_whose_short_digests_collide_keep_folders_of_their_own(monkeypatch):
    monkeypatch.setattr("fmc_core.pipeline.planning.cases.DIGEST_LENGTH", 1)
    plan = make_plan(read_config([], {"map": "tent", "t_max": 4, "params": {"a": "3..22"}}))
    assert (len(plan.cases), len(plan.runs)) == (20, 40)


def test_a_map_edited_while_it_is_planned_stays_as_it_was():
    source = "import fmc_core\n@fmc_core.open_map(box=[(0, 1)] * {}, r=3)\ndef f(x, r):\n    return r * x\n"
    Path("mine.py").write_text(source.format(2))
    config = read_config([], {"map": "mine.py:f", "t_max": 4, "params": {"r": [3, 4]}})
    plan = make_plan(config, lambda _: Path("mine.py").write_text(source.format(3)))
    assert [case.run.size.dimension for case in plan.cases] == [2, 2]
