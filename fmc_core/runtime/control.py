"""How a running job meets the outside: signals, checkpoints, progress and the CPU clock."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, NoReturn, TypeVar

from fmc_core.compiler.clock import compile_clock
from fmc_core.errors import FmcError, ModelFailure
from fmc_core.runtime.progress import Progress
from fmc_core.runtime.records import Clock, Run
from fmc_core.runtime.signals import STOP_SIGNALS, Abandoned, Signals

Value = TypeVar("Value")
_SHORT_SECONDS = 10.0


class News(NamedTuple):
    signals: list[int]
    working_seconds: float
    compiling_seconds: float
    has_given_up: bool
    failure: str = ""  # of a black box


def pool_news(news: list[News], clock: Clock, production: bool) -> list[int]:
    """Adds every rank's CPU time to the clock, and returns their signals."""
    working = sum(each.working_seconds for each in news)
    clock.total += working
    clock.production += working if production else 0
    clock.setup += sum(each.compiling_seconds for each in news)
    return [number for each in news for number in each.signals]


def _read_cpu() -> tuple[float, float]:
    return time.process_time() - compile_clock.seconds, compile_clock.seconds


@dataclass
class Control:
    save: Callable[[Run], None]
    report: Callable[[Progress], None]
    checkpoint_seconds: float
    signals: Signals
    _has_given_up: bool = False
    _failure: str = ""
    _saved_at: float = field(default_factory=time.monotonic)
    _cpu_mark: tuple[float, float] = field(default_factory=_read_cpu)

    def phase(self, name: str, run: Run | None, work: Callable[[], Value]) -> Value:
        """Work of rank 0 that has no checkpoints. If a signal cuts it short, `run` is saved without it."""
        self.report(Progress.uncounted(name))
        with self.surviving_failure(), suppress(Abandoned), self.signals.abandonable():
            return work()
        if self._failure:
            self._fail(run, self._failure)
        assert self.signals.stop
        self._stop(run, self.signals.stop)

    def attempt(self, work: Callable[[], object]) -> None:
        """A block of any rank. The next `news` tells whether a signal or a failure has cut it short."""
        try:
            with self.surviving_failure(), self.signals.abandonable():
                work()
        except Abandoned:
            self._has_given_up = True

    @contextmanager
    def surviving_failure(self) -> Iterator[None]:
        """If a black box fails, this rank goes on to tell rank 0, which must call `stop_if_failed`."""
        try:
            yield
        except ModelFailure as failure:
            self._has_given_up, self._failure = True, self._failure or str(failure)

    def stop_if_failed(self, run: Run, news: list[News]) -> None:
        for failure in (each.failure for each in news if each.failure):
            self._fail(run, failure)

    def _fail(self, run: Run | None, failure: str) -> NoReturn:
        if not run:
            raise FmcError(failure)
        run.system.has_failed = True
        self.save(run)
        raise FmcError(f"{failure}. An output folder keeps the work so far, which the same command resumes")

    def for_side_run(self, purpose: str, save: Callable[[Run], None]) -> "Control":
        """It hears the same signals."""

        def report(progress: Progress) -> None:
            self.report(replace(progress, phase=purpose))

        return replace(self, save=save, report=report, _saved_at=time.monotonic(), _cpu_mark=_read_cpu())

    def news(self) -> News:
        """What this rank has to tell since the last call."""
        before, self._cpu_mark = self._cpu_mark, _read_cpu()
        has_given_up, self._has_given_up = self._has_given_up, False
        working, compiling = self._cpu_mark[0] - before[0], self._cpu_mark[1] - before[1]
        return News(self.signals.heard(), working, compiling, has_given_up, self._failure)

    def is_due(self, signals: list[int]) -> bool:
        return bool(signals) or time.monotonic() - self._saved_at >= self.checkpoint_seconds

    def is_stopping(self) -> bool:
        return bool(self.signals.stop)

    def checkpoint(self, run: Run, signals: list[int]) -> None:
        """Saves, and stops if a signal asks. A short run that has ended is saved after its witness."""
        self.stop_if_asked(run, signals)
        is_short = time.monotonic() - self._saved_at < min(self.checkpoint_seconds, _SHORT_SECONDS)
        if not (run.ending and is_short):
            self.save(run)
            self._saved_at = time.monotonic()

    def stop_if_asked(self, run: Run, signals: list[int]) -> None:
        for number in STOP_SIGNALS:
            if number in signals:
                self._stop(run, number)

    def _stop(self, run: Run | None, number: signal.Signals) -> NoReturn:
        if run:
            self.save(run)
        error = FmcError(f"stopped by {number.name}; with an output folder, the same command resumes it")
        error.exit_code = 128 + number
        raise error
