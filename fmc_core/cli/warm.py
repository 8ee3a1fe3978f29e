"""Runs a local workflow's jobs as forks of one process that has done the importing.

Most of the paper's 140 jobs would otherwise spend longer starting Python than working. A job's `fmc` hands
over its arguments, folder, environment and streams, passes signals on, and ends as the fork does.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress

_VARIABLE = "FMC_WARM_PROCESS"  # holds the path of its socket, in a folder that only this user can enter
_PASSED_ON = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)
_STREAMS = [0, 1, 2]
_WATCH_SECONDS = 0.25
_PROGRAM = "from fmc_core.cli.main import serve; serve()"


def start() -> None:
    """For this process's children, until this process ends. If it cannot start, they do without."""
    if sys.platform != "linux":  # elsewhere system libraries do not survive a fork
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        path = os.path.join(tempfile.mkdtemp(prefix="fmc-"), "socket")
        listener.bind(path)
        listener.listen()
        subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, str(listener.fileno()), str(os.getpid())],
            pass_fds=[listener.fileno()],
            env=os.environ | {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")},
            **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL),  # type: ignore[call-overload]
        )
        os.environ[_VARIABLE] = path


def hand_over(arguments: list[str]) -> int | None:
    """The command's exit code, or None if no warm process took it."""
    if not (path := os.environ.pop(_VARIABLE, None)):
        return None
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(path)
            socket.send_fds(connection, [b" "], _STREAMS)
            connection.sendall(json.dumps([arguments, os.getcwd(), dict(os.environ)]).encode() + b"\n")
            if not connection.recv(1):
                return None
        except OSError:
            return None
        for number in _PASSED_ON:
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, lambda caught, _: connection.send(bytes([caught])))
        with suppress(OSError):
            if answer := connection.recv(1):
                return answer[0]
        return 128 + signal.SIGKILL


def await_job(listener: socket.socket, driver: int) -> list[str]:
    """Returns in each job's own process, with its arguments. The warm one ends when the driver has."""
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in (*_PASSED_ON, signal.SIGCHLD)}
    listener.settimeout(_WATCH_SECONDS)
    is_warm = False
    while os.getppid() == driver:
        with suppress(TimeoutError), listener.accept()[0] as connection:
            is_warm = is_warm or _warm_up()
            if os.fork() == 0:
                listener.close()
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                arguments = _fork_job(connection)
                for number, handler in handlers.items():
                    signal.signal(number, handler)
                return arguments
    shutil.rmtree(os.path.dirname(listener.getsockname()), ignore_errors=True)
    sys.exit()


def _warm_up() -> bool:
    import gc
    from importlib import import_module

    for module in ("cli.app", "api", "runtime.job", "pipeline.summaries.report"):
        import_module(f"fmc_core.{module}")
    import_module("numba.core.registry").cpu_target.target_context.refresh()
    gc.freeze()  # so that no fork searches all of this for cycles
    return True


def _fork_job(connection: socket.socket) -> list[str]:
    """Returns in the job. Its parent stays to pass signals on, and to tell how it ended."""
    streams = socket.recv_fds(connection, 1, len(_STREAMS))[1]
    arguments: list[str]
    arguments, folder, environment = json.loads(connection.makefile("rb").readline())
    if job := os.fork():
        try:
            threading.Thread(target=_pass_signals, args=(connection, job), daemon=True).start()
            connection.send(b" ")
            # It is not reaped, so its number cannot pass to a stranger whom we would then signal.
            ended = os.waitid(os.P_PID, job, os.WEXITED | os.WNOWAIT)
            assert ended
            connection.send(bytes([ended.si_status + 128 * (ended.si_code != os.CLD_EXITED)]))
        finally:
            os._exit(0)
    for stream, number in zip(streams, _STREAMS, strict=True):
        os.dup2(stream, number)
        os.close(stream)
    # The old objects remember what kind of file each stream was.
    sys.stdout = open(1, "w", closefd=False)  # noqa: SIM115
    sys.stderr = open(2, "w", buffering=1, errors="backslashreplace", closefd=False)  # noqa: SIM115
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    return arguments


def _pass_signals(connection: socket.socket, job: int) -> None:
    with suppress(OSError):
        while caught := connection.recv(1):
            os.kill(job, caught[0])
    os.kill(job, signal.SIGKILL)  # its `fmc` was killed
