"""κ of two coupled Hénon maps by a method that shares no code with fmc. About 3 minutes on two cores.

A population is iterated, and those that escape are replaced by copies of survivors. A little noise
lets the copies part. Less of it disturbs κ less, but leaves fewer distinct orbits.
"""

from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
from common import show

POPULATION, ITERATIONS, TRANSIENT, SEEDS = 10_000_000, 120, 20, 8


@numba.njit
def escape_rate(noise, rng):
    parents, survivors = rng.uniform(-4, 4, (POPULATION, 4)), np.empty((POPULATION, 4))
    count, total = POPULATION, 0.0
    for n in range(ITERATIONS):
        alive, phase, spacing = 0, rng.random(), count / POPULATION
        for copy in range(POPULATION):
            x_1, x_2, y_1, y_2 = parents[int((copy + phase) * spacing)]
            x_1, x_2 = x_1 + noise * (2 * rng.random() - 1), x_2 + noise * (2 * rng.random() - 1)
            first = 3 - x_1 * x_1 + 0.3 * y_1 + 0.4 * (x_1 - x_2)
            second = 5 - x_2 * x_2 + 0.3 * y_2 + 0.4 * (x_2 - x_1)
            survivors[alive] = first, second, x_1, x_2
            alive += max(abs(first), abs(second)) <= 4
        parents, survivors, count = survivors, parents, alive
        total -= np.log(alive / POPULATION) * (n >= TRANSIENT)
    return total / (ITERATIONS - TRANSIENT)


def one_seed(noise, seed):
    return escape_rate(noise, np.random.Generator(np.random.SFC64(seed)))


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for noise in (0.03, 0.01):
            rates = np.array(list(pool.map(one_seed, [noise] * SEEDS, range(SEEDS))))
            found = f"{rates.mean():.5f} ± {rates.std(ddof=1) / SEEDS**0.5:.5f}"
            show("Cloning", [{"noise": noise, "κ": found}])
