"""What the workflow's rules call. These commands are not part of the public interface."""

from functools import partial
from pathlib import Path

import typer

from fmc_core.runtime.terminal.commands import run_and_tell

app = typer.Typer()


@app.command()
def record_plan(file: Path, plan: Path) -> None:
    from fmc_core.pipeline.planning.frozen import thaw
    from fmc_core.pipeline.planning.launch import write_plan

    write_plan(file, thaw(plan).portable)


@app.command()
def job(plan: Path, folder: Path, ranks: int = 1) -> None:
    """One run, as it was planned."""
    from fmc_core.pipeline.planning.frozen import planned_task
    from fmc_core.pipeline.planning.markers import note_tables

    if result := run_and_tell(partial(planned_task, plan, _within_results(folder)), folder, False, ranks):
        note_tables(folder, result)


def _within_results(folder: Path) -> str:
    return f"{folder.parent.name}/{folder.name}"


@app.command()
def certify(folder: Path, count: int) -> None:
    from fmc_core.pipeline.planning.markers import write_certificate

    write_certificate(folder, count)


@app.command()
def probe(folder: Path, ranks: int = 1) -> None:
    """As for any command, `ranks` says that others wait for this process. `fmc check` judges their count."""
    from fmc_core.pipeline.cluster import check

    check.probe(folder)


@app.command()
def prepare(folder: Path, plan: Path | None = None) -> None:
    """Waits for a job that has outlived its driver, and clears away what the run cannot go on from."""
    from fmc_core.pipeline.planning.frozen import thaw
    from fmc_core.pipeline.planning.markers import needs_clearing, set_folder_aside
    from fmc_core.runtime.storage.checkpoints import is_beyond_repair, set_aside
    from fmc_core.runtime.storage.lock import FolderLock, wait_until_free

    wait_until_free(folder)
    run = plan and thaw(plan).runs[_within_results(folder)]
    if run and needs_clearing(folder, run) and not is_beyond_repair(folder):
        set_folder_aside(folder)
    with FolderLock(folder):
        set_aside(folder)


@app.command()
def cantor_weights(file: Path, rate: float) -> None:
    from fmc_core.pipeline.paper.runs import cantor_weights
    from fmc_core.runtime.storage.tables import write_columns

    write_columns(file, cantor_weights(rate))


@app.command()
def matched_baseline(case: Path, out: Path) -> None:
    from fmc_core.pipeline.paper.efficiency import matched_task

    prepare(out)
    run_and_tell(partial(matched_task, case), out, False, 1)


@app.command()
def figure(name: str, out: Path, runs: list[Path] = typer.Argument(None)) -> None:  # noqa: B008
    from importlib import import_module

    from fmc_core import api

    import_module(f"fmc_core.pipeline.paper.figures.{name}").draw(out, *map(api.load, runs or []))


@app.command()
def summarise(what: str, plan: Path) -> None:
    from importlib import import_module

    from fmc_core.pipeline.planning.frozen import thaw

    import_module(f"fmc_core.pipeline.{what}").write(thaw(plan))
