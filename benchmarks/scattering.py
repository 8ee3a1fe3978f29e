"""Exits, physical time, basins and events: `scattering.py [known | discs | picture | watching | coverage]`.

It takes about 6 minutes.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import scatterers
from common import show
from rate import compiled, printed_by, timed
from scatterers import BALL, DISCS, HALF_REFLECTING_DISCS, three_discs, timed_tent, two_exits

import fmc_core as fmc
from fmc_core.methods.escape_time.direct_sampling import DirectSampler
from fmc_core.systems.lookup import bind

SEEDS, REPEATS, RAYS, FIRST_FITTED = 100, 15, 3e8, 10
TENTS = {"walk": ((3, 4), (1, 2), (0.9, 0.5)), "direct": ((2.02, 2.02), (1, 3), (1, 0.99))}


def known():
    def row(case, name, value, error, right, right_error=0.0):
        deviation = (value - right) / np.hypot(error, right_error)
        return {
            "case": case,
            "of": name,
            "value": f"{value:.5f} ± {error:.5f}",
            "right": right,
            "deviation": deviation,
        }

    ball, basins = fmc.rate(scatterers.watched_ball), fmc.basins(two_exits)
    relay = fmc.tilt(scatterers.relay, horizon=30, betas=0)
    rows = [
        row("ball", "κ", ball.kappa, ball.kappa_err, *BALL),
        row("relay", "λ", relay["lambda"], relay.lambda_err, 0.143, 0.002),
        row("two_exits", "α", basins.uncertainty_exponent, basins.uncertainty_exponent_err, 0.43950),
    ]
    for system, name, share in ((two_exits, "left", 0.6), ("heiles", "top", 1 / 3)):
        exits = fmc.sample(system, t_max=60).exits
        last = np.flatnonzero(exits["exit"] == name)[-1]
        rows.append(row(name, "share at t = 60", exits["share"][last], exits["share_err"][last], share))
    for R, r, (kappa, each) in ((6, 1, DISCS[6]), (3, 1, DISCS[3]), (6, 0.5, (HALF_REFLECTING_DISCS, None))):
        run, case = (
            fmc.rate(three_discs, params={"R": R, "r": r}, precision=0.001),
            f"discs, R = {R}, r = {r}",
        )
        rows.append(row(case, "κ", run.kappa, run.kappa_err, kappa))
        if each:
            rows.append(row(case, "κ a bounce", run.kappa_per_iteration, run.kappa_per_iteration_err, each))
    show("Known answers", rows)


def discs():
    """The tracer's error is that of a line through ln of its survival curve, over resampled counts."""
    fmc.rate(three_discs)
    runs = [timed(fmc.rate, three_discs, precision=0.001, seed=seed) for seed in range(1, 6)]
    traced = printed_by(compiled("discs.c"), 6, RAYS, 1)
    counts = np.array(traced["counts"])
    times, later = np.arange(len(counts)) / 20, counts[::-1].cumsum()[::-1]
    rows = [{"what": "fmc rate", "seconds": np.mean([seconds for _, seconds in runs])}]
    for least in (100, 10_000):
        fitted = (times >= FIRST_FITTED) & (later >= least)
        again = np.random.default_rng(0).poisson(counts, (400, len(counts)))[:, ::-1].cumsum(axis=1)[:, ::-1]
        errors = -np.polyfit(times[fitted], np.log(again[:, fitted].T), 1)[0] / DISCS[6][0] - 1
        needed = traced["seconds"] * (errors.std() / 0.001) ** 2
        rows.append(
            {"what": f"tracer, line down to {least} rays", "seconds": needed, "off by": errors.mean()}
        )
    late = later[times.searchsorted(FIRST_FITTED)]
    rows.append({"what": "tracer, a million late escapes", "seconds": traced["seconds"] * 1e6 / late})
    show("CPU seconds for κ of the three discs to 0.1%", rows)


def picture():
    rows = []
    for system, params in (("heiles", {}), (scatterers.newton, {}), ("henon", {"N": 1}), ("three_discs", {})):
        pairs = []
        for seed in range(3):
            basins = fmc.basins(system, params=params, zooms=0, pairs=1, seed=seed)
            uniform = fmc.uniform(system, params=params, t_max=200, samples=10**7, seed=seed)
            pairs.append((basins.picture_cpu_seconds, uniform.cpu_seconds / 10))
        drawn, counted = np.min(pairs, axis=0)
        rows.append(
            {"system": basins.settings["map"], "picture": drawn, "uniform": counted, "ratio": drawn / counted}
        )
    show("CPU seconds for a million starts", rows)


def watching():
    rows = []
    for flow in (scatterers.ball, "lorenz", "oscillator", "heiles"):
        system = bind(flow, {})[0]
        samplers, seconds = [DirectSampler(system), DirectSampler(system.watched)], np.zeros((REPEATS, 2))
        for repeat, which in np.ndindex(seconds.shape):
            began = time.process_time()
            counts = samplers[which].count(8192, 40, np.random.default_rng(repeat))
            seconds[repeat, which] = (time.process_time() - began) / (counts @ np.minimum(np.arange(42), 40))
        plain, watched = 1e9 * np.median(seconds, axis=0) / system.steps
        rows.append({"flow": system.name, "plain": plain, "watched": watched, "ratio": watched / plain})
    show("Nanoseconds for a step of the integrator", rows)


def _deviations(case, seed):
    if case == "basins":
        run = fmc.basins(two_exits, seed=seed)
        exact = {"uncertainty_exponent": scatterers.two_exits_exponent()}
    else:
        system, kappa, exponent = timed_tent(*TENTS[case])
        run, exact = fmc.rate(system, seed=seed, precision=0.02), {"kappa": kappa, "lambda": exponent}
    return {name: (run[name] - value) / run[f"{name}_err"] for name, value in exact.items()}, run.converged


def coverage():
    rows = []
    with ProcessPoolExecutor(2) as pool:
        for case in (*TENTS, "basins"):
            runs, converged = zip(*pool.map(partial(_deviations, case), range(SEEDS)), strict=True)
            for name in runs[0]:
                deviations = np.array([each[name] for each in runs])
                rows.append(
                    {
                        "case": case,
                        "of": name,
                        "covered": (np.abs(deviations) < 1.96).sum(),
                        "converged": sum(converged),
                        "mean": deviations.mean(),
                        "worst": np.abs(deviations).max(),
                    }
                )
    show(f"95% intervals over {SEEDS} seeds", rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("known", "discs", "picture", "watching", "coverage"):
        globals()[name]()
