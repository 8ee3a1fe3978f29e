"""The commands of `fmc`. Each imports what it needs when it runs, so `--help` is quick."""

import logging
import sys
from typing import Annotated

import typer

from fmc_core import __version__
from fmc_core.cli import reading, rules, workflow
from fmc_core.errors import FmcError
from fmc_core.runtime import registry

_HELP = "Monte Carlo sampling in fractal landscapes: the rare orbits of chaotic maps and flows."
_FLAGS = {"help_option_names": ["-h", "--help"]}
app = typer.Typer(help=_HELP, add_completion=False, pretty_exceptions_enable=False, context_settings=_FLAGS)
app.command(context_settings={"allow_extra_args": True})(workflow.run)
app.command()(workflow.estimate)
app.command()(workflow.check)
for name in registry.names():
    app.command(name)(registry.module(name, "command").command)
for command in (reading.status, reading.plot, reading.orbits, reading.escape_time):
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


def is_solitary(arguments: list[str]) -> bool:
    """Whether they name a command that takes no `--ranks`, so that no other process ever waits for it."""
    command = typer.main.get_command(app)
    for word in arguments:
        command = getattr(command, "commands", {}).get(word, command)
    return not hasattr(command, "commands") and all(each.name != "ranks" for each in command.params)


def run_command(arguments: list[str]) -> int | None:
    try:
        return app(arguments, prog_name="fmc", standalone_mode=False, obj=arguments)
    except typer.TyperException as mistake:
        error = FmcError(mistake.format_message())
        error.exit_code = mistake.exit_code
        raise error from None
    except typer.Abort:
        raise KeyboardInterrupt from None
