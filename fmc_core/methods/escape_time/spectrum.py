"""How much each orbit stretches, by Gram-Schmidt along it, and how well it obeys the map."""

import math

import numpy as np

from fmc_core.compiler.audit import Carried, audit_of
from fmc_core.compiler.kernels import Kernel, inlined
from fmc_core.compiler.native import NativeSystem, load, native, state_of, tangent
from fmc_core.compiler.points import Point, dot, store
from fmc_core.mcmc.pseudo_orbits.check import residual
from fmc_core.mcmc.pseudo_orbits.operations import copy_rows, size_of
from fmc_core.mcmc.state import Snapshots
from fmc_core.systems.protocol import System

_UNRESOLVED = 1e-28  # a vector whose square falls to this share by projection is rounding error
_FAR = 1e3  # in eighths of the box
_AUDITED = 16  # orbits


@inlined
def _turn(
    system: NativeSystem, units: np.ndarray, point: Point, frame: np.ndarray, ln_growth: np.ndarray
) -> int:
    """Carries the frame on from a state. Returns how many of its vectors are now zero."""
    collapsed = 0
    for j in range(len(frame)):
        offset = load(system, units, 0) * load(system, frame, j)
        column = load(system, units, 1) * tangent(system, 1, point, offset)
        whole = dot(column, column)
        for k in range(j):
            earlier = load(system, frame, k)
            column = column - dot(earlier, column) * earlier
        square = dot(column, column)
        if square <= _UNRESOLVED * whole < math.inf:
            collapsed, ln_growth[j] = collapsed + 1, -math.inf
            store(frame, j, 0.0 * column)
        else:
            ln_growth[j] = 0.5 * math.log(square)
            store(frame, j, (1 / math.sqrt(square)) * column)
    return collapsed


@inlined
def _ends_nearby(system: NativeSystem, orbit: np.ndarray, t: int) -> bool:
    leap = load(system, orbit, t) - load(system, orbit, t - 1)
    return dot(leap, leap) < math.inf and size_of(system, leap) < _FAR


@inlined
def _stretch(
    system: NativeSystem,
    units: np.ndarray,
    orbit: np.ndarray,
    first: int,
    t: int,
    frame: np.ndarray,
    steps: np.ndarray,
    total: np.ndarray,
) -> None:
    """The way out says nothing of the saddle if the formula overflows there, has no value, or is flat, as
    where a hole is written as a constant. The last step before it then stands in for it."""
    collapsed = 0
    store(steps, 1 - first % 2, math.nan * load(system, frame, 0))
    for n in range(first, t):
        now = _turn(system, units, load(system, orbit, n), frame, steps[n % 2])
        is_wild = n == t - 1 and not _ends_nearby(system, orbit, t)
        if is_wild or (now > collapsed and 2 * n >= t):
            store(total, 0, load(system, total, 0) + float(t - n) * load(system, steps, 1 - n % 2))
            return
        store(total, 0, load(system, total, 0) + load(system, steps, n % 2))
        collapsed = now


def _measure(
    system: NativeSystem,
    units: np.ndarray,
    snapshots: Snapshots,
    firsts: np.ndarray,
    frames: np.ndarray,
    steps: np.ndarray,
    ln_growth: np.ndarray,
) -> float:
    """`units` holds those of the frame's coordinates, and their inverses. Each orbit's frame starts at its
    step of `firsts`."""
    largest = 0.0
    for index in range(len(snapshots.t)):
        orbit, t = snapshots.orbits[index], snapshots.t[index]
        if firsts[index] == 0:
            for n in range(t - 1):
                largest = max(largest, residual(system, orbit, n))
            store(orbit, 0, state_of(system, 0, load(system, orbit, 0)))
        copy_rows(system, frames[0], frames[1], 0, frames.shape[1] - 1)
        _stretch(system, units, orbit, firsts[index], t, frames[1], steps, ln_growth[index])
    return largest


class SpectrumMeter:
    def __init__(self, system: System, directions: int) -> None:
        self._system, self._measure = native(system), Kernel(_measure)
        frame, size = np.eye(directions), system.own_dimension
        # A few axes might all miss the direction that stretches most. And a reset may flatten an axis in
        # only some orbits, which would then list their exponents in another order.
        if directions < size or system.has_events:
            frame = np.linalg.qr(np.random.default_rng(0).standard_normal((size, directions))).Q.T
        self._frames = np.array([np.pad(frame, ((0, 0), (0, system.dimension - size)))] * 2, order="C")
        self._units = np.array([system.units.state, system.units.per_state])
        self._steps = np.zeros((2, system.dimension))  # ln growth in the last two iterations
        self._source, self._is_audited = system, False

    def measure(self, snapshots: Snapshots) -> tuple[np.ndarray, float]:
        """Each orbit's finite-time Lyapunov spectrum, and the largest residual of any.

        Directions that contract to zero have exponent −inf, and come last. Each orbit's first row
        becomes its state, if it was a point of the box.
        """
        if not self._is_audited:
            self._audit(snapshots.orbits[:_AUDITED, 0])
        ln_growth, largest = self._ln_growth(snapshots, np.zeros_like(snapshots.t))
        spectra = ln_growth / snapshots.t[:, None]
        if np.isneginf(spectra).any():
            self._leave_out_flat_starts(snapshots, spectra)
            order = np.argsort(np.isneginf(spectra), axis=1, kind="stable")
            spectra = np.take_along_axis(spectra, order, axis=1)
        return spectra, largest

    def _leave_out_flat_starts(self, snapshots: Snapshots, spectra: np.ndarray) -> None:
        """The way in may flatten a direction that the saddle keeps, as does a reset of a start beyond its
        threshold. Such an orbit is measured without its first quarter."""
        lost, firsts = np.isneginf(spectra).sum(axis=1), (snapshots.t + 1) // 4
        again = np.flatnonzero((lost > 0) & (firsts > 0))
        ln_growth, _ = self._ln_growth(Snapshots(*(each[again] for each in snapshots)), firsts[again])
        later = ln_growth / (snapshots.t - firsts)[again, None]
        keeps_more = np.isneginf(later).sum(axis=1) < lost[again]
        spectra[again[keeps_more]] = later[keeps_more]

    def _ln_growth(self, snapshots: Snapshots, firsts: np.ndarray) -> tuple[np.ndarray, float]:
        ln_growth = np.zeros((len(snapshots.t), self._system.dimension))
        largest = self._measure(
            self._system, self._units, snapshots, firsts, self._frames, self._steps, ln_growth
        )
        return ln_growth[:, : self._frames.shape[1]], largest

    def _audit(self, starts: np.ndarray) -> None:
        """After one iteration, the frame's first vector has only been carried and normalised."""
        states, results, one = self._source.states(starts.T).T, [], np.ones(1, np.int64)
        for start, state in zip(starts, states, strict=True):
            single = Snapshots(np.array([[start, state]]), one, one, np.ones(1))
            ln_growth, _ = self._ln_growth(single, np.zeros_like(one))
            results.append(self._units[0] * self._frames[1, 0] * np.exp(ln_growth[0, 0]))
        rows = np.arange(1, len(states) + 1)
        offsets = np.tile(self._units[0] * self._frames[0, 0], (len(states), 1))
        audit_of(self._source).tangents(np.r_[states[:1], states], Carried(rows, offsets, np.array(results)))
        self._is_audited = True
