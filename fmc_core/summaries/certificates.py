"""Certifies a case's orbits for the workflow, where a failure is a finding and not an error."""

import json
from pathlib import Path
from typing import TypedDict

from fmc_core.analysis.orbits import ORBITS, write_orbits
from fmc_core.errors import FmcError
from fmc_core.planning.cases import certificate_file
from fmc_core.storage.checkpoints import read_run
from fmc_core.storage.tables import write_json


class Certificate(TypedDict):
    orbits: int
    t: int | None
    problem: str | None


def write_certificate(folder: Path, count: int) -> None:
    read_run(folder)  # an unreadable run is an error
    try:
        rows, problem = write_orbits(folder, count), None
    except FmcError as error:
        rows, problem = [], str(error)
        (folder / ORBITS).unlink(missing_ok=True)
    found = Certificate(orbits=len(rows), t=int(rows[0]["t"]) if rows else None, problem=problem)
    write_json(certificate_file(folder, count), found)


def read_certificate(folder: Path, count: int) -> Certificate:
    return json.loads(certificate_file(folder, count).read_text(encoding="utf-8"))
