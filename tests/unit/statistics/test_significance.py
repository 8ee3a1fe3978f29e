"""The witness's tests, on numbers whose law is known."""

import numpy as np

from fmc_core.methods.escape_time.thresholds import WIDEST_SPLITTING
from fmc_core.statistics import significance
from fmc_core.statistics.thresholds import LARGEST_DEVIATION


def test_counts_are_judged_fairly_however_few():
    rng, shares = np.random.default_rng(0), np.r_[0, 0.5 ** np.arange(1, 41), 0.5**40]
    claim = significance.Shares(np.array([shares] * 3), np.zeros(42))
    worst = [significance.worst_mismatch(claim, rng.multinomial(10**4, shares)).deviation for _ in range(500)]
    assert 3 < max(worst) < LARGEST_DEVIATION
    counts = rng.multinomial(10**4, shares)
    counts[35] = 3
    mismatch = significance.worst_mismatch(claim, counts)
    assert mismatch.deviation > LARGEST_DEVIATION and mismatch.first <= 35 <= mismatch.last


def test_imbalance_is_judged_fairly_whatever_the_tails():
    jumps = np.random.default_rng(0).standard_cauchy((500, 64, 20)).round().clip(-20, 20)
    assert max(significance.worst_imbalance(each)[0] for each in jumps) < LARGEST_DEVIATION
    jumps[0, :, 9] -= 30
    assert significance.worst_imbalance(jumps[0]) > (LARGEST_DEVIATION, 8)


def test_a_few_lognormal_estimates_are_judged_fairly():
    logs = WIDEST_SPLITTING * np.random.default_rng(0).standard_normal((2000, 16))
    truth = WIDEST_SPLITTING**2 / 2
    found = np.array([significance.lognormal_deviation(each, truth, 0.1)[0] for each in logs])
    assert found.max() < LARGEST_DEVIATION and abs(np.mean(found > 1.96) - 0.05) < 0.03
    assert significance.lognormal_deviation(logs[0] / 5, 2.0, 0.1)[0] > LARGEST_DEVIATION


def test_walkers_that_differ_are_noticed():
    samples, owners = np.random.default_rng(0).standard_normal((500, 64)), np.arange(64) // 8
    deviations = np.array([significance.walker_disagreement(each, owners) for each in samples])
    assert abs(np.mean(deviations > 1.96) - 0.05) < 0.03
    assert significance.walker_disagreement(samples[0] + 3 * (owners == 2), owners) > 4
    assert significance.walker_disagreement(samples[0], np.arange(64)) is None
    assert significance.walker_disagreement(np.r_[samples[0], 20], np.r_[owners, 8]) == deviations[0]
