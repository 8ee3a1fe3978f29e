"""What a move is. docs/development.md shows a whole one."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, Never, Protocol, TypeVar

import numpy as np
from numpy.random import Generator

from fmc_core.compiler.audit import Carried
from fmc_core.compiler.native import NativeSystem
from fmc_core.mcmc.ensemble import Ensemble
from fmc_core.mcmc.state import StageParameters, Walker
from fmc_core.mcmc.wang_landau.records import Refinement, Stage

Tuning = Mapping[str, float]  # of all moves, so begin a name with the move's
Share = list[int]  # a move's steps in each cycle, for even and for odd walkers
Context = TypeVar("Context")  # the run context of the method that lists the move
Kind = TypeVar("Kind", bound=Ensemble, covariant=True)
Served = TypeVar("Served", bound=Ensemble, contravariant=True)


class WalkIn(NamedTuple, Generic[Kind]):
    """What a move works on. It writes `trial`, and never the walker's orbit."""

    system: NativeSystem
    ensemble: Kind
    stage: StageParameters
    walker: Walker
    trial: np.ndarray
    rng: Generator


Walk = WalkIn[Ensemble]


class Proposal(NamedTuple):
    """The walker's rows before `first`, and then the trial's up to `t`."""

    t: int  # the loop rejects a length of 0, and any length or bin beyond the stage's
    first: int
    changed: int  # the first row that moved by more than `LINEAR`, in pseudo_orbits/operations.py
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


class Adaptation(NamedTuple):
    """What the last stage has taught. Before the first, `tuning` and `counts` are empty."""

    tuning: Tuning
    counts: Counter[str]  # over all walkers
    decay: float  # of ρ, from one bin to the next
    upper: int
    next_upper: int
    ln_sigma: np.ndarray
    next_shares: Mapping[str, Share]


class MoveFactory(NamedTuple, Generic[Context]):
    """All that is known of a move outside its file. Its tuning is stored, and is frozen in production."""

    make: Callable[[Context, Tuning, float], MoveIn[Never]]  # the last is ln f, which is 0 in production
    # From the stage being planned, which has the shares of the moves listed before it, and the refinements so
    # far. None leaves the move out of that stage. A move with no such function takes the rest of the cycle.
    share: Callable[[Context, Stage, list[Refinement]], Share | None] | None = None
    tune: Callable[[Context, Adaptation], Tuning] = lambda context, adaptation: {}
    cost: Callable[[Tuning], float] | None = None  # the work of one move, if it is far above a plain step's
    counts: tuple[str, ...] = ()  # fields that it needs in a walker's state
    inner_steps: tuple[str, ...] = ()  # those of its counts that a budget of steps pays for
    reported: tuple[str, ...] = ()  # the part of its tuning that a summary shows
    alternates: bool = False  # its steps are spread among the other moves', and do not come in a row
    # Before each walker's turn, drops random numbers that were drawn ahead, which no checkpoint would hold.
    reset: Callable[..., None] = lambda move: None
    # For the audit: the tangents that the move has cached along the walker's orbit.
    carried: Callable[..., list[Carried]] = lambda move: []
