"""The entry of `fmc`, and how it ends. It imports only the standard library, so it sees every failure."""

import io
import itertools
import os
import socket
import sys
import traceback
from typing import NoReturn

from fmc_core.cli import warm
from fmc_core.errors import FmcError
from fmc_core.runtime.ranks.launched import end_waiting_ranks, launched_size


def main() -> NoReturn:
    arguments = sys.argv[1:] or ["--help"]
    if launched_size() is None and (code := warm.hand_over(arguments)) is not None:
        sys.exit(code)
    _run(arguments)


def serve() -> NoReturn:
    """The entry of a workflow's warm process."""
    listener, driver = map(int, sys.argv[1:])
    _run(warm.await_job(socket.socket(fileno=listener), driver))


def _run(arguments: list[str]) -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an ASCII terminal cannot show ρ
    try:
        from fmc_core.cli.app import run_command

        code = run_command(arguments) or 0
    except BaseException as error:
        if (code := _report(error)) and _others_may_wait(arguments):
            is_mistake = isinstance(error, FmcError) and not error.is_local_fault
            end_waiting_ranks(code, is_local_fault=isinstance(error, Exception) and not is_mistake)
    sys.exit(code)


def _others_may_wait(arguments: list[str]) -> bool:
    if not launched_size() or "--ranks=1" in arguments or ("--ranks", "1") in itertools.pairwise(arguments):
        return False
    try:
        from fmc_core.cli.app import is_solitary
    except Exception:  # that is the very failure
        return True
    return not is_solitary(arguments)


def _report(error: BaseException) -> int:
    """Returns the exit code."""
    match error:
        case FmcError():
            return _fail(None if error.is_echo else str(error), error.exit_code)
        case KeyboardInterrupt():
            return _fail("interrupted", 130)
        case BrokenPipeError():
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        case MemoryError():
            return _fail("out of memory; use fewer walkers or a lower t_max", 1)
        case UnicodeEncodeError(encoding=encoding, object=text):
            return _fail(f"the locale's encoding, {encoding}, cannot hold {text!r}; set PYTHONUTF8=1", 1)
        case OSError():
            return _fail(f"{error.filename or 'system'}: {error.strerror or error}", 1)
        case SystemExit(code=code):
            return _fail(code, 1) if isinstance(code, str) else code or 0
    traceback.print_exception(error)
    return _fail(f"{type(error).__name__}: {error}", 1)


def _fail(message: str | None, code: int) -> int:
    if message:
        sys.stderr.write(f"error: {' '.join(message.splitlines())}\n")
    return code
