"""κ and ρ(237) of two coupled Hénon maps by a method that shares no code with fmc. About a minute.

A population is iterated, and those that escape are replaced by copies of survivors. A little noise
lets the copies part; the result must not depend on its size.
"""

import numpy as np
from common import show

POPULATION, T_MAX, TRANSIENT = 500_000, 237, 20
A = np.array([[3.0], [5.0]])


def ln_survivals(noise, seed):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-4, 4, (2, 2, POPULATION))
    for _ in range(T_MAX):
        x, y = A - x * x + 0.3 * y + 0.4 * (x - x[::-1]), x
        survivors = np.flatnonzero((np.abs(x) <= 4).all(axis=0))
        yield np.log(len(survivors) / POPULATION)
        chosen = np.resize(rng.permutation(survivors), POPULATION)
        x, y = x[:, chosen] + noise * rng.uniform(-1, 1, (2, POPULATION)), y[:, chosen]


if __name__ == "__main__":
    rows = []
    for noise in (0.1, 0.03):
        runs = np.array([list(ln_survivals(noise, seed)) for seed in range(4)])
        kappa = -runs[:, TRANSIENT:].mean(axis=1)
        log10_rho = (runs[:, :-1].sum(axis=1) + np.log1p(-np.exp(-kappa))) / np.log(10)
        row = {"noise": noise, "κ": f"{kappa.mean():.5f} ± {kappa.std(ddof=1) / 2:.5f}"}
        rows.append(row | {"log10 ρ(237)": f"{log10_rho.mean():.3f} ± {log10_rho.std(ddof=1) / 2:.3f}"})
    show("Cloning, 4 seeds each", rows)
