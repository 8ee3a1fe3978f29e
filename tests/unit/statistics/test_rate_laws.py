import numpy as np
import pytest
from support import SIGMAS

from fmc_core import FmcError
from fmc_core.statistics.rate_laws import fit_rates

P = np.array([1.01, 1.02, 1.04, 1.07, 1.1, 1.15, 1.2])
POWER = 3 * (P - 1.003) ** 1.24


@pytest.mark.parametrize(
    ("law", "p", "kappa", "critical", "exact"),
    [
        ("power", P, POWER, None, {"gamma": 1.24, "critical": 1.003}),
        ("power", -P, POWER, None, {"gamma": 1.24, "critical": -1.003}),
        ("power", P, POWER, 1.003, {"gamma": 1.24, "intercept": np.log(3)}),
        ("exponential", P, np.exp(20 - 25 * P), None, {"intercept": 20, "slope": -25}),
        ("super-exponential", P, np.exp(-np.exp(6 * P - 5)), None, {"intercept": -5, "slope": 6}),
    ],
)
def test_coefficients_scatter_as_their_errors_say(law, p, kappa, critical, exact):
    rng = np.random.default_rng(1)
    fits = [fit_rates(law, p, kappa * rng.normal(1, 0.01, 7), kappa / 100, critical) for _ in range(60)]
    for name, value in exact.items():
        found, errors = np.transpose([fit.coefficients[name] for fit in fits])
        assert abs(found.mean() - value) < SIGMAS * found.std() / 60**0.5
        assert abs(np.log(np.median(errors) / found.std())) < SIGMAS / 120**0.5


def test_a_law_that_misses_has_a_small_chance_and_wide_errors():
    fit, exact = (fit_rates("exponential", P, kappa, kappa / 100, None) for kappa in (POWER, np.exp(-P)))
    assert fit.chance < 1e-9 and fit.coefficients["slope"][1] > 10 * exact.coefficients["slope"][1]


@pytest.mark.parametrize(
    ("law", "cases", "critical", "words"),
    [
        ("power", 3, None, "4 values at least"),
        ("power", 7, 1.05, "lies among the cases"),
        ("super-exponential", 7, None, "below 1"),
    ],
)
def test_what_cannot_be_fitted(law, cases, critical, words):
    with pytest.raises(FmcError, match=words):
        fit_rates(law, P[:cases], 10 * POWER[:cases], POWER[:cases], critical)
