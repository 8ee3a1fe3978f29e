"""The ranks of a job. Without a launcher there is one, and MPI is never started."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from fmc_core.errors import FmcError
from fmc_core.sampling.launched import launched_size, node_name, why_mpi_does_not_load

Value = TypeVar("Value")


class World:
    def __init__(self, ranks: int | None = None) -> None:
        """`ranks` is how many the caller expects."""
        self.rank, self.size, self.nodes, self.library = 0, 1, 1, ""
        self._shared_error: BaseException | None = None
        expected = launched_size() if ranks is None else ranks
        if expected in (None, 1):
            return
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            fault = FmcError(why_mpi_does_not_load(str(error).splitlines()[0]))
            fault.is_local_fault = True
            raise fault from None
        self._comm = MPI.COMM_WORLD
        self.rank, self.size = self._comm.rank, self._comm.size
        self.library = " ".join(MPI.Get_library_version().replace("\0", "").splitlines()[0].split())
        if expected and self.size != expected:
            raise FmcError(
                f"{expected} ranks were launched but MPI sees a world of size {self.size}: the launcher does "
                f"not match the MPI library ({self.library[:40]}). For independent tasks, pass --ranks 1"
            )
        self.nodes = len(set(self._comm.allgather(node_name())))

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
        outcome: Value | FmcError = self._comm.bcast(mine)
        if isinstance(outcome, FmcError):
            outcome.is_echo = not self.is_root
            self._shared_error = outcome
            raise outcome
        return outcome

    def agree(self, function: Callable[[], Value]) -> Value:
        """Calls `function` on every rank. If any has an FmcError, all raise the first, to be told once."""
        if self.size == 1:
            return function()
        problem = None
        with self.guarded():
            try:
                outcome = function()
            except FmcError as error:
                problem = FmcError(f"on rank {self.rank}: {error}" if self.rank else str(error))
        if problem := next(filter(None, self._comm.allgather(problem)), None):
            problem.is_echo = not self.is_root
            raise problem
        return outcome

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """An error that only this rank has would leave the others waiting, so it ends them all."""
        try:
            yield
        except BaseException as error:
            if self.size == 1 or error is self._shared_error:
                raise
            if not isinstance(error, FmcError):
                traceback.print_exc()
            print(f"error on rank {self.rank}: {error or type(error).__name__}", file=sys.stderr, flush=True)
            self._comm.Abort(1)
