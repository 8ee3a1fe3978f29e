"""Markers and certificates tell Snakemake that a run is finished, or its orbits certified."""

import itertools
import logging
from contextlib import suppress
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.pipeline.planning.cases import Certificate, Planned, certificate_file, read_certificate
from fmc_core.pipeline.planning.plan import Plan
from fmc_core.runtime.records import Run
from fmc_core.runtime.result import Result
from fmc_core.runtime.storage import checkpoints
from fmc_core.runtime.storage.atomic import write_atomically
from fmc_core.runtime.storage.checkpoints import CURRENT, ORBITS, PREVIOUS
from fmc_core.runtime.storage.tables import write_json

SET_ASIDE = "set-aside"  # within the results
_WRITTEN = ".tables"  # lists those that the run's last job wrote
_log = logging.getLogger("fmc")


def remove_false_markers(plan: Plan) -> list[Path]:
    """Returns the folders that must be run again."""
    runs: dict[Path, Planned | None] = {plan.out / run.marker: run for run in plan.runs.values()}
    if plan.paper:
        runs[plan.out / plan.paper.matched_marker] = None
    false = [marker for marker, run in runs.items() if marker.exists() and _is_false(marker.parent, run)]
    certified = ((plan.out / case.run.folder, case.orbits) for case in plan.cases if case.orbits)
    for marker in [*false, *(certificate_file(*each) for each in certified if _has_lost_orbits(*each))]:
        with suppress(OSError):
            marker.unlink()
    return [marker.parent for marker in false]


def note_tables(folder: Path, result: Result) -> None:
    write_atomically(folder / _WRITTEN, "\n".join(f"{name}.tsv" for name in result.tables))


def needs_clearing(folder: Path, run: Planned) -> bool:
    """Whether it holds another run than the planned one, or one that is beyond repair."""
    with suppress(FmcError):
        stored = next(
            filter(None, map(checkpoints.read_checkpoint, (folder / CURRENT, folder / PREVIOUS))), None
        )
        return not run.is_stored_as(stored) if stored else checkpoints.is_beyond_repair(folder)
    return False


def set_folder_aside(folder: Path) -> None:
    top = folder.parents[1] / SET_ASIDE
    places = (top / f"{folder.name}.{count}" for count in itertools.count(1))
    place = next(each for each in places if not each.exists())
    top.mkdir(exist_ok=True)
    folder.rename(place)
    _log.warning("%s held a run of other equations or settings, which is now in %s", folder, place)


def _is_false(folder: Path, run: Planned | None) -> bool:
    try:
        stored = checkpoints.read_checkpoint(folder / CURRENT)
    except FmcError:  # of a newer format, or unreadable to this user: redoing it would not help
        return False
    if not (stored and stored.ending and all((folder / name).exists() for name in _tables(folder, stored))):
        return True
    if run is None:
        return False
    is_planned = run.is_stored_as(stored) and run.has_observables_of(stored)
    return not (is_planned and run.is_met_by(stored.settings))


def _tables(folder: Path, stored: Run) -> list[str]:
    try:
        return ["summary.json", *(folder / _WRITTEN).read_text().split()]
    except (OSError, ValueError):  # the job was an earlier release's
        return ["summary.json", *(f"{name}.tsv" for name in checkpoints.analyse(stored).tables)]


def _has_lost_orbits(folder: Path, count: int) -> bool:
    try:
        return bool(read_certificate(folder, count)["orbits"]) and not (folder / ORBITS).exists()
    except FileNotFoundError:
        return False
    except ValueError:  # the certificate itself is damaged
        return True


def write_certificate(folder: Path, count: int) -> None:
    """Orbits that cannot be certified are a finding, and no error."""
    checkpoints.read_run(folder)  # an unreadable run is an error
    try:
        rows, problem = checkpoints.write_orbits(folder, count), None
    except FmcError as error:
        rows, problem = [], str(error)
        (folder / ORBITS).unlink(missing_ok=True)
    found = Certificate(orbits=len(rows), t=int(rows[0]["t"]) if rows else None, problem=problem)
    write_json(certificate_file(folder, count), found)
