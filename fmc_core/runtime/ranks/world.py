"""The ranks of a job: a launcher's, or fmc's own processes. Without a launcher MPI is never started."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar, cast

from fmc_core.errors import FmcError
from fmc_core.runtime.ranks.launched import launched_size, node_name, why_mpi_does_not_load
from fmc_core.runtime.ranks.processes import Follower, Leader

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Value = TypeVar("Value")


class World:
    """One process, or several that fmc has started."""

    def __init__(self, comm: "Leader | Follower | Intracomm | None" = None) -> None:
        self.rank, self.size = (0, 1) if comm is None else (comm.rank, comm.size)
        self.nodes, self.library = 1, ""
        self._shared_error: BaseException | None = None
        if comm is not None:
            self._comm = comm

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def gather(self, mine: list[Value]) -> list[Value]:
        """On the root, every rank's items in rank order. Elsewhere, nothing."""
        if self.size == 1:
            return mine
        return [item for items in self._comm.gather(mine) or [] for item in items]

    def deal(self, items: list[Value]) -> list[Value]:
        """This rank's share of the root's items. `gather` puts them back in order."""
        if self.size == 1:
            return items
        cuts = [-(-len(items) * rank // self.size) for rank in range(self.size + 1)]
        return self._comm.scatter([items[cuts[rank] : cuts[rank + 1]] for rank in range(self.size)])

    def decide(self, function: Callable[..., Value], *arguments: object) -> Value:
        """Calls `function` on the root. Every rank gets its result, or its FmcError."""
        if self.size == 1:
            return function(*arguments)
        mine: Value | FmcError | None = None
        if self.is_root:
            try:
                mine = function(*arguments)
            except FmcError as error:
                mine = error
        outcome = cast("Value | FmcError", self._comm.bcast(mine))
        if isinstance(outcome, FmcError):
            outcome.is_echo = not self.is_root
            self._shared_error = outcome
            raise outcome
        return outcome

    def agree(self, function: Callable[[], Value]) -> Value:
        """Calls `function` on every rank. If any has an FmcError, all raise the first, to be told once."""
        if self.size == 1:
            return function()
        problems = []
        with self.guarded():
            try:
                outcome = function()
            except FmcError as error:
                problems = [FmcError(f"on rank {self.rank}: {error}" if self.rank else str(error))]
        self.decide(_raise_the_first, self.gather(problems))
        return outcome

    def pass_on(self, number: int) -> None:
        """A signal, to the processes that this one has started. A launcher passes them on itself."""
        if self.size > 1 and isinstance(self._comm, Leader):
            self._comm.pass_on(number)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """An error that only this rank has must not leave the others waiting. Our own processes notice."""
        yield


class _MpiWorld(World):
    _comm: "Intracomm"

    def __init__(self, expected: int) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            fault = FmcError(why_mpi_does_not_load(str(error).splitlines()[0]))
            fault.is_local_fault = True
            raise fault from None
        super().__init__(MPI.COMM_WORLD)
        self.library = " ".join(MPI.Get_library_version().replace("\0", "").splitlines()[0].split())
        if expected and self.size != expected:
            raise FmcError(self._mismatch(expected))
        self.nodes = len(set(self._comm.allgather(node_name())))

    def _mismatch(self, expected: int) -> str:
        if launched_size() is None and self.size == 1:
            return (
                f"ranks = {expected} only checks a launcher's count, and this is a world of size 1. "
                f"To use {expected} cores, pass --processes {expected}, or in Python processes={expected}"
            )
        return (
            f"{expected} ranks were launched but MPI sees a world of size {self.size}: the launcher does "
            f"not match the MPI library ({self.library[:40]}). For independent tasks, pass --ranks 1"
        )

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self.size == 1 or error is self._shared_error:
                raise
            if not isinstance(error, FmcError):
                traceback.print_exc()
            print(f"error on rank {self.rank}: {error or type(error).__name__}", file=sys.stderr, flush=True)
            self._comm.Abort(1)


def launched_world(ranks: int | None) -> World:
    """`ranks` is how many the caller expects."""
    expected = launched_size() if ranks is None else ranks
    return World() if expected is None or expected == 1 else _MpiWorld(expected)


def _raise_the_first(problems: list[FmcError]) -> None:
    if problems:
        raise problems[0]
