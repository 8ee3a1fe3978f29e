"""What a CPU second buys: the variance of ln ρ(t_max) over seeds, times production's CPU time.

`spread.py [yardstick | windows]`. About 6 and 7 minutes on two cores.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np
from common import henon, show, yardstick, yardstick_program

from fmc_core.methods.escape_time.moves import window_tuning

# Seeds, the yardstick's seconds, and our round trips.
CASES = {(2, 45): (60, 0.5, 200), (2, 237): (12, 10, 48), (15, 16): (12, 12, 32)}
WINDOWED = {(15, 16): 24, (4, 64): 24}  # seeds


def one_seed(case, seed):
    _, seconds, round_trips = CASES[case]
    c = yardstick(*case, seconds, seed)
    ours = henon(*case, seed=seed, round_trips=round_trips, learning_round_trips=16, walkers=4)
    return c["ln_rho_t_max"], c["cpu_seconds"], ours.ln_rho[-1], ours.cpu_seconds


def against_the_yardstick():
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


def with_or_without(case, seed, has_windows):
    with patch.object(window_tuning, "has_cheap_inner_walks", lambda context: has_windows):
        run = henon(*case, seed=seed, round_trips=32, learning_round_trips=16, walkers=4)
    return run.ln_rho[-1], run.ln_rho_err[-1], run.cpu_seconds, run.round_trips


def windows():
    """A faster round trip must also be worth as much."""
    for case, seeds in WINDOWED.items():
        rows = []
        for has_windows in (False, True):
            with ProcessPoolExecutor(2) as pool:
                found = pool.map(with_or_without, [case] * seeds, range(1, seeds + 1), [has_windows] * seeds)
                ln_rho, errors, seconds, trips = np.array(list(found)).T
            variance = ln_rho.var(ddof=1)
            row = {"windows": has_windows, "mean": ln_rho.mean(), "±": math.sqrt(variance / seeds)}
            row |= {
                "ms a trip": 1e3 * seconds.sum() / trips.sum(),
                "variance × trips": variance * trips.mean(),
            }
            row |= {
                "by error bars": (errors**2 * trips).mean(),
                "variance × CPU s": variance * seconds.mean(),
            }
            rows.append(row)
        show(f"{case}, over {seeds} seeds", rows)


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["yardstick", "windows"]
    if "yardstick" in wanted:
        against_the_yardstick()
    if "windows" in wanted:
        windows()
