"""Ranks that fmc starts itself, on this machine and without MPI. The caller's own process is rank 0.

They are new interpreters and not forks, since a notebook's threads do not survive a fork. Unlike those of
`multiprocessing`, they do not run the user's script again.
"""

import os
import pickle
import signal
import socket
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import NamedTuple, TypeVar

from fmc_core.errors import FmcError

Value = TypeVar("Value")
# The search path comes first, since it may be what leads to fmc.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[4:]; from {__name__} import serve; serve()"


class _Failure(NamedTuple):
    message: str


class Leader:
    """Rank 0's end of the connections, with the methods of an MPI communicator that `World` uses."""

    rank = 0

    def __init__(self, size: int) -> None:
        self.size = size
        self._followers: dict[int, tuple[subprocess.Popen[bytes], Connection]] = {}

    def start(self, work: bytes) -> None:
        for rank in range(1, self.size):
            ours, theirs = socket.socketpair()
            with theirs:
                numbers = map(str, (theirs.fileno(), rank, self.size))
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _PROGRAM, *numbers, *map(str, sys.path)],
                    pass_fds=[theirs.fileno()],
                    stdin=subprocess.DEVNULL,
                    start_new_session=True,  # Ctrl-C is for rank 0, which passes it on
                )
            self._followers[rank] = process, Connection(ours.detach())
        self.bcast(work)

    def pass_on(self, number: int) -> None:
        for process, _ in self._followers.values():
            process.send_signal(number)

    def end(self) -> None:
        """They hold nothing that rank 0 has not been given."""
        for process, connection in self._followers.values():
            process.kill()
            process.wait()
            connection.close()

    def gather(self, mine: Value) -> list[Value]:
        return [mine, *map(self._receive, self._followers)]

    def scatter(self, items: list[Value]) -> Value:
        for rank, (_, connection) in self._followers.items():
            with suppress(OSError):  # the next `gather` tells why it has gone
                connection.send(items[rank])
        return items[0]

    def bcast(self, value: Value) -> Value:
        return self.scatter([value] * self.size)

    def _receive(self, rank: int) -> Value:  # type: ignore[type-var]  # whatever that rank gathers
        process, connection = self._followers[rank]
        try:
            answer = connection.recv()
        except (EOFError, OSError):
            code = process.wait()
            answer = _Failure(f"it was ended by signal {-code}" if code < 0 else f"it ended with code {code}")
        if isinstance(answer, _Failure):
            raise FmcError(f"in process {rank + 1} of {self.size}: {answer.message}")
        return answer


class Follower:
    """Another rank's end."""

    def __init__(self, connection: Connection, rank: int, size: int) -> None:
        self._connection, self.rank, self.size = connection, rank, size

    def gather(self, mine: object) -> None:
        self._connection.send(mine)

    def scatter(self, _: list[Value]) -> Value:
        return self._connection.recv()

    def bcast(self, _: Value) -> Value:
        return self._connection.recv()


@contextmanager
def leading(size: int, work: Callable[[Follower], object]) -> Iterator[Leader]:
    """Each of the other ranks calls `work`, which is pickled. None outlives the block."""
    leader = Leader(size)
    try:
        leader.start(pickle.dumps(work))
        yield leader
    finally:
        leader.end()


def serve() -> None:
    """The entry of each other rank. If rank 0 dies, it ends when it next speaks or listens."""
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)  # until the job listens for them
    descriptor, rank, size = map(int, sys.argv[1:4])
    os.set_inheritable(descriptor, False)
    follower = Follower(Connection(descriptor), rank, size)
    with suppress(EOFError, ConnectionError):
        try:
            pickle.loads(follower.bcast(b""))(follower)
        except FmcError as error:
            follower.gather(_Failure(str(error)))
        except Exception as error:
            follower.gather(_Failure(traceback.format_exception_only(error)[-1].strip()))
