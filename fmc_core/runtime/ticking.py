"""A thread that does something again and again while the main one works."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def ticking(seconds: float, tick: Callable[[], float | None]) -> Iterator[None]:
    """A tick may return another pause for the next one."""

    def repeat() -> None:
        pause = seconds
        while not ended.wait(pause):
            pause = tick() or seconds

    ended, thread = threading.Event(), threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
