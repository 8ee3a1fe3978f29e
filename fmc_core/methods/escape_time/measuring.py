"""Adds a walker's snapshots to its sums: the Lyapunov spectrum, users' observables and the saddle."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.mcmc.context import Measurer, RunContext
from fmc_core.mcmc.state import Replica, Snapshots
from fmc_core.methods.escape_time.recording import WaysOut
from fmc_core.methods.escape_time.records import EXITS, LARGEST_EXPONENT, LYAPUNOV, SNAPSHOT_MASS
from fmc_core.methods.escape_time.spectrum import SpectrumMeter
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.tracing import explain, file_of
from fmc_core.systems.exit_names import way_names
from fmc_core.systems.lookup import Observable, observed
from fmc_core.systems.step_values import check_values, counted_duration

_SADDLE_NUMBERS = 80_000  # kept over all walkers
_SADDLE_MARGIN = 12  # iterations left out at each end of an orbit, if it is long enough


def observe(name: str, observable: Observable, orbit: np.ndarray) -> np.ndarray:
    """The observable's value on z_0 .. z_t, as a vector."""
    try:
        value = np.atleast_1d(np.asarray(observed(observable, orbit.copy()), dtype=float))
    except Exception as error:
        raise FmcError(
            f"observable {name}, at t = {len(orbit) - 1}: {explain(error, file_of(observable))}"
        ) from None
    if value.ndim != 1 or not value.size or not np.isfinite(value).all():
        raise FmcError(
            f"observable {name} must return a finite number or a list of them; "
            f"at t = {len(orbit) - 1} it did not"
        )
    return value


class OrbitMeasurer(Measurer):
    def __init__(self, context: RunContext, directions: int, observables: Mapping[str, Observable]) -> None:
        self._system, self._observables = context.system, observables
        self._meter, self._ways = SpectrumMeter(context.system.rays, directions), WaysOut(context.system)
        self._saddle_points = max(_SADDLE_NUMBERS // (context.system.dimension * context.settings.walkers), 1)

    @cached_property
    def _duration(self) -> Callable[[np.ndarray], np.ndarray]:
        return array_function([counted_duration(self._system)])

    def rehearse(self, replica: Replica) -> None:
        for name, observable in self._observables.items():
            orbit = replica.walker.orbit[: replica.walker.state["t"][0] + 1]
            observe(
                name, observable, self._system.orbit_of_states(orbit)[:, : self._system.rays.own_dimension]
            )

    def add(self, replica: Replica, snapshots: Snapshots) -> None:
        system = self._system
        spectra, residual = self._measured(snapshots)
        replica.residual = max(replica.residual, residual)
        _accumulate(replica, snapshots, SNAPSHOT_MASS, np.ones((len(spectra), 1)))
        _accumulate(replica, snapshots, LYAPUNOV, spectra)
        _accumulate(replica, snapshots, LARGEST_EXPONENT, spectra.max(axis=1, keepdims=True) ** [1, 2])
        each = np.arange(len(spectra))
        last_inside, ends = (snapshots.orbits[each, snapshots.t - back].T for back in (1, 0))
        if system.named_exits or system.has_events:
            ways = np.eye(len(way_names(system)))
            taken = ways[self._ways.of_ends(last_inside, ends).astype(int) % len(ways)]
            _accumulate(replica, snapshots, EXITS, np.column_stack([taken, snapshots.mass]))
        if system.duration or system.reflectivity:
            self._add_times(replica, snapshots, last_inside, spectra)
        if system.is_watched and self._observables:
            snapshots.orbits[each, snapshots.t] = self._ways.entries(last_inside).T
        size = system.rays.own_dimension
        for name, observable in self._observables.items():
            orbits = (orbit[: t + 1, :size] for orbit, t in zip(snapshots.orbits, snapshots.t, strict=True))
            values = [observe(name, observable, orbit) for orbit in orbits]
            earlier = [replica.sums[name].shape[-1]] if name in replica.sums else []
            if len({*map(len, values), *earlier}) > 1:
                raise FmcError(f"observable {name} must return the same number of values for every orbit")
            _accumulate(replica, snapshots, name, np.array(values))
        if len(replica.saddle) < self._saddle_points:
            self._add_saddle_points(replica, snapshots)

    def _measured(self, snapshots: Snapshots) -> tuple[np.ndarray, float]:
        """Each orbit's first row becomes its state. Its lot has no part in the spectrum."""
        system, orbits = self._system, snapshots.orbits
        if not system.absorbed:
            return self._meter.measure(snapshots)
        of_rays = snapshots._replace(orbits=np.ascontiguousarray(orbits[..., :-1]))
        orbits[:, 0] = system.states(orbits[:, 0].T).T
        return self._meter.measure(of_rays)

    def _add_times(
        self, replica: Replica, snapshots: Snapshots, last_inside: np.ndarray, spectra: np.ndarray
    ) -> None:
        stays = np.arange(snapshots.orbits.shape[1]) < snapshots.t[:, None] - 1
        check_values(self._system, states := snapshots.orbits[stays].T)
        if self._system.duration:
            duration = self._duration
            inside = np.bincount(np.nonzero(stays)[0], duration(states)[0], len(stays))
            columns = (
                snapshots.t,
                snapshots.batch,
                snapshots.mass,
                inside,
                duration(last_inside)[0],
                spectra,
            )
            rows = np.column_stack(columns)
            replica.timed = np.r_[replica.timed, rows] if len(replica.timed) else rows

    def _add_saddle_points(self, replica: Replica, snapshots: Snapshots) -> None:
        t_max = len(replica.walker.orbit) - 1
        margin = min(_SADDLE_MARGIN, t_max // 3)
        # Snapshots share their early parts, so a few points from each of many show the saddle best.
        middles = [
            orbit[max(margin, t // 2 - 8) : min(t - margin, t // 2 + 8)]
            for orbit, t in zip(snapshots.orbits, snapshots.t, strict=True)
            if t > max(2 * margin, t_max // 2)
        ]
        replica.saddle = np.concatenate([replica.saddle, *middles])[: self._saddle_points]


def _accumulate(replica: Replica, snapshots: Snapshots, name: str, values: np.ndarray) -> None:
    if name not in replica.sums:
        replica.sums[name] = np.zeros((*replica.walker.tally.shape[:2], values.shape[1]))
    np.add.at(replica.sums[name], (snapshots.batch, snapshots.t), values * snapshots.mass[:, None])
