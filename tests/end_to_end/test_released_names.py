"""What programs and pickles of earlier releases expect to find."""

import pickle
import sys
from pathlib import Path

import numpy as np
from support import run

import fmc_core as fmc


def test_the_api_module_exports_its_functions():
    names = {}
    exec("from fmc_core.api import *", names)
    assert {"sample", "uniform", "tilt", "search", "load", "orbits", "escape_time", "Result"} <= set(names)


def test_pickles_of_earlier_releases_load():
    result = fmc.Result({"map": "tent"}, {"converged": True}, {"t": np.arange(1, 4)})
    for later in ("pressure", "other_tables", "kind", "extent"):
        del vars(result)[later]
    trajectory = fmc.Trajectory({"map": "tent"}, {}, ["x"], np.ones((2, 1)))
    text = pickle.dumps((result, trajectory), protocol=0)
    for new, old in ((fmc.Result, b"result"), (fmc.Trajectory, b"trajectory")):
        text = text.replace(new.__module__.encode(), b"fmc_core.analysis." + old)
    Path("old.pickle").write_bytes(text)
    code = "import pickle; a, b = pickle.load(open('old.pickle', 'rb')); print(a, *a.tables, b)"
    shown = run([sys.executable, "-c", code]).stdout
    assert shown == "<Result of tent, converged = True> density <Trajectory of tent, 2 points>\n"
