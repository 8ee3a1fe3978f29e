"""A plan as one file, from which every job and summary takes its part.

So none of them traces a user's map again, which may since have been edited, and nothing long has to pass
through a command line.
"""

import io
import zipfile
import zlib
from dataclasses import replace
from functools import cache
from pathlib import Path

from pydantic import TypeAdapter

from fmc_core.errors import FmcError
from fmc_core.pipeline.planning.cases import digest
from fmc_core.pipeline.planning.plan import Plan
from fmc_core.runtime.storage.atomic import write_atomically
from fmc_core.runtime.task import Task, unpack

FOLDER = Path(".snakemake/plans")  # within the results
_INDEX = "plan.json"


def freeze(plan: Plan, results: Path) -> Path:
    """Returns the file's path within the results. Earlier ones stay, for jobs that are still queued."""
    index, content = _adapter().dump_json(plan), io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_INDEX, index)
        for folder, run in plan.runs.items():
            archive.writestr(folder, run.task)
    file = FOLDER / f"{plan.digest}-{digest(index.decode())}.zip"
    write_atomically(results / file, content.getvalue())
    return file


def thaw(file: Path) -> Plan:
    """Without its runs' tasks."""
    try:
        return _adapter().validate_json(_member(file, _INDEX))
    except (ValueError, LookupError):  # as for one that another version of fmc froze
        raise _unreadable(file) from None


def moved_to(plan: Plan, results: Path) -> Plan:
    return replace(plan, config=plan.config.model_copy(update={"out": str(results)}))


def planned_task(file: Path, folder: str) -> Task:
    try:
        return unpack(_member(file, folder))
    except ModuleNotFoundError as error:
        raise _unreadable(file) if str(error.name).startswith("fmc_core.") else error from None


def _member(file: Path, name: str) -> bytes:
    try:
        with zipfile.ZipFile(file) as archive:
            return archive.read(name)
    except (OSError, KeyError, zipfile.BadZipFile, zlib.error):
        raise _unreadable(file) from None


def _unreadable(file: Path) -> FmcError:
    return FmcError(f"the plan {file} cannot be read; the same command makes it again")


@cache
def _adapter() -> TypeAdapter[Plan]:
    return TypeAdapter(Plan)
