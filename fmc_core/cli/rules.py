"""What the workflow's rules call. These commands are not part of the public interface."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from fmc_core.runtime.performing import Report
    from fmc_core.runtime.result import Result

app = typer.Typer()


@app.command()
def record_plan(file: Path, plan: Path) -> None:
    from fmc_core.pipeline.planning.frozen import thaw
    from fmc_core.pipeline.planning.launch import write_plan

    write_plan(file, thaw(plan).portable)


@app.command()
def job(plan: Path, folder: Path, ranks: int = 1) -> None:
    """One case, baseline or tilted run, as it was planned."""
    from fmc_core.pipeline.planning.frozen import planned_task
    from fmc_core.pipeline.planning.markers import note_tables
    from fmc_core.runtime.performing import perform
    from fmc_core.runtime.terminal.commands import run_and_tell

    def planned(out: Path, progress: "Report") -> "Result":
        return perform(partial(planned_task, plan, _within_results(folder)), out, progress, ranks)

    if run_and_tell(planned, folder, quiet=False):
        note_tables(folder)


def _within_results(folder: Path) -> str:
    return f"{folder.parent.name}/{folder.name}"


@app.command()
def certify(folder: Path, count: int) -> None:
    from fmc_core.pipeline.summaries.certificates import write_certificate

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
    from fmc_core.pipeline.planning.markers import holds_another_run, set_folder_aside
    from fmc_core.runtime.storage.checkpoints import set_aside
    from fmc_core.runtime.storage.lock import FolderLock, wait_until_free

    wait_until_free(folder)
    if plan and holds_another_run(folder, thaw(plan).runs[_within_results(folder)]):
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
    """Uniform sampling with as many map iterations as a built-in map's case took in all."""
    from fmc_core import api
    from fmc_core.pipeline.paper.efficiency import mean_escape_time
    from fmc_core.runtime.terminal.commands import run_and_tell

    prepare(out)
    result = api.load(case)
    samples = round(result.total_map_iterations / mean_escape_time(result))
    settings = {name: result.settings[name] for name in ("params", "t_max", "seed")}
    run_and_tell(
        partial(api.uniform, result.settings["map"]), out, False, samples=samples, ranks=1, **settings
    )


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
