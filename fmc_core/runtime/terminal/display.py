"""Shows a job's progress: a bar on a terminal, and plain lines anywhere else.

A thread repeats the last news, so that no phase has to do anything to show that it is alive.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from fmc_core.runtime.progress import Progress
from fmc_core.runtime.ticking import ticking

if TYPE_CHECKING:
    import rich.progress

_BRIEF_SECONDS = 2.0  # a phase with nothing to count is shown only after so long a silence
# Lines come at the first pause while someone may be watching, and then at the second.
_PAUSES, _WATCHED_SECONDS = (4.0, 15.0), 300.0
_TICK_SECONDS = 0.2


class _Display:
    """Only rank 0 is told of progress, so `is_root` also says who prints the result."""

    def __init__(self, quiet: bool, exits: ExitStack) -> None:
        self.is_root = False
        self._is_quiet, self._exits, self._turn = quiet, exits, threading.Lock()
        self._show = self._draw_bar if sys.stderr.isatty() else self._write_line
        self._latest: Progress | None = None
        self._phase, self._began, self._shown_at = "", 0.0, 0.0
        self._bar: rich.progress.Progress | None = None

    def __call__(self, progress: Progress) -> None:
        if not self.is_root:
            self.is_root, self._began, self._shown_at = True, time.monotonic(), time.monotonic()
        self._latest = progress
        self.refresh()

    def refresh(self) -> None:
        with self._turn:
            if (latest := self._latest) and not self._is_quiet and (self._bar or self._is_due(latest)):
                self._phase, self._shown_at = latest.phase, time.monotonic()
                self._show(latest)

    def _is_due(self, progress: Progress) -> bool:
        silence = time.monotonic() - self._shown_at
        if progress.phase != self._phase:
            return bool(progress.unit) or silence >= _BRIEF_SECONDS
        return silence >= _PAUSES[self._shown_at - self._began > _WATCHED_SECONDS]

    def _write_line(self, progress: Progress) -> None:
        sys.stderr.write(f"{time.strftime('%H:%M:%S')} {progress}\n")
        sys.stderr.flush()

    def _draw_bar(self, progress: Progress) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, SpinnerColumn, TextColumn
            from rich.progress import Progress as Bar

            text = TextColumn("{task.fields[counts]}")
            columns = (SpinnerColumn(), "{task.description}", BarColumn(), text)
            bar = Bar(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
            self._task = bar.add_task("", counts="")
            self._bar = self._exits.enter_context(bar)
        # Short of the goal, since a task that has once reached it spins no more.
        share = min(progress.done / progress.goal, 0.999)
        phase, counts = progress.phase, progress.counts
        self._bar.update(self._task, description=phase, completed=share, total=1, counts=counts)


@contextmanager
def showing_progress(quiet: bool) -> Iterator[_Display]:
    with ExitStack() as exits:
        display = _Display(quiet, exits)
        with ticking(_TICK_SECONDS, display.refresh):
            yield display


@contextmanager
def showing_phase(name: str, quiet: bool = False) -> Iterator[None]:
    """For work that tells nothing of its progress."""
    with showing_progress(quiet) as display:
        display(Progress.uncounted(name))
        yield
