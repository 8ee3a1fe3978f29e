"""Every registered move must reproduce the same known distributions."""

import json
import shutil
from typing import get_args

import pytest
from harness import ALONE, DEEP, MIXED, MOVES, Case, deviation, trials
from support import ROOT, SIGMAS, long, run

from fmc_core.methods.escape_time.settings import Moves


def test_every_choice_is_a_registered_move():
    assert set(get_args(Moves)) - set(MOVES) == {"auto"}


def marked(move, share, case):
    """`make test` runs the default on every case, and each other move on few, since each map is compiled."""
    is_quick = {
        "auto": True,
        "isotropic": case != DEEP,
        "endpoint": case == Case(2, 10, 3000) or (share, case) == (MIXED, DEEP),
        "window": (share, case) == (MIXED, Case(2, 10, 3000)),
    }.get(move, True)
    return (pytest.param if is_quick else long)(move, share, case)


@pytest.mark.parametrize(
    ("move", "share", "case"),
    [marked(*trial) for move in ("auto", *MOVES) for trial in trials(move)],
    ids=str,
)
def test_a_known_distribution(move, share, case):
    assert deviation(move, share, case) < SIGMAS


@pytest.mark.long
@pytest.mark.parametrize("move", ["isotropic", "auto"])
def test_fifteen_henon_maps(move):
    assert deviation(move, ALONE, Case(15, 3, 400)) < SIGMAS


@pytest.mark.parametrize(
    ("file", "term", "broken", "walks"),
    [
        (
            "isotropic.py",
            "= step_length_ratio(ln_shrink, draw, self.tail)",
            "= 0.0",
            [("isotropic", ALONE), ("auto", ALONE)],
        ),
        long(
            "endpoint.py", "math.log(solved.volume_ratio) + ", "", [("endpoint", ALONE), ("endpoint", MIXED)]
        ),
    ],
    ids=["Hastings term", "determinant"],
)
def test_a_broken_acceptance_rule_is_caught(tmp_path, file, term, broken, walks):
    shutil.copytree(ROOT / "fmc_core", "fmc_core")
    source = tmp_path / "fmc_core/methods/escape_time/moves" / file
    code = source.read_text(encoding="utf-8")
    assert code.count(term) == 1
    source.write_text(code.replace(term, broken), encoding="utf-8")
    # By the reference, and by the witness, which has none.
    script = f"from harness import *; print([deviation(*w, Case(2, 10, 3000), False) for w in {walks}])"
    deviations = json.loads(run(["python", "-c", script], PYTHONPATH=str(ROOT / "tests")).stdout)
    assert min(deviations) > SIGMAS
