"""The process that runs Snakemake: there is one to a results folder, and a signal ends it soon."""

import atexit
import gc
import logging
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from fmc_core.errors import FmcError
from fmc_core.pipeline.cluster.ledger import DRIVER_FOLDER
from fmc_core.runtime.storage.lock import FolderLock, live_holder, wait_until_free

COMMAND = ["-P", "-m", "fmc_core"]  # by which rules call fmc, after the name of Python
_AGAIN_SECONDS = 0.5  # a job that was only starting has not heard
_SILENCE_SECONDS = 3.0
heard: list[int] = []  # the signal that stops the workflow


def take_charge(results: Path) -> None:
    """Until this process ends. Two drivers would both start a job that is missing, so the second waits."""
    _lock(results.resolve() / DRIVER_FOLDER)


@cache
def _lock(folder: Path) -> None:
    lock = FolderLock(folder)
    while True:
        wait_until_free(folder)
        try:
            lock.__enter__()
        except FmcError:
            if not live_holder(folder):
                raise
        else:
            atexit.register(lock.__exit__)
            return


def keep_saying(text: str, show: Callable[[str], None], until: Callable[[], object]) -> None:
    """A sign of life while Snakemake is silent, which with 10,000 cases is half a minute."""

    def repeat() -> None:
        time.sleep(_SILENCE_SECONDS)
        while not until():
            show(text)
            time.sleep(_SILENCE_SECONDS)

    threading.Thread(target=repeat, daemon=True).start()


def heed_signals(start_no_more_jobs: Callable[[], None], runs_jobs_here: bool) -> None:
    """Snakemake alone waits for running jobs to finish, however long they take.

    On a cluster SIGTERM ends only the driver, as a login node may send it, and the next adopts the jobs.
    """

    def stop(number: int, _: object) -> None:
        if not heard:
            heard.append(number)
            threading.Thread(target=stop_jobs).start()
        if not runs_jobs_here:
            raise KeyboardInterrupt  # on which Snakemake cancels the jobs

    def stop_jobs() -> None:
        """Apart from the main thread, which may hold the scheduler's lock, or swallow an exception."""
        if runs_jobs_here:
            logging.disable(logging.ERROR)  # or each stopped job would be shown as a failure
            start_no_more_jobs()
        _keep_stopping_jobs()

    if threading.current_thread() is not threading.main_thread():
        return
    signal.signal(signal.SIGTERM, stop if runs_jobs_here else signal.SIG_DFL)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, stop)


def exit_if_stopped() -> None:
    if heard:
        print("Stopped. The same command goes on from the runs' checkpoints.")
        gc.freeze()  # or Python would spend seconds on freeing thousands of jobs
        sys.exit(128 + heard[0])


def _keep_stopping_jobs() -> None:
    """Each rank is told itself, since Open MPI's launcher would kill them before they had saved."""
    while threading.main_thread().is_alive():
        for descendant in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                if descendant.cmdline()[1 : 1 + len(COMMAND)] == COMMAND:
                    descendant.terminate()
        time.sleep(_AGAIN_SECONDS)
