"""Certifies a case's orbits for the workflow, where a failure is a finding and not an error."""

from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.pipeline.planning.cases import Certificate, certificate_file
from fmc_core.runtime.storage.checkpoints import ORBITS, read_run, write_orbits
from fmc_core.runtime.storage.tables import write_json


def write_certificate(folder: Path, count: int) -> None:
    read_run(folder)  # an unreadable run is an error
    try:
        rows, problem = write_orbits(folder, count), None
    except FmcError as error:
        rows, problem = [], str(error)
        (folder / ORBITS).unlink(missing_ok=True)
    found = Certificate(orbits=len(rows), t=int(rows[0]["t"]) if rows else None, problem=problem)
    write_json(certificate_file(folder, count), found)
