"""A run must not average an observable with an edited version of it."""

import functools
from pathlib import Path

import pytest
from support import run

import fmc_core as fmc

SOURCE = """\
import functools
import numba
import numpy as np
import neighbour

LIMIT, TABLE, OPTIONS, UNUSED = 0.42, np.array([0.43]), {"limit": [0.44]}, 0.1
calls = []

def helper(x, limit=0.45):
    return x < limit

def below(limit):
    return lambda orbit: (orbit < limit).mean()

class Counter:
    scale = 0.51
    def __init__(self, limit):
        self.limit = limit
    def __call__(self, orbit):
        return (self.scale * orbit < self.limit).mean()

def literal(orbit):
    "A docstring."
    return (orbit < 0.41).mean()

def indirect(orbit):
    calls.append(1)
    return np.mean([x < LIMIT or x < TABLE[0] or x < OPTIONS["limit"][0] or helper(x) for x in orbit[:, 0]])

def imported(orbit):
    return (orbit < neighbour.LIMIT).mean()

@numba.njit
def compiled(orbit):
    return (orbit < 0.49).mean()

closure, instance = below(0.46), Counter(0.47)
partial = functools.partial(lambda limit, orbit: (orbit < limit).mean(), 0.48)
"""
NAMES = ["literal", "indirect", "imported", "compiled", "closure", "instance", "partial"]


def fingerprints(source, neighbour="LIMIT = 0.52\n"):
    """In a process of its own, as each job is."""
    Path("mine.py").write_text(source)
    Path("neighbour.py").write_text(neighbour)
    script = (
        "from fmc_core.methods.escape_time.method import METHOD;"
        f"asked = dict(t_max=5, observables=['mine.py:' + name for name in {NAMES}]);"
        "found = METHOD.prepare('tent', {}, asked);"
        "print(*found.fingerprints.values(), sep='\\n')"
    )
    return dict(zip(NAMES, run(["python", "-B", "-c", script]).stdout.splitlines(), strict=True))


def test_each_edit_changes_its_own_observable_alone():
    original = fingerprints(SOURCE)

    def changed(found):
        return {name for name in NAMES if found[name] != original[name]}

    harmless = "# A comment\n\n" + SOURCE.replace("A docstring", "Another").replace("0.1\n", "0.2\n")
    assert changed(fingerprints(harmless)) == set()
    for numbers, names in [
        (["0.41", "0.42", "0.46"], {"literal", "indirect", "closure"}),
        (["0.43", "0.47", "0.48"], {"indirect", "instance", "partial"}),
        (["0.44", "0.49"], {"indirect", "compiled"}),
        (["0.45", "0.51"], {"indirect", "instance"}),
    ]:
        edited = functools.reduce(
            lambda text, number: text.replace(number, number + "00001"), numbers, SOURCE
        )
        assert changed(fingerprints(edited)) == names
    assert changed(fingerprints(SOURCE, "LIMIT = 0.5200001\n")) == {"imported"}


def test_a_small_edit_is_refused_by_name():
    source = "def left(orbit):\n    return (orbit < 0.41).mean()\n"
    settings = {"t_max": 6, "observables": "mine.py:left", "out": "run"}
    Path("mine.py").write_text(source)
    fmc.sample("tent", round_trips=50, **settings)
    before = Path("run/run.h5").read_bytes()
    Path("mine.py").write_text(source.replace("0.41", "0.411"))
    with pytest.raises(fmc.FmcError, match="observable left has been edited"):
        fmc.sample("tent", **settings)
    assert Path("run/run.h5").read_bytes() == before
    Path("mine.py").write_text(source)
    assert fmc.sample("tent", **settings).notes == []


@pytest.mark.long
def test_the_workflow_does_not_keep_an_edited_observables_results():
    Path("mine.py").write_text("def left(orbit):\n    return (orbit < 0.41).mean()\n")
    Path("config.yaml").write_text("map: tent\nt_max: 6\nobservables: mine.py:left\nuniform_samples: 1e4\n")
    run("fmc run config.yaml")
    Path("mine.py").write_text("def left(orbit):\n    return (orbit < 0.411).mean()\n")
    assert "observable left has been edited" in run("fmc run config.yaml", ok=False).stderr
