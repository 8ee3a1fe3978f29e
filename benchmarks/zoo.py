"""Default runs on 200 random maps with exact answers. About 15 minutes on two cores.

`python benchmarks/zoo.py FIRST END` takes other maps. It fails if a converged run is over 5 errors off, or
if fewer than 90% of the maps with one saddle converge.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import show
from markov import specimen

import fmc_core as fmc

WORST_ALLOWED, LEAST_CONVERGED = 5, 0.9


def trial(number):
    """Deviations are in standard errors. κ is held to the exact slope over its levels, and to its limit."""
    family, exact, t_max = specimen(number)
    row = {"map": number, "family": family, "t_max": t_max, "saddles": len(exact.rates)}
    row |= {"converged": False, "ln ρ": 0.0, "κ": 0.0, "κ, asymptotic": 0.0}
    try:
        run = fmc.sample(exact.map, t_max=t_max, seed=number)
    except fmc.FmcError as error:
        return row | {"why not": str(error)}
    ln_rho = exact.ln_rho(t_max)
    row |= {"converged": run.converged, "why not": "; ".join(run.why_not_converged)}
    row["ln ρ"] = np.nanmax(np.abs(run.ln_rho - ln_rho) / run.ln_rho_err, initial=0)
    if run.kappa is not None:
        levels = np.arange(run.kappa_levels[0], run.kappa_levels[1] + 1)
        levels = levels[np.isfinite(ln_rho[levels - 1])]
        row["κ"] = abs(run.kappa + np.polyfit(levels, ln_rho[levels - 1], 1)[0]) / run.kappa_err
        row["κ, asymptotic"] = (
            abs(run.kappa - next(rate for rate in exact.rates if rate > 1e-9)) / run.kappa_err
        )
    return row


def tally(name, rows):
    converged, single = (
        [row for row in rows if row["converged"]],
        [row for row in rows if row["saddles"] == 1],
    )
    counts = {"family": name, "maps": len(rows), "converged": len(converged), "one saddle": len(single)}
    counts["of those converged"] = sum(row["converged"] for row in single)
    return counts | {
        f"worst {quantity}": max((row[quantity] for row in converged), default=0)
        for quantity in ("ln ρ", "κ", "κ, asymptotic")
    }


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(trial, range(*map(int, sys.argv[1:] or [200]))))
    notable = [
        row for row in rows if not row["converged"] or max(row["ln ρ"], row["κ"], row["κ, asymptotic"]) > 4
    ]
    show("Unconverged, or over 4 errors off", [row | {"why not": row["why not"][:70]} for row in notable])
    families = sorted({row["family"] for row in rows})
    total = tally("all", rows)
    show(
        "The zoo",
        [*(tally(name, [row for row in rows if row["family"] == name]) for name in families), total],
    )
    is_right = max(total["worst ln ρ"], total["worst κ"], total["worst κ, asymptotic"]) <= WORST_ALLOWED
    sys.exit(not (is_right and total["of those converged"] >= LEAST_CONVERGED * total["one saddle"]))
