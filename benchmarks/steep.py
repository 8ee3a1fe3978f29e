"""Whether short, deep runs of the endpoint move are biased on a steep tent, whose saddle touches the box.

About 30 minutes on two cores.
"""

import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import show

import fmc_core as fmc

SEEDS, SLOPE, T = 48, 25, np.arange(1, 231)
EXACT = math.log(1 - 2 / SLOPE) + (T - 1) * math.log(2 / SLOPE)


def one_seed(seed):
    weights = {"t": T, "ln_rho": EXACT, "ln_sigma": (1 - T) * math.log(SLOPE)}
    settings = {"t_max": len(T), "weights": weights, "moves": "endpoint", "walkers": 2, "round_trips": 32}
    run = fmc.sample("tent", params={"a": SLOPE, "b": SLOPE}, seed=seed, **settings)
    deviations = (run.ln_rho - EXACT) / run.ln_rho_err
    return run.ln_rho[-1] - EXACT[-1], deviations[-1], np.abs(deviations).max(), run.converged


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        bias, deviation, worst, converged = np.array(list(pool.map(one_seed, range(SEEDS)))).T
    row = {"seeds": SEEDS, "converged": int(converged.sum()), "bias of ln ρ(t_max)": bias.mean()}
    row |= {"its error": bias.std(ddof=1) / SEEDS**0.5, "rms deviation": np.sqrt(np.mean(deviation**2))}
    show("Deviations are in standard errors", [row | {"worst of any level": worst.max()}])
