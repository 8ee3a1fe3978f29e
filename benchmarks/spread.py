"""What a CPU second buys: the variance of ln ρ(t_max) over seeds, times production's CPU time.

About 8 minutes on two cores.
"""

import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import henon, show, yardstick, yardstick_program

# Seeds, the yardstick's seconds, and our round trips.
CASES = {(2, 45): (60, 0.5, 200), (2, 237): (12, 10, 48), (15, 16): (12, 12, 32)}


def one_seed(case, seed):
    _, seconds, round_trips = CASES[case]
    c = yardstick(*case, seconds, seed)
    ours = henon(*case, seed=seed, round_trips=round_trips, learning_round_trips=16, walkers=4)
    return c["ln_rho_t_max"], c["cpu_seconds"], ours.ln_rho[-1], ours.cpu_seconds


if __name__ == "__main__":
    for case, (seeds, _, _) in CASES.items():
        yardstick_program(case[0])
        with ProcessPoolExecutor(2) as pool:
            c, c_seconds, ours, our_seconds = np.array(
                list(pool.map(one_seed, [case] * seeds, range(1, seeds + 1)))
            ).T
        kept = np.isfinite(c)  # the yardstick may never reach the top; leaving those out favours it
        costs = c[kept].var(ddof=1) * c_seconds.mean(), ours.var(ddof=1) * our_seconds.mean()
        row = {"N, t_max": str(case), "seeds": seeds, "C's seeds": kept.sum(), "C": costs[0], "fmc": costs[1]}
        row |= {"gain": costs[0] / costs[1], "error factor": math.exp(2 / math.sqrt(seeds - 1))}
        show("Variance × CPU seconds", [row | {"C's mean": c[kept].mean(), "our mean": ours.mean()}])
