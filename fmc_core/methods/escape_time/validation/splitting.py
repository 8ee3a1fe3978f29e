"""The share of a lattice's box that lasts its first iterations, by multilevel splitting.

Uniform draws cannot tell it, since nearly all of them escape at once. Here a population is sifted by one
exit at a time, and the survivors are cloned and shaken. That needs no tangent, no weight and no step length.
The product of the shares that pass is an unbiased estimate (Cérou, Del Moral, Furon and Guyader, 2012).
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fmc_core.compiler.kernels import Kernel, inlined
from fmc_core.compiler.native import NativeSystem, box, exit_flags, load, native
from fmc_core.compiler.points import dot, store
from fmc_core.mcmc.pseudo_orbits.operations import iterate
from fmc_core.methods.escape_time.records import Pilot
from fmc_core.symbolic.expression import nodes_in_order
from fmc_core.systems.probes.population import Population
from fmc_core.systems.probes.sites import mended_population
from fmc_core.systems.protocol import System

_TOO_FEW = 100  # uniform draws that outlast one iteration
_POPULATIONS = 16
_MEMBERS = (6, 48)  # of each population, for each exit: the least and the most
_SHAKES = (10, 16, 28, 48)  # before each sifting, by iteration. Fewer are accepted at each.
_SHAKE_WORK = 50


class _Sieve(NamedTuple):
    """Passes the orbits that are inside before iteration `n`, and then take none of some exits."""

    n: int
    exits: np.ndarray  # 1 for each that has been sifted by; and a second row that includes the next
    axes: np.ndarray  # from which a shake chooses
    shakes: int


@inlined
def _passes(system: NativeSystem, orbit: np.ndarray, sieve: _Sieve, row: int, rng: Generator) -> bool:
    t = iterate(system, orbit, 0, sieve.n, rng)
    if t != sieve.n:
        return t > sieve.n
    return dot(exit_flags(system, load(system, orbit, t)), load(system, sieve.exits, row)) == 0


def _shake_and_sift(
    system: NativeSystem,
    starts: np.ndarray,
    orbit: np.ndarray,
    sieve: _Sieve,
    passed: np.ndarray,
    rng: Generator,
) -> None:
    """A shake draws one coordinate afresh, and is undone unless the orbit still passes the last sieve."""
    for member in range(len(starts)):
        store(orbit, 0, load(system, starts, member))
        for _ in range(sieve.shakes):
            axis = sieve.axes[int(rng.random() * len(sieve.axes))]
            before = orbit[0, axis]
            orbit[0, axis] = box(system).lower[axis] + box(system).widths[axis] * rng.random()
            if not _passes(system, orbit, sieve, 0, rng):
                orbit[0, axis] = before
        store(starts, member, load(system, orbit, 0))
        passed[member] = _passes(system, orbit, sieve, 1, rng)


def _shaken_axes(system: System, axis: int) -> np.ndarray:
    """Half are that axis, and half those on which its next value depends."""
    if system.parametrisation:
        return np.arange(system.box.dimension)
    sources = sorted({node.axis for node in nodes_in_order([system.step[axis]]) if node.op == "input"})
    return np.array([axis] * max(len(sources), 1) + sources)


def split_by_sites(system: System, pilot: Pilot, work: int, rng: Generator) -> np.ndarray | None:
    """ln of the share that lasts n iterations, by (population, n − 1). None where uniform draws do."""
    depth = min(len(_SHAKES), len(pilot.counts) - 4)  # what lasts past t_max is then negligible
    if depth < 1 or pilot.counts[2:].sum() >= _TOO_FEW or not (mended := mended_population(system)):
        return None
    usual = [axis for axis, hazards in zip(system.exits, mended.hazards.T, strict=True) if hazards.any()]
    compiled, sites, size = native(system), len(usual), system.dimension
    each = sum(shakes * (_SHAKE_WORK + n * compiled.iteration_work) for n, shakes in enumerate(_SHAKES, 1))
    members = sites * int(np.clip(work / (_POPULATIONS * sites**2 * each), *_MEMBERS))
    points = Population(system, rng).box_points(_POPULATIONS * members).T
    starts = np.pad(points, ((0, 0), (0, size - points.shape[1]))).copy(order="C")
    kernel, orbit, passed = Kernel(_shake_and_sift), np.zeros((depth + 1, size)), np.zeros(len(starts), bool)
    ln_shares = np.zeros((_POPULATIONS, depth))
    for n in range(1, depth + 1):
        exits = np.zeros((2, size))
        exits[1] = ~np.isin(np.arange(size), usual)  # the others are sifted by along with the first
        for axis in usual:
            exits[0], exits[1, axis] = exits[1], 1
            sieve = _Sieve(n, exits, _shaken_axes(system, axis), _SHAKES[n - 1])
            kernel(compiled, starts, orbit, sieve, passed, rng)
            by_population = passed.reshape(_POPULATIONS, members)
            if not by_population.any(axis=1).all():
                return ln_shares[:, : n - 1]
            ln_shares[:, n - 1 :] += np.log(by_population.mean(axis=1, keepdims=True))
            for own, has_passed in zip(np.split(starts, _POPULATIONS), by_population, strict=True):
                own[~has_passed] = own[rng.choice(np.flatnonzero(has_passed), members - has_passed.sum())]
    return ln_shares
