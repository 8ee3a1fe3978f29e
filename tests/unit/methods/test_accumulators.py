import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fmc_core.methods.tilted.accumulators import STRIDE, TAKEN, Accumulators


@given(st.integers(0, 2000))
def test_samples_are_thinned_evenly(steps):
    ledger = Accumulators.blank(1, 2, 1, walkers=10_000)
    ledger.tail_totals[:] = -np.inf, np.inf  # so that no orbit is copied, which only kernels can do
    for step in range(1, steps + 1):
        ledger.sample(None, None, 1, step, 0)
    taken, stride = ledger.thinning[[TAKEN, STRIDE]]
    assert ledger.samples[:taken, 0].tolist() == list(range(stride, steps + 1, stride))
    assert taken >= min(steps, len(ledger.samples) // 2)
