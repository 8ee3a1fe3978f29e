"""Measures how fast the slowest of some populations decays, which the search for them tells only roughly.

A saddle that decays more slowly than κ takes over at some depth, however little it adds to ρ by t_max.
"""

import math
from functools import partial

import numpy as np

from fmc_core.methods.escape_time.records import Decay
from fmc_core.methods.escape_time.validation.cloning import Clones, bred
from fmc_core.systems.probes.cells import Cells
from fmc_core.systems.probes.population import Population
from fmc_core.systems.protocol import System

_COORDINATES = 8192
_SETTLING, _BATCHES, _BATCH = 48, 12, 8  # generations
_LOG10_SHIFTS = (-2.5, -0.5)
_SHIFTS_BIAS = 0.005  # relative
_ATTRACTING = 0.1  # of κ
_IN_DOUBT, _LARGER = (1.5, 8.0), 8  # a rate so many errors below κ is measured again, by more clones


def _clones(population: Population, cells: Cells, survivors: np.ndarray, count: int) -> np.ndarray:
    """Each is shifted by a small part of the gap between two others of its own cell."""
    labels, rng = cells.labels(survivors), population.rng
    order = np.argsort(labels)
    labels, survivors = labels[order], survivors[:, order]
    chosen = rng.integers(len(labels), size=count)
    start, end = labels.searchsorted(labels[chosen]), labels.searchsorted(labels[chosen], "right")
    first, second = (survivors[:, rng.integers(start, end)] for _ in range(2))
    parents = survivors[:, chosen]
    clones = parents + 10 ** rng.uniform(*_LOG10_SHIFTS, count) * (first - second)
    return np.where(population.in_box(clones) & (cells.labels(clones) == labels[chosen]), clones, parents)


def slowest_decay(
    system: System, populations: list[Clones], kappa: float, rng: np.random.Generator
) -> Decay | None:
    """None if there is no population, or if their pool dies out or falls into an attractor."""
    pooled = [clones.points for clones in populations if clones.rate > _ATTRACTING * kappa]
    if not pooled:
        return None
    population, points = Population(system, rng), np.concatenate(pooled, axis=1)
    size = max(_COORDINATES // system.dimension, 256)
    found = _measured(population, points, size, kappa)
    if found and _IN_DOUBT[0] < (kappa - found["rate"]) / found["error"] < _IN_DOUBT[1]:
        return _measured(population, points, _LARGER * size, kappa) or found
    return found


def _measured(population: Population, points: np.ndarray, size: int, kappa: float) -> Decay | None:
    clone, turns = partial(_clones, population, Cells(population.system)), _SETTLING + _BATCHES * _BATCH
    if len(losses := bred(population, clone, points, size, turns)[1]) < turns:
        return None
    rates = np.reshape(losses[_SETTLING:], (_BATCHES, _BATCH)).mean(axis=1)
    if rates[-1] < _ATTRACTING * kappa:
        return None
    error = math.hypot(rates.std(ddof=1) / math.sqrt(_BATCHES), _SHIFTS_BIAS * rates.mean())
    return Decay(rate=float(rates.mean()), error=error)
