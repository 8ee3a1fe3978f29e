"""Laws for how an escape rate depends on a parameter, fitted to ln κ by weighted least squares."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import scipy  # loads its parts at their first use, which planning never makes

from fmc_core.errors import FmcError

RateLaw = Literal["power", "exponential", "super-exponential"]
FORMULAS: dict[RateLaw, str] = {
    "power": "κ = exp(c0) |p − p_c|^γ",
    "exponential": "κ = exp(c0 + c1 p)",
    "super-exponential": "κ = exp(−exp(c0 + c1 p))",
}
_LN_GAPS = np.linspace(-14, 6, 201)  # from the nearest case to p_c, over the range of the scan
Curve = Callable[[np.ndarray], np.ndarray]


class RateFit(NamedTuple):
    coefficients: dict[str, tuple[float, float]]  # with errors, which are widened if the law misses the data
    chi_square: float
    freedom: int
    ln_kappa: Curve

    @property
    def chance(self) -> float:
        """That data which follow the law would miss it by more."""
        return float(scipy.special.chdtrc(self.freedom, self.chi_square))


def fit_rates(
    law: RateLaw, p: np.ndarray, kappa: np.ndarray, errors: np.ndarray, critical: float | None
) -> RateFit:
    """`critical` is p_c, if that is known."""
    ln_kappa, spreads, seeks = np.log(kappa), errors / kappa, law == "power" and critical is None
    if len(set(p)) < (least := 3 + seeks):
        raise FmcError(f"the law needs a converged κ at {least} values at least, and has {len(set(p))}")
    if law == "super-exponential" and ln_kappa.max() >= 0:
        raise FmcError("the law needs every κ to be below 1")
    if critical is not None and p.min() <= critical <= p.max():
        raise FmcError(f"the critical value {critical:g} lies among the cases that have a κ")

    def model(at: np.ndarray, a: float, b: float, found: float | None = critical) -> np.ndarray:
        line = a + b * (at if found is None else np.log(np.abs(at - found)))
        return -np.exp(line) if law == "super-exponential" else line

    def straightened(found: float | None) -> list[float]:
        x = p if found is None else np.log(np.abs(p - found))
        y, sizes = (
            (np.log(-ln_kappa), spreads / ln_kappa) if law == "super-exponential" else (ln_kappa, spreads)
        )
        return np.polyfit(x, y, 1, w=1 / sizes)[::-1].tolist()

    def chi_square(*coefficients: float) -> float:
        return float((((model(p, *coefficients) - ln_kappa) / spreads) ** 2).sum())

    guess = [_critical_value(p, ln_kappa, lambda at: chi_square(*straightened(at), at))] if seeks else []
    best = [*straightened(guess[0] if guess else critical), *guess]
    slopes = _slopes(law, p, best, critical) / spreads[:, None]
    freedom, sizes = len(p) - len(best), np.linalg.norm(slopes, axis=0)
    widening = max(chi_square(*best) / freedom, 1)
    found_errors = np.linalg.norm(np.linalg.pinv(slopes / sizes), axis=1) / sizes * math.sqrt(widening)
    names = ("intercept", "gamma", "critical") if law == "power" else ("intercept", "slope")
    pairs = [*zip(best, found_errors.tolist(), strict=True), (critical or 0.0, 0.0)]
    return RateFit(
        dict(zip(names, pairs, strict=False)), chi_square(*best), freedom, lambda at: model(at, *best)
    )


def _critical_value(p: np.ndarray, ln_kappa: np.ndarray, chi_square: Callable[[float], float]) -> float:
    """It lies beyond the end of the scan at which κ is smaller."""
    edge, side = (p.min(), -1) if ln_kappa[p.argmin()] < ln_kappa[p.argmax()] else (p.max(), 1)

    def at(ln_gap: float) -> float:
        return float(edge + side * max(np.ptp(p) * math.exp(ln_gap), 2 * np.spacing(abs(edge))))

    best = int(np.argmin([chi_square(at(each)) for each in _LN_GAPS]))
    if not 0 < best < len(_LN_GAPS) - 1:
        raise FmcError("the cases show no critical value; give it as critical, or fit another law")
    bounds = _LN_GAPS[[best - 1, best + 1]]
    return at(scipy.optimize.minimize_scalar(lambda each: chi_square(at(each)), bounds=bounds).x)


def _slopes(law: RateLaw, p: np.ndarray, best: list[float], critical: float | None) -> np.ndarray:
    """Of ln κ, by (case, coefficient)."""
    if law != "power":
        factors = np.exp(best[0] + best[1] * p) if law == "super-exponential" else np.ones(len(p))
        return np.transpose([factors, factors * p])
    gaps = p - (best[2] if critical is None else critical)
    return np.transpose([np.ones(len(p)), np.log(np.abs(gaps)), -best[1] / gaps][: len(best)])
