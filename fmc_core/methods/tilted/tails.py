"""A tilted run's orbits with the least and the largest sums, and their replay in high precision."""

from collections.abc import Iterable
from typing import NamedTuple

import gmpy2
import numpy as np

from fmc_core.methods.tilted.accumulators import HIGH, LOW, Accumulators
from fmc_core.methods.tilted.birkhoff_sums import weight_spread
from fmc_core.methods.tilted.records import BetaRun
from fmc_core.methods.tilted.thresholds import SAME_TOTAL
from fmc_core.runtime.result import Table, table_of
from fmc_core.runtime.storage.tables import distinct_names
from fmc_core.symbolic.evaluation import array_function, exact_function
from fmc_core.systems.exact import ExactSystem
from fmc_core.systems.probes.certify import Orbit, refine
from fmc_core.systems.protocol import System

_OWN_COLUMNS = ("tail", "beta", "s", "n", "bits")


class Tail(NamedTuple):
    side: str
    beta: float
    total: float
    orbit: np.ndarray  # as walkers store it
    direction: np.ndarray

    @property
    def labels(self) -> dict[str, str | float]:
        return {"tail": self.side, "beta": self.beta, "s": self.total / (len(self.orbit) - 2)}


def tails_of(runs: Iterable[BetaRun]) -> list[Tail]:
    """Each walker's two: the lowest of all, the highest, the next lowest, and so on."""
    found: dict[int, list[Tail]] = {LOW: [], HIGH: []}
    for run in runs:
        for sums in (Accumulators.of(replica, len(run.replicas)) for replica in run.replicas):
            for side, name in ((LOW, "low"), (HIGH, "high")):
                if np.isfinite(total := float(sums.tail_totals[side])):
                    stored = (sums.tail_orbits[side], sums.tail_directions[side])
                    found[side].append(Tail(name, run.settings.beta, total, *stored))
    lows, highs = (sorted(found[side], key=lambda tail: tail.total, reverse=side == HIGH) for side in found)
    return [tail for pair in zip(lows, highs, strict=True) for tail in pair]


def coordinate_columns(system: System) -> list[str]:
    return distinct_names(system.coordinates, _OWN_COLUMNS)


def tails_table(system: System, tails: list[Tail]) -> Table:
    rows = [
        tail.labels | {"n": n} | dict(zip(coordinate_columns(system), state, strict=True))
        for tail in tails
        for n, state in enumerate(system.orbit_of_states(tail.orbit[:-1]))
    ]
    return table_of(rows)


def replay(system: System, tail: Tail) -> Orbit | None:
    """A true orbit near it, if plain iteration of its printed digits gives the same sum."""
    if not (orbit := refine(system, tail.orbit)):
        return None
    horizon, exact, direction = len(tail.orbit) - 2, ExactSystem(system, orbit.bits), tail.direction
    if system.parametrisation:
        direction = array_function(system.start_tangent)(tail.orbit[0], direction)
    with exact.precision():
        t, states = exact.orbit_of_state(exact.parse(orbit.start), horizon)
        if t <= horizon:
            return None
        if system.weight:
            weight = exact_function(system.weight)
            total = sum(weight(state)[0] for state in states[:-1])
        else:
            tangent, total = exact_function(system.tangent), 0.0
            per_unit = system.units.per_state.tolist()
            carried = list(map(gmpy2.mpfr, (direction / np.linalg.norm(direction * per_unit)).tolist()))
            for state in states[:-1]:
                carried = tangent(state, carried)
                squares = ((each * per) ** 2 for each, per in zip(carried, per_unit, strict=True))
                length = gmpy2.sqrt(sum(squares))
                carried, total = [each / length for each in carried], total + gmpy2.log(length)
        return orbit if abs(total - tail.total) < SAME_TOTAL * weight_spread(system) else None
