"""The Markov chains of a walk, with what each has counted. Each has a random stream of its own."""

from dataclasses import dataclass, fields
from typing import Protocol, Self

import numpy as np

from fmc_core.methods.extremes.layout import Layout
from fmc_core.methods.extremes.settings import ExtremesSettings

PERIODS = 16  # into which the window is cut, at most
_HEIGHTS, _KEPT = 2048, 512  # over all chains
_MOST_KEPT_NUMBERS = 2**21
_OF_A_STAGE = ("tour_visits", "round_trips", "visits", "squared_visits", "steps", "rows")


class State(Protocol):
    """One record of `Chains.state`."""

    seed: int
    draws: int
    end: int  # the orbit's last row
    bin: int  # the highest level that it reaches
    is_home: int  # between two tours, each of which begins with a fresh orbit
    tour_visits: int  # to the top bin, in this tour
    round_trips: int  # tours that have reached the top bin, and have ended
    visits: int
    squared_visits: float  # summed over those tours
    steps: int
    rows: int  # that it has computed
    highest: float


STATE = np.dtype([*(State.__annotations__ | {"seed": np.uint64}).items()])


@dataclass
class Chains:
    """Each array has the chain as its first axis."""

    state: np.ndarray
    orbits: np.ndarray
    passages: np.ndarray  # steps by (level that was held, period in which the orbit then first reached it)
    bins: np.ndarray  # steps by the bin in which they ended
    heights: np.ndarray  # a uniform sample of its visits to the top bin
    kept: np.ndarray  # another, of orbits with a row for each whole step, and NaN once they have ended

    @classmethod
    def at_home(
        cls, count: int, settings: ExtremesSettings, layout: Layout, rng: np.random.Generator
    ) -> Self:
        state = np.zeros(count, STATE)
        state["seed"], state["is_home"], state["highest"] = rng.bit_generator.random_raw(count), 1, -np.inf
        shape = (settings.horizon + 1, layout.width)
        slots = max(min(_KEPT, _MOST_KEPT_NUMBERS // int(np.prod(shape))) // count, 1)
        return cls(
            state=state,
            orbits=np.zeros((count, settings.horizon * layout.parts + 1, layout.width)),
            passages=np.zeros((count, 1, min(settings.window, PERIODS)), np.int64),
            bins=np.zeros((count, 1), np.int64),
            heights=np.zeros((count, max(_HEIGHTS // count, 4))),
            kept=np.zeros((count, slots, *shape)),
        )

    def __len__(self) -> int:
        return len(self.state)

    def take(self, chosen: np.ndarray) -> Self:
        """Copies."""
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def whole_steps(self, layout: Layout) -> np.ndarray:
        """The present orbits, in the form of `kept`."""
        has_ended = np.arange(self.orbits.shape[1])[:: layout.parts] > self.state["end"][:, None]
        return np.where(has_ended[..., None], np.nan, self.orbits[:, :: layout.parts])

    def total(self, name: str) -> int:
        return int(self.state[name].sum())

    def clear_counts(self, levels: int) -> None:
        self.passages = np.zeros((len(self), levels, self.passages.shape[2]), np.int64)
        self.bins = np.zeros((len(self), levels), np.int64)

    def begin_stage(self, levels: int) -> None:
        self.clear_counts(levels)
        for name in _OF_A_STAGE:
            self.state[name] = 0

    def sample_of(self, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What `heights` or `kept` holds, and for how many visits each of those stands."""
        visits = self.state["visits"]
        filled = np.minimum(visits, held.shape[1])
        return held[np.arange(held.shape[1]) < filled[:, None]], (visits / filled.clip(1)).repeat(filled)

    @property
    def effective_round_trips(self) -> float:
        """So many tours of equal length would hold as much. It is about half their number in a sound walk."""
        ended = self.total("visits") - self.total("tour_visits")
        return ended**2 / float(self.state["squared_visits"].sum() or 1)


def period_ends(settings: ExtremesSettings) -> np.ndarray:
    """The burn-in, and then the last step of each period."""
    count = min(settings.window, PERIODS)
    return settings.burn_in + settings.window * np.arange(count + 1) // count
