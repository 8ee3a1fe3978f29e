"""What direct sampling does with any system, whether its steps are compiled or a black box is called."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fmc_core.methods.escape_time.draws import Draws
from fmc_core.systems.protocol import System

NO_LABELS = np.zeros(0, np.int64)
_COHORT_COORDINATES, _COHORT = 2**15, (16, 2048)
_A_CALL, _CALLED_COHORT = 0.25, (16, 2**14)  # seconds, and states


class Shaking(NamedTuple):
    """Every so many iterations, each coordinate changes at random by up to this share of itself."""

    period: int  # a power of two
    share: float


# Doubles would in the end fall into a cycle, and orbits would merge. This is no larger than their rounding.
LAST_DIGIT = Shaking(1024, 2.0**-52)
COARSER_BITS = 44
COARSER = Shaking(1, 2.0**-COARSER_BITS)  # 256 times a double's rounding


class Escapes(NamedTuple):
    """With a column for each orbit. They hold only until the listener returns."""

    t: np.ndarray
    bins: np.ndarray
    riders: np.ndarray


Listener = Callable[[Escapes], None]


def cohort_size(system: System) -> int:
    """Its last few orbits leave lanes idle, so it is as large as the processor's cache allows."""
    size = _COHORT_COORDINATES // system.dimension
    if system.has_equations:
        return 1 << int(np.log2(np.clip(size, *_COHORT)))
    return 1 << round(np.log2(np.clip(min(max(size, 256), _A_CALL / system.seconds_a_step), *_CALLED_COHORT)))


class Sampler(ABC):
    system: System
    lanes: int  # orbits that cost as much as one
    iterations_a_call: int  # after which it returns, since Python may hear no signal meanwhile

    @abstractmethod
    def uniform(self, count: int, rng: np.random.Generator, survivors: int = 0, cohort: int = 0) -> Draws:
        """So many `survivors` are kept."""

    @abstractmethod
    def given(self, states: np.ndarray, rng: np.random.Generator, t: int = 0, bin: int = 0) -> Draws:
        """One cohort, from these rows. They may lack some riders."""

    @abstractmethod
    def step(self, states: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Of columns: their images, and whether each has escaped."""

    @abstractmethod
    def advance(
        self,
        draws: Draws,
        ends: np.ndarray,
        escapes: np.ndarray,
        iterations: int,
        shaking: Shaking = LAST_DIGIT,
        labels: np.ndarray = NO_LABELS,
        listener: Listener | None = None,
        fewest: int = 0,
    ) -> bool:
        """Adds to `escapes`, by the bins that have these `ends`. It pauses once fewer than the `fewest` are
        inside. Returns whether the draws are finished."""

    def finish(
        self,
        draws: Draws,
        ends: np.ndarray,
        labels: np.ndarray = NO_LABELS,
        listener: Listener | None = None,
        shaking: Shaking = LAST_DIGIT,
    ) -> np.ndarray:
        """The escapes in each bin."""
        escapes = np.zeros(len(ends), np.int64)
        while not self.advance(draws, ends, escapes, self.iterations_a_call, shaking, labels, listener):
            pass
        return escapes

    def count(
        self,
        count: int,
        longest: int,
        rng: np.random.Generator,
        listener: Listener | None = None,
        shaking: Shaking = LAST_DIGIT,
    ) -> np.ndarray:
        """Counts by t. The last counts the orbits that are still inside after `longest`."""
        escapes = self.finish(self.uniform(count, rng), np.arange(longest + 1), NO_LABELS, listener, shaking)
        return np.append(escapes, count - escapes.sum())

    def lasting(self, states: np.ndarray, t: int, rng: np.random.Generator) -> np.ndarray:
        """The places of the rows whose orbits are still inside after t iterations."""
        draws, labels = self.given(states, rng), np.arange(len(states))
        self.finish(draws, np.array([t]), labels)
        return labels[: draws.place.inside]
