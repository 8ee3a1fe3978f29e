"""Shows a job's progress: a bar on a terminal, and plain lines anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from fmc_core.sampling.progress import Progress

if TYPE_CHECKING:
    import rich.progress

_LINE_SECONDS = 15.0


class _Display:
    """Only rank 0 is told of progress, so `is_root` also says who prints the result."""

    def __init__(self, quiet: bool, exits: ExitStack) -> None:
        self.is_root = False
        self._exits = exits
        self._show: Callable[[Progress], None] | None = (
            None if quiet else self._draw_bar if sys.stderr.isatty() else self._write_line
        )
        self._phase, self._written_at = "", 0.0
        self._bar: rich.progress.Progress | None = None

    def __call__(self, progress: Progress) -> None:
        self.is_root = True
        if self._show:
            self._show(progress)

    def _write_line(self, progress: Progress) -> None:
        if progress.phase != self._phase or time.monotonic() - self._written_at >= _LINE_SECONDS:
            self._phase, self._written_at = progress.phase, time.monotonic()
            print(time.strftime("%H:%M:%S"), progress, file=sys.stderr, flush=True)

    def _draw_bar(self, progress: Progress) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, TextColumn
            from rich.progress import Progress as Bar

            columns = (TextColumn("{task.description}"), BarColumn(), TextColumn("{task.fields[counts]}"))
            bar = Bar(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
            self._task = bar.add_task("", counts="")
            self._bar = self._exits.enter_context(bar)
        self._bar.update(
            self._task,
            description=progress.phase,
            completed=progress.done,
            total=progress.goal,
            counts=f"{progress.done:,}/{progress.goal:,} {progress.unit}, {progress.time_left}",
        )


@contextmanager
def showing_progress(quiet: bool) -> Iterator[_Display]:
    with ExitStack() as exits:
        yield _Display(quiet, exits)
