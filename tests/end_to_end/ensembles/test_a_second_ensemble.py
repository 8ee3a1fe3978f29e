"""Wang-Landau, merging, MPI, checkpoints and error bars must not depend on what a level means."""

from pathlib import Path

import numpy as np
import pytest
from support import SIGMAS, run
from survival import BETA, HORIZON

from fmc_core.analysis.levels import measure_levels
from fmc_core.storage.checkpoints import read_run

SCRIPT = Path(__file__).with_name("survival.py")


def test_weighted_survivors_of_the_tent_map():
    run(["python", SCRIPT, "whole", 4000])
    levels = measure_levels(read_run(Path("whole")))
    weights = (3 ** (-1 - BETA) + 4 ** (-1 - BETA)) ** np.arange(1, HORIZON + 1)
    found, errors = levels.ln_share.value[1:], levels.ln_share.error[1:]
    assert errors.max() < 0.04
    assert (np.abs(found - np.log(weights / weights.sum())) < SIGMAS * errors).all()
    assert levels.flatness.value[1:] == pytest.approx(1 / HORIZON, rel=0.35)

    run(["mpiexec", "-n", 2, "python", SCRIPT, "extended", 1000])
    run(["python", SCRIPT, "extended", 4000])
    assert np.array_equal(measure_levels(read_run(Path("extended"))).visits, levels.visits)
