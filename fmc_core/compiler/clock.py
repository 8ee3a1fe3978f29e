"""The time spent compiling. It needs no Numba, so that a job can be planned and checked without that."""

import time


class _CompileClock:
    """CPU seconds spent compiling kernels or loading them."""

    seconds, _depth = 0.0, 0

    @property
    def is_running(self) -> bool:
        return self._depth > 0

    def start(self) -> None:
        self._depth += 1
        if self._depth == 1:
            self._started = time.process_time()

    def end(self) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.process_time() - self._started


compile_clock = _CompileClock()
