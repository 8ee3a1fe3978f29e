"""A run as HDF5, and back."""

import numpy as np
from made_up import learnt

from fmc_core.runtime.storage.hdf5_formats import decode, encode


def test_a_run_comes_back_whole_with_any_moves_tuning():
    run = learnt()
    run.stage.tuning["another_size"], run.stage.shares["another"] = 0.25, [4, 8]
    again = decode(encode(run))
    np.testing.assert_equal(vars(again.stage), vars(run.stage))
    for ours, theirs in zip(again.replicas, run.replicas, strict=True):
        np.testing.assert_equal(ours.walker, theirs.walker)
        assert ours.rng.random() == theirs.rng.random()
    for ours, theirs in zip(again.refinements, run.refinements, strict=True):
        np.testing.assert_equal(ours.ln_rho, theirs.ln_rho)
