"""The endpoint move's growth with t_max, and orbits of t = 1,000. About 15 minutes on two cores."""

import math
import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import henon, show

import fmc_core as fmc

ROUND_TRIPS = {4: {128: 40, 64: 64, 32: 100, 16: 200}, 8: {64: 12, 32: 24, 16: 48}}


def endpoint(sites, t_max):
    effort = {"round_trips": ROUND_TRIPS[sites][t_max], "learning_round_trips": 14, "walkers": 2}
    run = henon(sites, t_max, moves="endpoint", **effort)
    row = {"N": sites, "t_max": t_max, "round trips": run.round_trips}
    return row | {
        "steps a trip": run.steps / run.round_trips,
        "CPU s a trip": run.cpu_seconds / run.round_trips,
    }


def thousand(map):
    with tempfile.TemporaryDirectory() as folder:
        run = fmc.sample(
            map,
            t_max=1000,
            round_trips=32 if map == "henon" else 200,
            learning_round_trips=16,
            walkers=4,
            out=folder,
        )
        (orbit,) = fmc.orbits(folder, count=1)
    exact = math.log(5 / 12) + 999 * math.log(7 / 12) if map == "tent" else None
    row = {
        "map": map,
        "ln ρ": f"{run.ln_rho[-1]:.2f} ± {run.ln_rho_err[-1]:.2f}",
        "exact": exact and f"= {exact:.2f}",
    }
    row |= {"converged": run.converged, "CPU s a trip": run.cpu_seconds / run.round_trips}
    return row | {"certified t": orbit["t"], "bits": orbit["bits"]}


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        series = [
            [pool.submit(endpoint, sites, t_max) for t_max in ROUND_TRIPS[sites]] for sites in ROUND_TRIPS
        ]
        deep = [pool.submit(thousand, map) for map in ("henon", "tent")]
        for futures in series:
            rows = [future.result() for future in futures]
            t_max, steps, trips = np.array(
                [[row[name] for name in ("t_max", "steps a trip", "round trips")] for row in rows]
            ).T
            # A round trip's length varies by about 0.6 of its mean.
            fit, covariance = np.polyfit(
                np.log(t_max), np.log(steps), 1, w=np.sqrt(trips) / 0.6, cov="unscaled"
            )
            show(
                f"--moves endpoint: steps grow as t_max^({fit[0]:.2f} ± {covariance[0, 0] ** 0.5:.2f})", rows
            )
        show("t_max = 1,000", [future.result() for future in deep])
