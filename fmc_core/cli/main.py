"""The `fmc` command. Each subcommand imports what it needs when it runs, so `--help` is quick."""

import io
import logging
import os
import sys
from typing import Annotated, NoReturn

import typer

from fmc_core import __version__
from fmc_core.cli import reading, rules, sampling, workflow
from fmc_core.errors import FmcError

app = typer.Typer(
    help="Monte Carlo sampling in fractal landscapes: the rare long-lived orbits of open chaotic maps.",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command(context_settings={"allow_extra_args": True})(workflow.run)
for command in (
    workflow.estimate,
    sampling.sample,
    sampling.uniform,
    reading.status,
    reading.plot,
    reading.orbits,
    reading.escape_time,
):
    app.command()(command)
app.add_typer(rules.app, name="rule", hidden=True)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fmc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    logger = logging.getLogger("fmc")
    logger.setLevel(logging.INFO)
    logger.handlers = [_StandardError()]


class _StandardError(logging.Handler):
    """Looks the stream up each time, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print("warning: " * (record.levelno >= logging.WARNING) + record.getMessage(), file=sys.stderr)


def main() -> NoReturn:
    arguments = sys.argv[1:] or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an ASCII terminal cannot show ρ
    try:
        sys.exit(app(arguments, prog_name="fmc", standalone_mode=False, obj=arguments))
    except FmcError as error:
        _fail(None if error.is_echo else str(error), error.exit_code)
    except typer.TyperException as error:
        _fail(error.format_message(), error.exit_code)
    except (typer.Abort, KeyboardInterrupt):
        _fail("interrupted", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except MemoryError:
        _fail("out of memory; use fewer walkers or a lower t_max", 1)
    except UnicodeEncodeError as error:
        _fail(f"the locale's encoding, {error.encoding}, cannot hold {error.object!r}; set PYTHONUTF8=1", 1)
    except OSError as error:
        _fail(f"{error.filename or 'system'}: {error.strerror or error}", 1)


def _fail(message: str | None, code: int) -> NoReturn:
    if message:
        sys.stderr.write(f"error: {' '.join(message.splitlines())}\n")
    sys.exit(code)
