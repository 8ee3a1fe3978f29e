"""Adds a walker's snapshots to its sums: the Lyapunov spectrum, users' observables and the saddle."""

from collections.abc import Mapping

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.mcmc.context import Measurer, RunContext
from fmc_core.mcmc.state import Replica, Snapshots
from fmc_core.methods.escape_time.records import LARGEST_EXPONENT, LYAPUNOV, SNAPSHOT_MASS
from fmc_core.methods.escape_time.spectrum import SpectrumMeter
from fmc_core.symbolic.tracing import explain, file_of
from fmc_core.systems.lookup import Observable

_SADDLE_NUMBERS = 80_000  # kept over all walkers
_SADDLE_MARGIN = 12  # iterations left out at each end of an orbit, if it is long enough


def observe(name: str, observable: Observable, orbit: np.ndarray) -> np.ndarray:
    """The observable's value on z_0 .. z_{t-1}, as a vector."""
    try:
        value = np.atleast_1d(np.asarray(observable(orbit.copy()), dtype=float))
    except Exception as error:
        raise FmcError(
            f"observable {name}, at t = {len(orbit)}: {explain(error, file_of(observable))}"
        ) from None
    if value.ndim != 1 or not value.size or not np.isfinite(value).all():
        raise FmcError(
            f"observable {name} must return a finite number or a list of them; at t = {len(orbit)} it did not"
        )
    return value


class OrbitMeasurer(Measurer):
    def __init__(self, context: RunContext, directions: int, observables: Mapping[str, Observable]) -> None:
        self._system, self._observables = context.system, observables
        self._meter = SpectrumMeter(context.system, directions)
        self._saddle_points = max(_SADDLE_NUMBERS // (context.system.dimension * context.settings.walkers), 1)

    def rehearse(self, replica: Replica) -> None:
        for name, observable in self._observables.items():
            orbit = replica.walker.orbit[: replica.walker.state["t"][0]]
            observe(name, observable, self._system.orbit_of_states(orbit)[:, : self._system.own_dimension])

    def add(self, replica: Replica, snapshots: Snapshots) -> None:
        spectra, residual = self._meter.measure(snapshots)
        replica.residual = max(replica.residual, residual)
        _accumulate(replica, snapshots, SNAPSHOT_MASS, np.ones((len(spectra), 1)))
        _accumulate(replica, snapshots, LYAPUNOV, spectra)
        _accumulate(replica, snapshots, LARGEST_EXPONENT, spectra.max(axis=1, keepdims=True) ** [1, 2])
        size = self._system.own_dimension
        for name, observable in self._observables.items():
            orbits = (orbit[:t, :size] for orbit, t in zip(snapshots.orbits, snapshots.t, strict=True))
            values = [observe(name, observable, orbit) for orbit in orbits]
            earlier = [replica.sums[name].shape[-1]] if name in replica.sums else []
            if len({*map(len, values), *earlier}) > 1:
                raise FmcError(f"observable {name} must return the same number of values for every orbit")
            _accumulate(replica, snapshots, name, np.array(values))
        if len(replica.saddle) < self._saddle_points:
            self._add_saddle_points(replica, snapshots)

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
