"""How often the 95% intervals hold the reference, over 200 seeds of a default run. About 4 minutes."""

import csv
import math
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import show

import fmc_core as fmc

SEEDS = 200


def brute_force(sites, t):
    with open(Path(__file__).parents[1] / "tests/data/henon_uniform.tsv") as file:
        (row,) = (
            row
            for row in csv.DictReader(file, delimiter="\t")
            if (row["N"], row["t"]) == (str(sites), str(t))
        )
    return math.log(int(row["count"]) / int(row["draws"]))


def cases():
    """Name, map, parameters, t_max, and the references for ln ρ(t_max) and κ.

    Hénon's depths are those at which brute force is still much more precise than one run.
    """
    yield "tent", "tent", {}, 40, math.log(5 / 12) + 39 * math.log(7 / 12), math.log(12 / 7)
    binary = math.log(1 / 4) + 59 * math.log(3 / 4), math.log(4 / 3)
    yield "tent (2, 4)", "tent", {"a": 2, "b": 4}, 60, *binary
    yield "Hénon N = 1", "henon", {"N": 1}, 20, brute_force(1, 20), 0.72885654
    yield "Hénon N = 2", "henon", {"N": 2}, 14, brute_force(2, 14), 1.062


def one_seed(map, params, t_max, seed):
    run = fmc.sample(map, params=params, t_max=t_max, seed=seed)
    return run.ln_rho[-1], run.ln_rho_err[-1], run.kappa, run.kappa_err, run.converged


if __name__ == "__main__":
    rows = []
    for name, *arguments, ln_rho, kappa in cases():
        with ProcessPoolExecutor(2) as pool:
            futures = [pool.submit(one_seed, *arguments, seed) for seed in range(SEEDS)]
            found = np.array([future.result() for future in futures], float).T
        for quantity, reference, (values, errors) in (("ln ρ", ln_rho, found[:2]), ("κ", kappa, found[2:4])):
            deviations = (values - reference) / errors
            row = {"map": name, "t_max": arguments[2], "of": quantity}
            row |= {"covered, %": 100 * np.mean(np.abs(deviations) < 1.96)}  # a missing κ counts as a miss
            rows.append(row | {"mean deviation": np.nanmean(deviations), "its spread": np.nanstd(deviations)})
            rows[-1]["unconverged"] = int(SEEDS - found[4].sum())
    show("Coverage; deviations are in standard errors", rows)
