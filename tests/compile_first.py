"""Compiles the kernels that most tests need, each once. Workers and ranks that met one together would all
compile it, for five to ten seconds. With a warm cache this takes a few seconds."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import conftest  # noqa: F401  # it chooses the cache

import fmc_core as fmc

SCORE = f"{Path(__file__).parents[1] / 'benchmarks/rare.py'}:total"
RUNS = [
    ("extremes", "closed_tent", {"horizon": 4, "score": SCORE, "threshold": 0.5}),
    ("tilt", "henon", {"horizon": 4, "betas": 1}),
    ("tilt", "tent", {"horizon": 4, "betas": 1}),  # one coordinate has a kernel of its own
    ("sample", "heiles", {"t_max": 4, "moves": "isotropic"}),
    ("sample", "tent", {"t_max": 4, "moves": "isotropic"}),
]


def perform(method, map, settings):
    getattr(fmc, method)(map, walkers=2, round_trips=2, **settings)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(perform, *zip(*RUNS, strict=True)))
