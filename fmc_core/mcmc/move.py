"""What a move is. docs/development.md shows a whole one."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, Never, Protocol, TypeVar

import numpy as np
from numpy.random import Generator

from fmc_core.compiler.audit import Carried
from fmc_core.compiler.native import NativeSystem
from fmc_core.inputs.settings import SampleSettings
from fmc_core.mcmc.ensemble import Ensemble
from fmc_core.mcmc.state import Orders, Walker
from fmc_core.systems.protocol import System

Tuning = Mapping[str, float]  # of all moves, so begin a name with the move's
Kind = TypeVar("Kind", bound=Ensemble, covariant=True)
Served = TypeVar("Served", bound=Ensemble, contravariant=True)


class WalkIn(NamedTuple, Generic[Kind]):
    """What a move works on. It writes `trial`, and never the walker's orbit."""

    system: NativeSystem
    ensemble: Kind
    orders: Orders
    walker: Walker
    trial: np.ndarray
    rng: Generator


Walk = WalkIn[Ensemble]


class Proposal(NamedTuple):
    """The walker's rows before `first`, and then the trial's up to `t`."""

    t: int  # the loop rejects any level outside 1 .. top
    first: int
    changed: int  # the first row that moved by more than `orbit.LINEAR`
    ln_hastings: float  # ln g(r′ → r) / g(r → r′), for densities in z_0


REJECTED = Proposal(0, 0, 0, 0.0)


class MoveIn(Protocol[Served]):
    """A NamedTuple of its tuning and scratch space, with these methods, compiled.

    It adds what it costs, beyond a plain step, to the walker's `work`.
    """

    def propose(self, walk: WalkIn[Served]) -> Proposal: ...

    def confirm(self, walk: WalkIn[Served], proposal: Proposal) -> Proposal:
        """Does what can wait until a proposal has passed Metropolis's test. It may fill in earlier rows, or
        return REJECTED, if the reverse move would be too."""

    def forget(self, row: int) -> None:
        """Some move has changed the walker's orbit from `row` on, so whatever was cached there is void."""


Move = MoveIn[Ensemble]


class Context(NamedTuple):
    """What a move knows of its run."""

    settings: SampleSettings
    system: System
    rate: float  # a rough largest Lyapunov exponent
    expanding: list[int]
    lag: int  # σ is divided by how much the orbit stretches up to time t − lag


class Lesson(NamedTuple):
    """What the last stage has taught. Before the first, `tuning` and `counts` are empty."""

    tuning: Tuning
    counts: Counter[str]  # over all walkers
    decay: float  # of ρ, in a level
    top: int
    next_top: int
    ln_sigma: np.ndarray


class Recipe(NamedTuple):
    """How a move is made for each stage. Its tuning is stored with the run, and frozen in production."""

    # The last argument is ln f, which is 0 in production. The registry pairs each move with its ensemble.
    make: Callable[[Context, Tuning, float], MoveIn[Never]]
    tune: Callable[[Context, Lesson], Tuning] = lambda context, lesson: {}
    counts: tuple[str, ...] = ()  # fields that it needs in a walker's state
    alternates: bool = False  # its steps are spread among the other moves', and do not come in a row
    # Before each walker's turn, drops random numbers that were drawn ahead, which no checkpoint would hold.
    reset: Callable[..., None] = lambda move: None
    # For the audit: the tangents that the move has cached along the walker's orbit.
    carried: Callable[..., list[Carried]] = lambda move: []
