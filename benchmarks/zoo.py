"""Default runs on 200 piecewise-linear maps and 120 smooth, singular or driven systems, with known answers.

It takes about 20 minutes on two cores, but linear system 124 goes on learning until its process is sent
SIGTERM. `python benchmarks/zoo.py linear|smooth FIRST END` takes others.
It fails if any result of a converged run is over 5 errors off, or if too few converge.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import markov
import numpy as np
import smooth
from common import show

import fmc_core as fmc

WORST_ALLOWED = 5
LEAST_CONVERGED = {"linear": 0.9, "smooth": 0.85}  # of the systems with one saddle
QUANTITIES = ("ln ρ", "never escaping", "κ, on its levels", "κ", "exponents", "λ(t)", "dimension")
QUANTITIES += ("ln Z", "mean S", "P", "P′", "rate function")
_DIGITS = 1e-7  # of the answers


def deviation(values, errors, exact):
    """The worst, in standard errors. What is withheld is never wrong, and a limit that has none always is."""
    if values is None:
        return 0.0
    if exact is None:
        return np.inf
    values, errors, exact = (np.array(each, float, ndmin=1) for each in (values, errors, exact))
    is_judged = ~np.isnan(values + errors) & (values != exact)
    gaps = np.abs(values[is_judged] - exact[is_judged])
    return np.max(gaps / np.hypot(errors[is_judged], _DIGITS), initial=0)


def formula(exponents, kappa):
    """The dimension of Hunt, Ott and Yorke, written apart from fmc's."""
    dimension = exponents.count(0)
    for sign in (1, -1):
        entropy = sum(rate for rate in exponents if rate > 0) - kappa
        for rate in sorted(sign * rate for rate in exponents if sign * rate > 0):
            dimension, entropy = dimension + np.clip(entropy / rate, 0, 1), max(entropy - rate, 0)
    return dimension


def _sampled(known, seed, never_escaping=0.0):
    run = fmc.sample(known.system, t_max=known.t_max, seed=seed)
    ln_rho, dimension = known.ln_rho[: known.t_max], known.dimension
    if not known.is_typical and known.exponents:
        dimension = formula(known.exponents, known.kappa)
        assert dimension >= (known.dimension or 0)
    found = {
        "ln ρ": deviation(run.ln_rho, run.ln_rho_err, ln_rho),
        "never escaping": deviation(
            run.never_escaping_fraction, run.never_escaping_fraction_err, never_escaping
        ),
        "κ": deviation(run.kappa, run.kappa_err, known.kappa),
        "exponents": deviation(run.lyapunov_spectrum, run.lyapunov_spectrum_err, known.exponents),
        "dimension": deviation(run.information_dimension, run.information_dimension_err, dimension),
    }
    if run.kappa is not None:
        levels = np.arange(run.kappa_levels[0], run.kappa_levels[1] + 1)
        levels = levels[np.isfinite(ln_rho[levels - 1])]
        slope = -np.polyfit(levels, ln_rho[levels - 1], 1)[0] / run.summary.get("interval", 1)
        found["κ, on its levels"] = deviation(run.kappa, run.kappa_err, slope)
    if known.finite_time is not None:
        found["λ(t)"] = max(
            deviation(run.lyapunov[f"lambda_{i}"], run.lyapunov[f"lambda_{i}_err"], exact[: known.t_max])
            for i, exact in enumerate(known.finite_time.T, 1)
        )
    return run, found, run.kappa is not None


def _tilted(known, seed):
    system, horizon, beta, operator = known
    run = fmc.tilt(system, horizon=horizon, betas=[beta], seed=seed)
    pressure, slope = operator.pressure(beta), operator.exponent(beta)
    columns = {
        "ln Z": (run.partition, "ln_z", operator.ln_z(beta, horizon)[1:]),
        "mean S": (run.partition, "mean_sum", operator.mean_sum(beta, horizon)[1:]),
        "P": (run.pressure, "pressure", pressure),
        "P′": (run.pressure, "slope", slope),
        "rate function": (run.pressure, "rate", beta * slope - pressure),
    }
    found = {
        name: deviation(table[column], table[f"{column}_err"], exact)
        for name, (table, column, exact) in columns.items()
    }
    return run, found, bool(np.isfinite(run.pressure["pressure"][0]))


def _linear(number):
    """The slowest saddle gives the limits."""
    family, exact, t_max = markov.specimen(number)
    kappa, exponents = next(saddle for saddle in exact.saddles if saddle[0] > 1e-9)
    known = smooth.Escaping(exact.map, t_max, exact.ln_rho(t_max), kappa, exponents, is_typical=False)
    lasting = (exact.volumes @ np.linalg.matrix_power(exact.moves, 10_000)).sum()
    return family, known, len(exact.saddles), lasting


def specimen(kind, number):
    return _linear(number) if kind == "linear" else (*smooth.specimen(number), 1, 0)


def trial(kind, number):
    family, known, saddles, lasting = specimen(kind, number)
    row = {"system": number, "family": family, "depth": known[1], "saddles": saddles}
    try:
        is_tilted = isinstance(known, smooth.Weighed)
        run, found, has_rate = _tilted(known, number) if is_tilted else _sampled(known, number, lasting)
    except fmc.FmcError as error:
        return row | {"converged": False, "has a rate": False, "worst": 0.0, "why not": str(error)}
    row |= {
        "converged": run.converged,
        "has a rate": run.converged and has_rate,
        "worst": max(found.values()),
    }
    return row | found | {"why not": "; ".join(run.why_not_converged)}


def complaints(kind, rows):
    single = [row["converged"] for row in rows if row["saddles"] == 1]
    found = [
        f"wrong, but converged: {row}" for row in rows if row["converged"] and row["worst"] > WORST_ALLOWED
    ]
    if np.mean(single) < LEAST_CONVERGED[kind]:
        found.append(f"only {sum(single)} of {len(single)} systems with one saddle converged")
    return found


def tally(name, rows):
    counts = {"family": name, "systems": len(rows), "one saddle": sum(row["saddles"] == 1 for row in rows)}
    counts["of those converged"] = sum(row["converged"] for row in rows if row["saddles"] == 1)
    counts |= {what: sum(row[what] for row in rows) for what in ("converged", "has a rate")}
    judged = {what: [row[what] for row in rows if row["converged"] and what in row] for what in QUANTITIES}
    return counts | {what: round(max(found), 1) for what, found in judged.items() if found}


def survey(kind, numbers):
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(trial, [kind] * len(numbers), numbers))
    notable = [
        row | {"why not": row["why not"][:70]} for row in rows if not row["converged"] or row["worst"] > 4
    ]
    show("Unconverged, or over 4 errors off", notable)
    families = sorted({row["family"] for row in rows})
    tallies = [tally(name, [row for row in rows if row["family"] == name]) for name in families]
    show(f"The {kind} zoo, with the worst deviations of converged runs", [*tallies, tally("all", rows)])
    return complaints(kind, rows)


if __name__ == "__main__":
    asked = {"linear": range(200), "smooth": range(120)}
    if sys.argv[1:]:
        asked = {sys.argv[1]: range(*map(int, sys.argv[2:])) if sys.argv[2:] else asked[sys.argv[1]]}
    sys.exit("\n".join(found for kind in asked for found in survey(kind, asked[kind])) or None)
