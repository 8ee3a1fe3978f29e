"""Turns a stored orbit, which obeys the map only to rounding, into a true one."""

import math
from typing import NamedTuple

import gmpy2
import numpy as np

from fmc_core.symbolic.branches import held_to_branches
from fmc_core.symbolic.evaluation import array_function, exact_function
from fmc_core.systems.exact import ExactPoint, ExactSystem
from fmc_core.systems.probes.shadowing import Shadowing
from fmc_core.systems.protocol import System

_SPARE_BITS = 96
_NEARBY = 1e-6  # of the box; an orbit further away is a different one


class Orbit(NamedTuple):
    t: int
    bits: int
    start: list[str]  # the state


def escape_time(system: System, start: list[str], bits: int, longest: int) -> int:
    """`start` is a state or, if it has fewer coordinates, a point of the box."""
    exact = ExactSystem(system, bits)
    is_state = system.parametrisation and len(start) == system.dimension
    follow = exact.orbit_of_state if is_state else exact.orbit
    with exact.precision():
        return follow(exact.parse(start), longest)[0]


def true_orbit(exact: ExactSystem, t: int, point: ExactPoint) -> Orbit | None:
    """From a point of the box."""
    point = exact.fold(point)
    return None if any(exact.outside(point)) else Orbit(t, exact.bits, exact.decimals(exact.start(point)))


def verified(system: System, orbit: Orbit) -> bool:
    """By plain iteration of the printed digits, at the stated precision and at twice that."""
    return all(escape_time(system, orbit.start, each * orbit.bits, orbit.t) == orbit.t for each in (1, 2))


def _bits_for(system: System, slopes: np.ndarray) -> int:
    vector, ln_growth, peak = np.random.default_rng(0).standard_normal(system.dimension), 0.0, 0.0
    for slope in slopes:
        vector = slope @ vector / np.linalg.norm(vector)
        if not vector.any():
            break
        ln_growth += math.log(np.linalg.norm(vector))
        peak = max(peak, ln_growth)
    return 64 * math.ceil((peak / math.log(2) + _SPARE_BITS) / 64)


def refine(system: System, stored: np.ndarray) -> Orbit | None:
    """Least-norm Newton on z_0 .. z_t: residuals in gmpy2, and one factorisation in doubles.

    Each row keeps its branch, since an orbit may lie closer to a jump than the solver's own errors.
    """
    stored = stored[:-1]  # the exit may have overflowed
    shadowing, widths = Shadowing(system, stored[None]), system.region.widths
    (states,), (slopes,) = shadowing.states, shadowing.slopes
    if not np.isfinite(slopes).all():
        return None
    exact = ExactSystem(system, _bits_for(system, slopes))
    choices, held_image = held_to_branches(system.image)
    chosen = array_function(choices)(states.T).reshape(len(choices), len(stored)).T
    with exact.precision():
        orbit, branches, image = _in_gmpy2(stored), _in_gmpy2(chosen), exact_function(held_image)
        last_size = gmpy2.inf()
        while True:
            points = [exact.start(orbit[0]), *orbit[1:]]
            gaps = (image(points[n], branches[n]) - orbit[n + 1] for n in range(len(slopes)))
            residuals = np.array(list(map(exact.shortest, gaps)), object).reshape(-1, len(widths))
            size = max(np.abs(residuals).max(axis=0, initial=0) / widths)
            if not 0 < size < last_size / 4:
                break
            (step,) = shadowing.shift((residuals / size).astype(float)[None])
            orbit, last_size = orbit + step.astype(object) * size, size
        if not np.all(np.abs(system.orbit_of_states(orbit.astype(float)) - states) < _NEARBY * widths):
            return None
        return true_orbit(exact, len(stored), list(orbit[0]))


def _in_gmpy2(rows: np.ndarray) -> np.ndarray:
    return np.array([[gmpy2.mpfr(value) for value in row] for row in rows.astype(float).tolist()], object)
