"""A job's signals. It stops between two blocks of work, and gives up work that would keep it too long."""

import _thread
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fmc_core.compiler.clock import compile_clock
from fmc_core.runtime.ticking import ticking

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
SAVE_SIGNAL = signal.SIGUSR1
PATIENCE_SECONDS = 2.0  # that work may go on after a signal, which leaves time to save within five
_TICK_SECONDS = 0.1


class Abandoned(BaseException):
    """No `except Exception`, of ours or in a user's function, must take it for a failure."""


class Signals:
    def __init__(self, pass_on: Callable[[int], None]) -> None:
        self.stop: signal.Signals | None = None
        self._pass_on = pass_on
        self._is_asked_to_save = self._may_abandon = False
        self._waited = 0.0  # since the stop was asked, compiling aside

    def heard(self) -> list[int]:
        """A request to save is told once, and one to stop always."""
        saves, self._is_asked_to_save = self._is_asked_to_save, False
        return [*[SAVE_SIGNAL] * saves, *filter(None, [self.stop])]

    @contextmanager
    def catching(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = {number: signal.signal(number, self._hear) for number in (*STOP_SIGNALS, SAVE_SIGNAL)}
        try:
            with ticking(_TICK_SECONDS, self._watch):
                yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler or signal.SIG_DFL)

    @contextmanager
    def abandonable(self) -> Iterator[None]:
        """`Abandoned` may be raised at any line of the block, so it must change nothing that is saved."""
        self._may_abandon = True
        try:
            yield
        finally:
            self._may_abandon = False

    def _hear(self, number: int, _: object) -> None:
        if number == SAVE_SIGNAL:
            self._is_asked_to_save = True
            return
        self.stop = self.stop or signal.Signals(number)
        if self._is_overdue():
            raise Abandoned

    def _is_overdue(self) -> bool:
        """LLVM calls back into Python while it compiles, and does not survive an exception there."""
        return self._may_abandon and self._waited >= PATIENCE_SECONDS and not compile_clock.is_running

    def _watch(self) -> None:
        if self.stop:
            self._pass_on(self.stop)  # again and again, since a process that is starting ignores it
            self._waited += _TICK_SECONDS * (not compile_clock.is_running)
            if self._is_overdue():
                _thread.interrupt_main(self.stop)
