"""Uniform initial conditions, iterated in gmpy2. They owe nothing to doubles, compiled code or the walk."""

import gmpy2
import numpy as np

from fmc_core.methods.escape_time.records import ExactDraws, Pilot
from fmc_core.symbolic.expression import FUNCTIONS, operations
from fmc_core.systems.exact import ExactSystem, bits_chosen
from fmc_core.systems.protocol import System

_DEEPEST = 1000
_DEEP, _FOR_DEEP_DRAWS = 64, 2 * 10**8  # where lifetimes are long, the depth is cut to what that work allows
WITNESS_SHARE = 0.01  # of the run's work
_LEAST_DRAWS = 128
_LEAST_WORK = 5 * 10**7  # for maps with branches or linear parts, where doubles are least safe
_MOST_WORK = 3 * 10**9  # work models nanoseconds


def _iteration_work(system: System, bits: int) -> int:
    counts = operations([*system.image, *system.exits.values()])
    slow = sum(counts[op] for op in FUNCTIONS if op != "sqrt")
    return 1000 + (counts.total() + 20 * slow) * (100 + bits // 8)


def _least_work(system: System, pilot: Pilot, depth: int) -> float:
    stay = np.average(np.minimum(np.arange(len(pilot.counts)), depth), weights=pilot.counts)
    return _LEAST_DRAWS * float(stay) * _iteration_work(system, bits_chosen(pilot.rate, depth))


def draw_exactly(system: System, pilot: Pilot, work: int, rng: np.random.Generator) -> ExactDraws:
    """As many as `work` pays for, each followed no deeper than the much larger pilot run came."""
    work = work if system.is_smooth and not system.lossy_axes else max(work, _LEAST_WORK)
    depth = min(int(np.flatnonzero(pilot.counts)[-1]), len(pilot.counts) - 2, _DEEPEST)
    while depth > _DEEP and _least_work(system, pilot, depth) > max(work, _FOR_DEEP_DRAWS):
        depth //= 2
    exact = ExactSystem(system, bits_chosen(pilot.rate, depth))
    iteration_work, start_work = _iteration_work(system, exact.bits), 3000 + 2000 * system.dimension
    counts, draws, non_finite, spent = np.zeros(depth + 2, np.int64), 0, 0, 0
    with exact.precision():
        while spent < _MOST_WORK and (spent < work or draws < _LEAST_DRAWS):
            point, t = exact.image(exact.start(exact.uniform_point(rng))), 1
            while t <= depth:
                if not all(map(gmpy2.is_finite, point)):
                    non_finite += 1
                    break
                if any(exact.exits(point)):
                    break
                point, t = exact.image(point), t + 1
            counts[t] += 1
            draws, spent = draws + 1, spent + start_work + t * iteration_work
    return ExactDraws(counts, exact.bits, non_finite)
