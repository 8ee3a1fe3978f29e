"""By which way and after how long the orbits of direct sampling have left. A checkpoint holds this."""

from dataclasses import dataclass, field

import numpy as np

from fmc_core.statistics.lifetimes import LOG_ENDS
from fmc_core.statistics.sparse_counts import added, counts_of, no_counts
from fmc_core.systems.exit_names import way_names
from fmc_core.systems.protocol import System

# A time is rounded up to this many bits, so that the share which outlasts a round time is exact.
_KEPT_BITS = 13
TIME_RESOLUTION = 2.0 ** -(_KEPT_BITS + 1)
_DROPPED, _TIME_BITS = 52 - _KEPT_BITS, 11 + _KEPT_BITS


@dataclass
class Departures:
    exits: np.ndarray = field(default_factory=no_counts)  # by the bin of t, and the code of the way out
    times: np.ndarray = field(default_factory=no_counts)  # by the logarithmic bin of t, and the time taken

    def add(self, other: "Departures") -> None:
        self.exits, self.times = added(self.exits, other.exits), added(self.times, other.times)

    def count_exits(self, system: System, bins: np.ndarray, codes: np.ndarray) -> None:
        self.exits = added(
            self.exits, counts_of((bins * len(way_names(system)) ** 2 + codes).astype(np.int64))
        )

    def count_times(self, t: np.ndarray, times: np.ndarray) -> None:
        rounded_up = -(-times.view(np.int64) >> _DROPPED)
        self.times = added(
            self.times, counts_of(LOG_ENDS.searchsorted(t.astype(int)) << _TIME_BITS | rounded_up)
        )

    def by_way(self, system: System) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Bins, the first and the last way that held, and counts."""
        ways, (keys, counts) = len(way_names(system)), self.exits
        return keys // ways**2, keys % ways, keys // ways % ways, counts

    def by_time(self, share_of_a_cell: float = 0.5) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Bins, times and counts. Each time is taken that far along the cell that it was rounded up from."""
        keys, counts = self.times
        bits = ((keys & (1 << _TIME_BITS) - 1) << _DROPPED) - int((1 - share_of_a_cell) * 2**_DROPPED)
        return keys >> _TIME_BITS, bits.clip(0).view(float), counts


def new_departures(system: System) -> Departures | None:
    """None unless there is more to know of an escape than its t, or something to check."""
    has_more = system.named_exits or system.duration or system.reflectivity or system.has_events
    return Departures() if has_more else None


def together(*parts: Departures | None) -> Departures | None:
    whole = Departures()
    for part in filter(None, parts):
        whole.add(part)
    return whole if any(parts) else None
