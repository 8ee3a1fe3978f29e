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
from fmc_core.sampling.launched import end_waiting_ranks, launched_size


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
    code = _exit_code(arguments)
    if code and _needs_every_rank(arguments):
        end_waiting_ranks(code)
    sys.exit(code)


def _needs_every_rank(arguments: list[str]) -> bool:
    is_alone = "--ranks=1" in arguments or ("--ranks", "1") in itertools.pairwise(arguments)
    return (arguments[0] in ("sample", "uniform") or arguments[:2] == ["rule", "probe"]) and not is_alone


def _exit_code(arguments: list[str]) -> int:
    try:
        from fmc_core.cli.app import run_command

        return run_command(arguments) or 0
    except FmcError as error:
        return _fail(None if error.is_echo else str(error), error.exit_code)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except MemoryError:
        return _fail("out of memory; use fewer walkers or a lower t_max", 1)
    except UnicodeEncodeError as error:
        return _fail(
            f"the locale's encoding, {error.encoding}, cannot hold {error.object!r}; set PYTHONUTF8=1", 1
        )
    except OSError as error:
        return _fail(f"{error.filename or 'system'}: {error.strerror or error}", 1)
    except SystemExit as stop:
        return _fail(stop.code, 1) if isinstance(stop.code, str) else stop.code or 0
    except Exception as error:
        traceback.print_exc()
        return _fail(f"{type(error).__name__}: {error}", 1)


def _fail(message: str | None, code: int) -> int:
    if message:
        sys.stderr.write(f"error: {' '.join(message.splitlines())}\n")
    return code
